//! The setup wizard. Its progress is in the database, so `/setup` resumes it in the browser that gave the token.

use askama::Template;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use wicket_authority::{NewCommunity, NewOwner, Provider, SignInIntent, WIZARD_LIFETIME, Wizard};

use super::callback::{describe_sign_in_error, redirect_to_provider};
use super::form_fields::non_blank;
use super::layout::Layout;
use super::provider_form::ProviderForm;
use crate::Portal;
use crate::problem::{Problem, Result};
use crate::request::{AFTER_SETUP_COOKIE, Body, ClientInfo, Path, Query};

const COOKIE: &str = "wicket_setup";

#[derive(Template)]
#[template(path = "setup/token.html")]
struct TokenPage<'a> {
    layout: &'a Layout,
    namespace: &'a str,
}

#[derive(Template)]
#[template(path = "setup/provider.html")]
struct ProviderPage<'a> {
    layout: &'a Layout,
    form: &'a ProviderForm,
    callback_base: String,
}

#[derive(Template)]
#[template(path = "setup/owner.html")]
struct OwnerPage<'a> {
    layout: &'a Layout,
    providers: Vec<Provider>,
    form: &'a OwnerForm,
}

#[derive(Template)]
#[template(path = "setup/community.html")]
struct CommunityPage<'a> {
    layout: &'a Layout,
    owner: &'a str,
    form: &'a CommunityForm,
}

/// The wizard that this browser opened.
pub(super) struct OpenWizard(Wizard);

impl FromRequestParts<Portal> for OpenWizard {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, portal: &Portal) -> Result<Self, Response> {
        match find_wizard(portal, &parts.headers).await.map_err(IntoResponse::into_response)? {
            Some(wizard) => Ok(Self(wizard)),
            None if parts.method == Method::GET => Err(Redirect::to("/setup").into_response()),
            None => Err(Problem::new(StatusCode::UNAUTHORIZED, "enter the setup token first").into_response()),
        }
    }
}

async fn find_wizard(portal: &Portal, headers: &HeaderMap) -> Result<Option<Wizard>> {
    for secret in portal.cookie_values(headers, COOKIE) {
        if let Some(wizard) = portal.authority.wizard(&secret).await? {
            return Ok(Some(wizard));
        }
    }
    Ok(None)
}

pub(super) async fn token_page(State(portal): State<Portal>, layout: Layout, headers: HeaderMap) -> Result<Response> {
    let step = match find_wizard(&portal, &headers).await? {
        None => return show_token(&portal, &layout),
        Some(Wizard { owner: Some(_), .. }) => "/setup/community",
        Some(_) if portal.authority.providers().await?.is_empty() => "/setup/providers",
        Some(_) => "/setup/owner",
    };
    Ok(Redirect::to(step).into_response())
}

fn show_token(portal: &Portal, layout: &Layout) -> Result<Response> {
    layout.render(TokenPage { layout, namespace: &portal.authority.settings().namespace })
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct TokenForm {
    token: SecretString,
}

pub(super) async fn open(
    State(portal): State<Portal>,
    layout: Layout,
    ClientInfo(client): ClientInfo,
    Body(form): Body<TokenForm>,
) -> Result<Response> {
    match portal.authority.open_wizard(form.token.expose_secret(), &client).await {
        Ok(secret) => {
            let cookie = portal.set_cookie(COOKIE, secret.expose_secret(), WIZARD_LIFETIME);
            Ok(([cookie], Redirect::to("/setup")).into_response())
        }
        Err(refusal) => show_token(&portal, &layout.with_form_error(refusal)?),
    }
}

pub(super) async fn provider_page(State(portal): State<Portal>, layout: Layout, _: OpenWizard) -> Result<Response> {
    let saved = portal.authority.providers().await?;
    show_provider(
        &portal,
        &layout,
        &saved.first().map(|saved| ProviderForm::from_declaration(saved)).unwrap_or_default(),
    )
}

fn show_provider(portal: &Portal, layout: &Layout, form: &ProviderForm) -> Result<Response> {
    layout.render(ProviderPage { layout, form, callback_base: portal.authority.callback_url("") })
}

pub(super) async fn add_provider(
    State(portal): State<Portal>,
    layout: Layout,
    ClientInfo(client): ClientInfo,
    OpenWizard(wizard): OpenWizard,
    Body(form): Body<ProviderForm>,
) -> Result<Response> {
    match portal.authority.set_up_provider(&*portal.resources, &wizard, form.change(), &client).await {
        Ok(()) => Ok(Redirect::to("/setup/owner?notice=tested").into_response()),
        Err(refusal) => show_provider(&portal, &layout.with_form_error(refusal)?, &form),
    }
}

#[derive(Deserialize)]
pub(super) struct OwnerQuery {
    error: Option<String>,
}

pub(super) async fn owner_page(
    State(portal): State<Portal>,
    mut layout: Layout,
    _: OpenWizard,
    Query(query): Query<OwnerQuery>,
) -> Result<Response> {
    layout.alert = query.error.map(|code| describe_sign_in_error(&code).to_owned());
    show_owner(&portal, layout, &OwnerForm::default()).await
}

async fn show_owner(portal: &Portal, layout: Layout, form: &OwnerForm) -> Result<Response> {
    let layout = layout.allow_external_redirects();
    let providers = portal.authority.providers().await?;
    layout.render(OwnerPage { layout: &layout, providers, form })
}

pub(super) async fn sign_in(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    OpenWizard(wizard): OpenWizard,
    Path(provider): Path<String>,
    headers: HeaderMap,
) -> Result<Response> {
    let wizard = Some(wizard.secret.expose_secret().to_owned());
    redirect_to_provider(
        &portal,
        &provider,
        SignInIntent { next: "/setup".to_owned(), invite: None, wizard },
        &headers,
        &client,
    )
    .await
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct OwnerForm {
    name: String,
    email: String,
    password: SecretString,
}

pub(super) async fn add_password_owner(
    State(portal): State<Portal>,
    layout: Layout,
    ClientInfo(client): ClientInfo,
    OpenWizard(wizard): OpenWizard,
    Body(form): Body<OwnerForm>,
) -> Result<Response> {
    let owner = NewOwner { name: form.name.clone(), email: form.email.clone(), password: form.password.clone() };
    match portal.authority.set_up_password_owner(&*portal.resources, &wizard, owner, &client).await {
        Ok(session) => Ok(portal.redirect_signed_in(&session, "/setup")),
        Err(refusal) => show_owner(&portal, layout.with_form_error(refusal)?, &form).await,
    }
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct CommunityForm {
    pub display_name: String,
    pub slug: String,
    skip: bool,
}

impl CommunityForm {
    pub fn community(&self) -> NewCommunity {
        NewCommunity { name: non_blank(&self.slug).map(str::to_owned), display_name: self.display_name.clone() }
    }
}

pub(super) async fn community_page(layout: Layout, OpenWizard(wizard): OpenWizard) -> Result<Response> {
    show_community(layout, &wizard, &CommunityForm::default())
}

fn show_community(layout: Layout, wizard: &Wizard, form: &CommunityForm) -> Result<Response> {
    let layout = &layout.allow_external_redirects();
    match &wizard.owner {
        Some(owner) => layout.render(CommunityPage { layout, owner: owner.title(), form }),
        None => Ok(Redirect::to("/setup").into_response()),
    }
}

pub(super) async fn finish(
    State(portal): State<Portal>,
    layout: Layout,
    ClientInfo(client): ClientInfo,
    OpenWizard(wizard): OpenWizard,
    headers: HeaderMap,
    Body(form): Body<CommunityForm>,
) -> Result<Response> {
    let community = (!form.skip).then(|| form.community());
    if let Err(refusal) = portal.authority.finish_wizard(&*portal.resources, &wizard, community, &client).await {
        return show_community(layout.with_form_error(refusal)?, &wizard, &form);
    }
    let next = application_after_setup(&portal, &wizard, &headers).await?;
    let cookies = AppendHeaders([COOKIE, AFTER_SETUP_COOKIE].map(|name| portal.clear_cookie(name)));
    Ok((cookies, Redirect::to(next.as_deref().unwrap_or("/console?notice=setup"))).into_response())
}

/// The application that the browser came from, or else the only one that there is.
async fn application_after_setup(portal: &Portal, wizard: &Wizard, headers: &HeaderMap) -> Result<Option<String>> {
    let Some(owner) = &wizard.owner else { return Ok(None) };
    let cookie = portal.cookie_values(headers, AFTER_SETUP_COOKIE).pop().unwrap_or_default();
    let came_from = url::form_urlencoded::parse(cookie.as_bytes()).next().map(|(address, _)| address);
    let came_from = portal.destination(came_from.as_deref()).await?;
    Ok(portal.authority.first_destination(&owner.name, None, Some(came_from.as_str())).await?)
}

//! A Member's sessions, devices, tokens and OAuth clients, on their own page and in the console.

use std::time::Duration;

use askama::Template;
use axum::extract::State;
use axum::response::{Redirect, Response};
use secrecy::ExposeSecret;
use serde::Deserialize;
use wicket_authority::{Caller, Credential, Member, Origin, Terms, TokenRequest};

use super::form_fields::{non_blank, parse_gates, parse_list};
use super::layout::Layout;
use super::listing::{Listing, Search};
use super::signed_in::SignedIn;
use crate::Portal;
use crate::problem::Result;
use crate::request::{Body, Path};

pub(super) struct CredentialLists {
    /// The path under which the lists' forms are posted.
    pub path: String,
    pub current_session: String,
    pub sessions: Listing<Credential>,
    pub devices: Listing<Credential>,
    pub tokens: Listing<Credential>,
    pub gateway_tokens: Listing<Credential>,
    pub clients: Listing<Credential>,
}

impl CredentialLists {
    pub async fn load(portal: &Portal, caller: &Caller, member: &str, search: Search) -> Result<Self> {
        let tokens = portal.authority.tokens(caller, member).await?;
        let (devices, tokens) = tokens.into_iter().partition(|token| token.origin == Origin::Device);
        let label = |credential: &Credential| credential.label.clone().unwrap_or_default();
        let page = |credentials| search.clone().apply(credentials, label);
        Ok(Self {
            path: format!("/account/of/{member}"),
            current_session: caller.credential.id.clone(),
            sessions: page(portal.authority.sessions(caller, member).await?),
            devices: page(devices),
            tokens: page(tokens),
            gateway_tokens: page(portal.authority.gateway_tokens(caller, member).await?),
            clients: page(portal.authority.oauth_clients(caller, member).await?),
        })
    }

    /// The lists share one pager, which follows the longest.
    pub fn longest(&self) -> &Listing<Credential> {
        let mut longest = &self.tokens;
        for list in [&self.sessions, &self.devices, &self.gateway_tokens, &self.clients] {
            if list.total > longest.total {
                longest = list;
            }
        }
        longest
    }
}

/// The page that lists the Member's credentials.
fn list_page_path(caller: &Caller, member: &str) -> String {
    if caller.member.name == member { "/account".to_owned() } else { format!("/console/members/{member}") }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Revocation {
    Session(String),
    Token(String),
    GatewayToken(String),
    Client(String),
}

#[derive(Deserialize)]
pub(super) struct RevokeForm {
    #[serde(flatten)]
    revocation: Revocation,
}

pub(super) async fn revoke(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(member): Path<String>,
    Body(form): Body<RevokeForm>,
) -> Result<Redirect> {
    match &form.revocation {
        Revocation::Session(id) => portal.authority.revoke_sessions(&caller, &member, Some(id)).await?,
        Revocation::Token(id) => portal.authority.revoke_tokens(&caller, &member, Some(id)).await?,
        Revocation::GatewayToken(id) => portal.authority.revoke_gateway_tokens(&caller, &member, Some(id)).await?,
        Revocation::Client(id) => portal.authority.revoke_oauth_clients(&caller, &member, Some(id)).await?,
    };
    Ok(Redirect::to(&format!("{}?notice=revoked", list_page_path(&caller, &member))))
}

pub(super) async fn end_sessions(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(member): Path<String>,
) -> Result<Redirect> {
    portal.authority.revoke_sessions(&caller, &member, None).await?;
    Ok(Redirect::to(&format!("{}?notice=revoked", list_page_path(&caller, &member))))
}

#[derive(Template)]
#[template(path = "account/new_token.html")]
struct TokenPage<'a> {
    layout: &'a Layout,
    member: Member,
    back: String,
    form: &'a TokenForm,
    issued: Option<&'a str>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct TokenForm {
    label: String,
    scopes: String,
    gates: String,
    community: String,
    /// Zero means that it never expires.
    days: u16,
}

pub(super) async fn token_page(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path(member): Path<String>,
) -> Result<Response> {
    let (back, form) = (list_page_path(&caller, &member), TokenForm { days: 90, ..TokenForm::default() });
    let member = portal.authority.accessible_member(&caller, &member).await?;
    layout.render(TokenPage { layout: &layout, member, back, form: &form, issued: None })
}

pub(super) async fn create_token(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path(member): Path<String>,
    Body(form): Body<TokenForm>,
) -> Result<Response> {
    let (authority, back) = (&portal.authority, list_page_path(&caller, &member));
    let member = authority.accessible_member(&caller, &member).await?;
    let created = async {
        let terms = Terms {
            scopes: parse_list(&form.scopes),
            gates: parse_gates(&form.gates)?,
            community: non_blank(&form.community).map(str::to_owned),
            webhook_path: None,
        };
        let lifetime = Duration::from_secs(u64::from(form.days) * 86_400);
        let expires_at = (form.days > 0).then(|| authority.clock().now() + lifetime);
        let request = TokenRequest { label: non_blank(&form.label).map(str::to_owned), terms, expires_at };
        authority.create_token(&caller, &member.name, request).await
    };
    let (layout, token) = match created.await {
        Ok(token) => (layout, Some(token.secret)),
        Err(refusal) => (layout.with_form_error(refusal)?, None),
    };
    let issued = token.as_ref().map(ExposeSecret::expose_secret);
    layout.render(TokenPage { layout: &layout, member, back, form: &form, issued })
}

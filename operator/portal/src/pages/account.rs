//! The signed-in Member's account page, password and second factor.

use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use qrcode::QrCode;
use qrcode::render::svg;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use wicket_authority::{Caller, Error, Member, PinnedIdentity};

use super::credentials::CredentialLists;
use super::destination::url_encode;
use super::display;
use super::layout::Layout;
use super::listing::Search;
use super::signed_in::SignedIn;
use crate::Portal;
use crate::problem::Result;
use crate::request::{Body, Query};

#[derive(Template)]
#[template(path = "account/overview.html")]
struct AccountPage<'a> {
    layout: &'a Layout,
    member: &'a Member,
    identities: Vec<PinnedIdentity>,
    credentials: CredentialLists,
    /// With those that requests give them now.
    groups: Vec<String>,
}

#[derive(Template)]
#[template(path = "account/security.html")]
struct SecurityPage<'a> {
    layout: &'a Layout,
    member: &'a Member,
    may_have_password: bool,
    /// Absent without a second factor.
    recovery_codes: Option<i64>,
}

#[derive(Template)]
#[template(path = "account/totp.html")]
struct TotpPage<'a> {
    layout: &'a Layout,
    picture: String,
    key: &'a str,
}

#[derive(Template)]
#[template(path = "account/recovery_codes.html")]
struct RecoveryPage<'a> {
    layout: &'a Layout,
    codes: Vec<&'a str>,
}

pub(super) async fn page(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(search): Query<Search>,
) -> Result<Response> {
    let member = &caller.member;
    let identities = portal.authority.pinned_identities(&caller, &member.name).await?;
    let credentials = CredentialLists::load(&portal, &caller, &member.name, search).await?;
    layout.render(AccountPage {
        groups: portal.authority.current_identity(&caller.member).await?.groups,
        layout: &layout,
        member,
        identities,
        credentials,
    })
}

pub(super) async fn security(State(portal): State<Portal>, SignedIn(caller, layout): SignedIn) -> Result<Response> {
    show_security(&portal, &caller, &layout).await
}

async fn show_security(portal: &Portal, caller: &Caller, layout: &Layout) -> Result<Response> {
    let recovery_codes = portal.authority.recovery_codes_left(caller, &caller.member.name).await?;
    let may_have_password = caller.may_have_password();
    layout.render(SecurityPage { layout, member: &caller.member, may_have_password, recovery_codes })
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct PasswordForm {
    current: SecretString,
    new: SecretString,
    again: SecretString,
}

pub(super) async fn change_password(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Body(form): Body<PasswordForm>,
) -> Result<Response> {
    let changed = match form.new.expose_secret() == form.again.expose_secret() {
        true => portal.authority.change_password(&caller, form.current, form.new).await,
        false => Err(Error::Invalid("the two new passwords differ".to_owned())),
    };
    match changed {
        Ok(()) => Ok(Redirect::to("/account/security?notice=password").into_response()),
        Err(refusal) => show_security(&portal, &caller, &layout.with_form_error(refusal)?).await,
    }
}

pub(super) async fn begin_totp(State(portal): State<Portal>, SignedIn(caller, layout): SignedIn) -> Result<Response> {
    show_totp(&portal, &caller, &layout).await
}

async fn show_totp(portal: &Portal, caller: &Caller, layout: &Layout) -> Result<Response> {
    let seed = portal.authority.begin_totp(caller).await?;
    let code = QrCode::new(seed.url.expose_secret());
    let code = code.map_err(|error| Error::Internal(format!("drawing a QR code: {error}")))?;
    // A `data:` URL does not decode `+` as a space.
    let picture =
        format!("data:image/svg+xml,{}", url_encode(&code.render::<svg::Color>().build()).replace('+', "%20"));
    layout.render(TotpPage { layout, picture, key: seed.base32.expose_secret() })
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct CodeForm {
    totp: SecretString,
}

pub(super) async fn confirm_totp(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Body(form): Body<CodeForm>,
) -> Result<Response> {
    match portal.authority.confirm_totp(&caller, form.totp.expose_secret()).await {
        Ok(codes) => layout
            .render(RecoveryPage { layout: &layout, codes: codes.iter().map(ExposeSecret::expose_secret).collect() }),
        Err(refusal) => show_totp(&portal, &caller, &layout.with_form_error(refusal)?).await,
    }
}

pub(super) async fn remove_totp(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Body(form): Body<CodeForm>,
) -> Result<Response> {
    match portal.authority.remove_totp(&caller, &caller.member.name, form.totp.expose_secret()).await {
        Ok(()) => Ok(Redirect::to("/account/security?notice=saved").into_response()),
        Err(refusal) => show_security(&portal, &caller, &layout.with_form_error(refusal)?).await,
    }
}

//! Takes a browser that has signed out here on to sign out at its provider.

use askama::Template;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::REFRESH;
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;

use super::destination::login_url;
use super::layout::Layout;
use crate::Portal;
use crate::cookies::END_SESSION;
use crate::problem::Result;
use crate::request::{Authenticated, Query};

/// The provider takes it in an address, beside an ID token.
const MAX_NEXT: usize = 1024;

#[derive(Template)]
#[template(path = "end_session.html")]
struct EndSessionPage<'a> {
    layout: &'a Layout,
    address: &'a str,
}

#[derive(Deserialize)]
pub(super) struct Wanted {
    next: Option<String>,
}

/// A page, since a redirect after a form would break that form's `form-action`.
pub(super) async fn page(
    State(portal): State<Portal>,
    layout: Layout,
    signed_in: Option<Authenticated>,
    headers: HeaderMap,
    Query(wanted): Query<Wanted>,
) -> Result<Response> {
    // A link must not sign anyone out.
    if signed_in.is_some() {
        return Ok(Redirect::to("/auth/logout").into_response());
    }
    let next = portal.destination(wanted.next.as_deref().filter(|next| next.len() <= MAX_NEXT)).await?;
    let address = match portal.cookie_values(&headers, END_SESSION).first() {
        Some(ticket) => portal.authority.end_session_url(ticket, next.as_str()).await?,
        None => None,
    };
    let cleared = [portal.clear_cookie(END_SESSION)];
    let Some(address) = address else {
        return Ok((cleared, Redirect::to(&format!("{}&notice=signed-out", login_url(next.as_str())))).into_response());
    };
    let page = layout.render(EndSessionPage { layout: &layout, address: &address })?;
    Ok((cleared, [(REFRESH, format!("0; url={address}"))], page).into_response())
}

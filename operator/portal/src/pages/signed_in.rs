use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use wicket_authority::Caller;
use wicket_link::Role;

use super::destination::login_url;
use super::layout::{Layout, Viewer};
use crate::Portal;
use crate::headers::RequestHeaders;
use crate::problem::Problem;
use crate::request::Authenticated;

/// For a page behind sign-in. A navigation without a session goes to the login page and comes back.
pub(super) struct SignedIn(pub Caller, pub Layout);

/// The same for any `GET`, since an OAuth client may open its page in something that does not look like a browser.
pub(super) struct SignedInOrRedirect(pub Caller, pub Layout);

impl FromRequestParts<Portal> for SignedInOrRedirect {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, portal: &Portal) -> Result<Self, Response> {
        let SignedIn(caller, layout) = SignedIn::extract(parts, portal, parts.method == Method::GET).await?;
        Ok(Self(caller, layout))
    }
}

impl FromRequestParts<Portal> for SignedIn {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, portal: &Portal) -> Result<Self, Response> {
        Self::extract(parts, portal, parts.method == Method::GET && parts.headers.is_navigation()).await
    }
}

impl SignedIn {
    async fn extract(parts: &mut Parts, portal: &Portal, may_redirect: bool) -> Result<Self, Response> {
        let caller = match Authenticated::from_request_parts(parts, portal).await {
            Ok(Authenticated(caller)) => caller,
            Err(problem) if problem.status == StatusCode::UNAUTHORIZED && may_redirect => {
                let here = parts.uri.path_and_query().map_or("/", |here| here.as_str());
                return Err(Redirect::to(&login_url(here)).into_response());
            }
            Err(problem) => return Err(problem.into_response()),
        };
        caller.require_full_authority().map_err(|refusal| Problem::from(refusal).into_response())?;
        let communities = portal.authority.owned_communities(&caller).await;
        let mut layout = Layout::new(portal, &parts.uri);
        layout.viewer = Viewer {
            name: caller.member.name.clone(),
            title: caller.member.title().to_owned(),
            manages: caller.manages_members(),
            owns: caller.member.role == Role::Owner,
            communities: communities.map_err(|error| Problem::from(error).into_response())?,
        };
        Ok(Self(caller, layout))
    }
}

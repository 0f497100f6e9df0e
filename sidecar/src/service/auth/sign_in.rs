//! Sends a browser to the portal.

use http::{HeaderMap, Method, StatusCode};
use wicket_link::{CredentialKind, Selection};

use super::binding::{Binding, Path};
use super::{Auth, return_address};
use crate::gate::RequestInfo;
use crate::http::{UserAgent, cookies, query};
use crate::refusal::Refusal;
use crate::service::reply;
use crate::upstream::Response;

/// Marks a request for `/login` that must bring the [`restart_cookie`].
pub const RESTARTED: &str = "restarted";
/// Marks one whose `return_to` is [`Path::MaybeStripped`].
pub const MAYBE_STRIPPED: &str = "maybe_stripped";

pub fn should_redirect_to_sign_in(request: &RequestInfo, selection: &Selection, refusal: &Refusal) -> bool {
    // pip asks for HTML as a browser does, but needs a 401 to send its password or to learn that it is wrong.
    let expects_challenge = || {
        (request.gate.rules.basic_challenge || request.headers.basic().is_some())
            && UserAgent::of(request.headers) != UserAgent::Browser
    };
    refusal.status() == StatusCode::UNAUTHORIZED
        && selection.accepts(CredentialKind::Session)
        && matches!(*request.method, Method::GET | Method::HEAD)
        && request.headers.is_navigation()
        && !expects_challenge()
}

/// Counts how often the sign-in has just been started again.
pub fn restart_cookie(request: &RequestInfo) -> String {
    format!("{}wicket_restarts", cookies::prefix(request.url().https))
}

pub fn origin(request: &RequestInfo) -> Result<String, Refusal> {
    request
        .origin()
        .ok_or_else(|| Refusal::Forbidden("nobody can sign in at this host, which is not one of the Gate's".into()))
}

pub fn login_url(request: &RequestInfo, target: &str) -> Result<String, Refusal> {
    let login = return_address::endpoint(request, "/login");
    Ok(format!("{}{login}?return_to={}", origin(request)?, query::encode(target)))
}

pub fn portal_url(
    request: &RequestInfo,
    target: &str,
    binding: Binding,
    community: Option<&str>,
) -> Result<String, Refusal> {
    let mut parameters = form_urlencoded::Serializer::new(String::new());
    parameters.append_pair("gate", &request.gate.key);
    parameters.append_pair("return_to", &format!("{}{target}", origin(request)?));
    parameters.append_pair("binding", &binding.0.to_string());
    parameters.extend_pairs(community.map(|name| ("community", name)));
    Ok(format!("{}/auth/login?{}", request.gate.portal_url, parameters.finish()))
}

impl Auth {
    /// Starts a sign-in that leads back to this request's page. `path` says what is known of the request's own.
    pub async fn redirect_to_sign_in(&self, request: &RequestInfo<'_>, path: Path) -> Result<Response, Refusal> {
        // The cookie must be set on the origin that the browser will come back to.
        let Some(url) = request.known_url.map(|url| url.parts()) else { return self.redirect_to_login(request).await };
        let is_in_doubt = !url.path.is_empty() && url.strip_path(request.path).is_some();
        self.redirect_to_portal(request, &request.path_and_query(), if is_in_doubt { path } else { Path::Whole }, None)
            .await
    }

    /// The same, by way of the Gate's own `/login`.
    pub async fn redirect_to_login(&self, request: &RequestInfo<'_>) -> Result<Response, Refusal> {
        let target = self.shorten(request, return_address::target_of(request, &request.path_and_query())).await;
        reply::redirect(&login_url(request, &target)?)
    }

    pub(super) async fn login(&self, request: &RequestInfo<'_>, community: Option<&str>) -> Result<Response, Refusal> {
        if community.is_some_and(|name| name.len() > 253) {
            return Err(Refusal::Malformed("the community's name is too long"));
        }
        // A browser that keeps no cookies would otherwise go round for ever.
        let keeps_cookies = cookies::values(request.headers, &restart_cookie(request)).next().is_some();
        if query::value(request.query, RESTARTED).is_some() && !keeps_cookies {
            return Err(Refusal::SignInExpired);
        }
        // `rd` is what ingress controllers send.
        let wanted = query::value(request.query, "return_to").or_else(|| query::value(request.query, "rd"));
        let path = query::value(request.query, MAYBE_STRIPPED).map_or(Path::Whole, |_| Path::MaybeStripped);
        self.redirect_to_portal(request, &wanted.unwrap_or_default(), path, community).await
    }

    async fn redirect_to_portal(
        &self,
        request: &RequestInfo<'_>,
        wanted: &str,
        path: Path,
        community: Option<&str>,
    ) -> Result<Response, Refusal> {
        let target = self.shorten(request, return_address::target_of(request, wanted)).await;
        let mut cookie = HeaderMap::new();
        let binding = Binding::begin(request, path, &mut cookie);
        let mut response = reply::redirect(&portal_url(request, &target, binding, community)?)?;
        response.headers_mut().extend(cookie);
        Ok(response)
    }
}

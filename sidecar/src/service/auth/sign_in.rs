//! Sends a browser to the portal, and makes a session of the code that it brings back.

use http::header::{CACHE_CONTROL, REFERRER_POLICY, SET_COOKIE, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use wicket_link::protocol::{REDEEM, Redeem, Redeemed};
use wicket_link::{CredentialKind, Digest, Selection};

use super::Auth;
use crate::access::CredentialRules;
use crate::gate::{GrantEntry, Origin, RequestInfo};
use crate::grants::LookupKind;
use crate::http::{cookies, query};
use crate::refusal::Refusal;
use crate::service::reply;
use crate::upstream::Response;
use crate::util::{clock, secret};

/// Followed by the start of its value's digest, so that tabs that start at the same moment do not overwrite each other.
const BINDING_COOKIE: &str = "wicket_login_";
const BINDING_SECONDS: u64 = 60 * 60;
const RENEWAL_SECONDS: u64 = 24 * 60 * 60;
/// Escaped. It keeps a redirect's headers within the 4 KB that nginx takes by default.
const MAX_RETURN_ADDRESS: usize = 3000;

pub fn should_redirect_to_sign_in(request: &RequestInfo, selection: &Selection, refusal: &Refusal) -> bool {
    refusal.status() == StatusCode::UNAUTHORIZED
        && selection.accepts(CredentialKind::Session)
        && matches!(*request.method, Method::GET | Method::HEAD)
        && request.headers.is_navigation()
}

/// The Gate's own sign-in address, which leads back to this request's.
pub fn login_url(request: &RequestInfo) -> String {
    let target = request.path_and_query();
    format!(
        "{}{}/login?return_to={}",
        request.origin().url,
        request.gate.rules.auth_prefix,
        query::encode(safe_return_path(&target))
    )
}

pub fn redirect_to_sign_in(request: &RequestInfo) -> Result<Response, Refusal> {
    match request.known_origin {
        Some(origin) => redirect_to_portal(request, origin, &request.path_and_query(), None),
        // The cookie must be set on the origin that the browser will come back to.
        None => reply::redirect(&login_url(request)),
    }
}

pub fn login(request: &RequestInfo, community: Option<&str>) -> Result<Response, Refusal> {
    if community.is_some_and(|name| name.len() > 253) {
        return Err(Refusal::Malformed("the community's name is too long"));
    }
    // `rd` is what ingress controllers send.
    let return_to =
        query::value(request.query, "return_to").or_else(|| query::value(request.query, "rd")).unwrap_or_default();
    let target = request.gate.split_url(&return_to).map_or(&*return_to, |(_, target)| target);
    redirect_to_portal(request, request.origin(), target, community)
}

fn redirect_to_portal(
    request: &RequestInfo,
    origin: &Origin,
    target: &str,
    community: Option<&str>,
) -> Result<Response, Refusal> {
    let prefix = format!("{}{BINDING_COOKIE}", cookies::prefix(origin.https));
    let existing = cookies::names(request.headers).filter(|name| name.starts_with(&prefix));
    let existing =
        existing.flat_map(|name| cookies::values(request.headers, name)).find(|value| secret::is_generated(value));
    let binding = existing.map_or_else(|| secret::generate().into_bytes(), <[u8]>::to_vec);
    let digest = secret::digest(&binding);

    let mut parameters = form_urlencoded::Serializer::new(String::new());
    parameters.append_pair("gate", &request.gate.key);
    parameters.append_pair("return_to", &format!("{}{}", origin.url, safe_return_path(target)));
    parameters.append_pair("binding", &digest.to_string());
    parameters.extend_pairs(community.map(|name| ("community", name)));
    let mut response = reply::redirect(&format!("{}/auth/login?{}", request.gate.portal_url, parameters.finish()))?;
    let cookie = cookies::set(origin.https, &binding_cookie(origin, &digest), &binding, BINDING_SECONDS);
    response.headers_mut().extend(cookie.map(|cookie| (SET_COOKIE, cookie)));
    Ok(response)
}

/// `target` if it is a path that every browser reads as one, and otherwise the start page.
fn safe_return_path(target: &str) -> &str {
    // Browsers read both `//` and `/\` as the start of a host.
    let is_path = target.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\']));
    let is_plain = !target.contains(char::is_control) && query::encode(target).len() <= MAX_RETURN_ADDRESS;
    if is_path && is_plain { target } else { "/" }
}

fn binding_cookie(origin: &Origin, digest: &Digest) -> String {
    format!("{}{BINDING_COOKIE}{}", cookies::prefix(origin.https), hex::encode(&digest.0[..4]))
}

pub async fn callback(auth: &Auth, request: &RequestInfo<'_>) -> Result<Response, Refusal> {
    let origin = request.origin();
    let Redeemed { session, return_to } = match redeem(auth, request).await {
        // The Back button leads here after a sign-in that worked.
        Err(Refusal::SignInExpired)
            if auth.access.identify(request, CredentialRules::default()).await.entry.is_ok() =>
        {
            return reply::redirect(&format!("{}/", origin.url));
        }
        redeemed => redeemed?,
    };
    let now = clock::unix_seconds();
    let entry = auth.grants.resolve(request.gate, secret::digest(session.as_bytes()), LookupKind::Internal, now).await;
    if let Ok(entry) = &entry {
        entry.cookie_throttle.restart(now);
    }

    let target = request.gate.split_url(&return_to).map_or("/", |(_, target)| target);
    let mut location = format!("{}{target}", origin.url);
    let (path, rest) = target.split_once('?').map_or((target, None), |(path, rest)| (path, query::without_token(rest)));
    // A link to anywhere else is followed as it is.
    if let Some(landing) = request.gate.rules.landing_path.as_ref().filter(|landing| path == "/" || path == *landing) {
        let token = auth.issue_gateway_token(&*entry?, request.address).await?.gateway_token;
        let rest = rest.map(|rest| format!("&{rest}")).unwrap_or_default();
        location = format!("{}{landing}?token={token}{rest}", origin.url);
    }
    let mut response = reply::redirect(&location)?;
    let cookie = cookies::set(origin.https, &origin.session_cookie, session.as_bytes(), request.gate.session_seconds);
    response.headers_mut().extend(cookie.map(|cookie| (SET_COOKIE, cookie)));
    response.headers_mut().insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    Ok(response)
}

async fn redeem(auth: &Auth, request: &RequestInfo<'_>) -> Result<Redeemed, Refusal> {
    let code = query::value(request.query, "code").ok_or(Refusal::SignInExpired)?;
    let claimed = query::value(request.query, "binding").and_then(|binding| binding.parse().ok());
    let name = binding_cookie(request.origin(), &claimed.ok_or(Refusal::SignInExpired)?);
    let binding = cookies::values(request.headers, &name).map(secret::digest).find(|current| Some(*current) == claimed);
    let user_agent = request.headers.get(&USER_AGENT).and_then(|agent| agent.to_str().ok());
    let redeem = Redeem {
        code: secret::digest(code.as_bytes()),
        binding: binding.ok_or(Refusal::SignInExpired)?,
        address: Some(request.address.to_string()),
        user_agent: user_agent.map(|agent| agent.chars().take(256).collect()),
    };
    let brute_force = &auth.grants.brute_force;
    if brute_force.is_blocked(request.address) {
        return Err(Refusal::TooManyAttempts);
    }
    match super::granted(auth.link.call(REDEEM, &redeem).await) {
        Err(Refusal::InvalidCredential) => {
            brute_force.record_failure(request.address);
            Err(Refusal::SignInExpired)
        }
        redeemed => redeemed,
    }
}

/// A session rolls on as it is used, so its cookie is set again: once a day, on a page that is then kept private.
pub fn renew_cookie(request: &RequestInfo, entry: &GrantEntry, response: &mut HeaderMap) {
    if !request.headers.is_navigation() || !entry.cookie_throttle.is_due(clock::unix_seconds(), RENEWAL_SECONDS) {
        return;
    }
    let origin = request.origin();
    let session =
        cookies::values(request.headers, &origin.session_cookie).find(|value| secret::digest(value) == entry.digest);
    if let Some(cookie) = session
        .and_then(|value| cookies::set(origin.https, &origin.session_cookie, value, request.gate.session_seconds))
    {
        response.append(SET_COOKIE, cookie);
        response.append(CACHE_CONTROL, HeaderValue::from_static("private"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_path_is_a_return_address() {
        let long = format!("/{}", "%".repeat(1000));
        for target in
            ["", "//other.example", "/\\other.example", "/\t/other.example", "https://other.example", ".x", &long]
        {
            assert_eq!(safe_return_path(target), "/", "{target:?}");
        }
        assert_eq!(safe_return_path("/r?a=1&b=%26"), "/r?a=1&b=%26");
    }
}

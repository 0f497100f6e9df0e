//! Sends a browser to the portal, and makes a session of the code that it brings back.

use std::sync::Arc;

use http::header::{CACHE_CONTROL, REFERRER_POLICY, SET_COOKIE, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use wicket_link::protocol::{REDEEM, Redeem, Redeemed};
use wicket_link::{CredentialKind, Digest, Selection};

use crate::access::Needs;
use crate::gate::Origin;
use crate::grants::{Asker, Entry};
use crate::reply::{self, Refusal, Response};
use crate::request::{self, Call, cookies, query};
use crate::{Shared, clock, secret};

/// Followed by the start of its value's digest, so that tabs that start at the same moment do not overwrite each other.
const BINDING_COOKIE: &str = "wicket_login_";
const BINDING_SECONDS: u64 = 60 * 60;
const RENEWAL_SECONDS: u64 = 24 * 60 * 60;
/// Escaped. It keeps a redirect's headers within the 4 KB that nginx takes by default.
const MAX_RETURN_ADDRESS: usize = 3000;

pub fn sign_in_helps(call: &Call, selection: &Selection, refusal: &Refusal) -> bool {
    refusal.status() == StatusCode::UNAUTHORIZED
        && selection.accepts(CredentialKind::Session)
        && matches!(*call.method, Method::GET | Method::HEAD)
        && request::is_navigation(call.headers)
}

/// The Gate's own sign-in address, which leads back to this request's.
pub fn login_url(call: &Call) -> String {
    let target = call.path_and_query();
    format!("{}{}/login?return_to={}", call.origin().url, call.gate.rules.auth_prefix, query::encode(fitting(&target)))
}

pub fn send_to_sign_in(call: &Call) -> Result<Response, Refusal> {
    match call.known_origin {
        Some(origin) => to_portal(call, origin, &call.path_and_query(), None),
        // The cookie must be set on the origin that the browser will come back to.
        None => reply::redirect(&login_url(call)),
    }
}

pub fn login(call: &Call, community: Option<&str>) -> Result<Response, Refusal> {
    if community.is_some_and(|name| name.len() > 253) {
        return Err(Refusal::Malformed("the community's name is too long"));
    }
    // `rd` is what ingress controllers send.
    let wanted = query::value(call.query, "return_to").or_else(|| query::value(call.query, "rd")).unwrap_or_default();
    let target = call.gate.split_url(&wanted).map_or(&*wanted, |(_, target)| target);
    to_portal(call, call.origin(), target, community)
}

fn to_portal(call: &Call, origin: &Origin, target: &str, community: Option<&str>) -> Result<Response, Refusal> {
    let prefix = format!("{}{BINDING_COOKIE}", cookies::prefix(origin.https));
    let kept = cookies::names(call.headers).filter(|name| name.starts_with(&prefix));
    let kept = kept.flat_map(|name| cookies::values(call.headers, name)).find(|value| secret::is_generated(value));
    let binding = kept.map_or_else(|| secret::generate().into_bytes(), <[u8]>::to_vec);
    let digest = secret::digest(&binding);

    let mut parameters = form_urlencoded::Serializer::new(String::new());
    parameters.append_pair("gate", &call.gate.key);
    parameters.append_pair("return_to", &format!("{}{}", origin.url, fitting(target)));
    parameters.append_pair("binding", &digest.to_string());
    parameters.extend_pairs(community.map(|name| ("community", name)));
    let mut response = reply::redirect(&format!("{}/auth/login?{}", call.gate.portal_url, parameters.finish()))?;
    let cookie = cookies::set(origin, &binding_cookie(origin, &digest), &binding, BINDING_SECONDS);
    response.headers_mut().extend(cookie.map(|cookie| (SET_COOKIE, cookie)));
    Ok(response)
}

/// `target` if it is a path that every browser reads as one, and otherwise the start page.
fn fitting(target: &str) -> &str {
    let is_path = matches!(target.as_bytes(), [b'/'] | [b'/', 0..=b'.' | b'0'..=b'[' | b']'.., ..]);
    let is_plain = !target.contains(char::is_control) && query::encode(target).len() <= MAX_RETURN_ADDRESS;
    if is_path && is_plain { target } else { "/" }
}

fn binding_cookie(origin: &Origin, digest: &Digest) -> String {
    format!("{}{BINDING_COOKIE}{}", cookies::prefix(origin.https), hex::encode(&digest.0[..4]))
}

pub async fn callback(shared: &Arc<Shared>, call: &Call<'_>) -> Result<Response, Refusal> {
    let origin = call.origin();
    let Redeemed { session, return_to } = match redeem(shared, call).await {
        // The Back button leads here after a sign-in that worked.
        Err(Refusal::SignInExpired) if shared.identify(call, Needs::default()).await.entry.is_ok() => {
            return reply::redirect(&format!("{}/", origin.url));
        }
        redeemed => redeemed?,
    };
    let now = clock::unix_seconds();
    let entry = shared.grant(call.gate, secret::digest(session.as_bytes()), Asker::Sidecar, now).await;
    entry.iter().for_each(|entry| entry.cookie_renewal.restart(now));

    let target = call.gate.split_url(&return_to).map_or("/", |(_, target)| target);
    let mut location = format!("{}{target}", origin.url);
    let (path, rest) = target.split_once('?').map_or((target, None), |(path, rest)| (path, query::without_token(rest)));
    // A link to anywhere else is followed as it is.
    if let Some(landing) = call.gate.rules.landing_path.as_ref().filter(|landing| path == "/" || path == *landing) {
        let token = shared.issue_gateway_token(&*entry?, call.address).await?.gateway_token;
        let rest = rest.map(|rest| format!("&{rest}")).unwrap_or_default();
        location = format!("{}{landing}?token={token}{rest}", origin.url);
    }
    let mut response = reply::redirect(&location)?;
    let cookie = cookies::set(origin, &origin.session_cookie, session.as_bytes(), call.gate.session_seconds);
    response.headers_mut().extend(cookie.map(|cookie| (SET_COOKIE, cookie)));
    response.headers_mut().insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    Ok(response)
}

async fn redeem(shared: &Shared, call: &Call<'_>) -> Result<Redeemed, Refusal> {
    let code = query::value(call.query, "code").ok_or(Refusal::SignInExpired)?;
    let stated = query::value(call.query, "binding").and_then(|binding| binding.parse().ok());
    let name = binding_cookie(call.origin(), &stated.ok_or(Refusal::SignInExpired)?);
    let binding = cookies::values(call.headers, &name).map(secret::digest).find(|held| Some(*held) == stated);
    let user_agent = call.headers.get(&USER_AGENT).and_then(|agent| agent.to_str().ok());
    let redeem = Redeem {
        code: secret::digest(code.as_bytes()),
        binding: binding.ok_or(Refusal::SignInExpired)?,
        address: Some(call.address.to_string()),
        user_agent: user_agent.map(|agent| agent.chars().take(256).collect()),
    };
    let guesses = &shared.grants.guesses;
    if guesses.is_blocked(call.address) {
        return Err(Refusal::Guessing);
    }
    match super::granted(shared.link.call(REDEEM, &redeem).await) {
        Err(Refusal::Dead) => {
            guesses.missed(call.address);
            Err(Refusal::SignInExpired)
        }
        redeemed => redeemed,
    }
}

/// A session rolls on as it is used, so its cookie is set again: once a day, on a page that is then kept private.
pub fn renew_cookie(call: &Call, entry: &Entry, response: &mut HeaderMap) {
    if !request::is_navigation(call.headers) || !entry.cookie_renewal.is_due(clock::unix_seconds(), RENEWAL_SECONDS) {
        return;
    }
    let origin = call.origin();
    let session =
        cookies::values(call.headers, &origin.session_cookie).find(|value| secret::digest(value) == entry.digest);
    if let Some(cookie) =
        session.and_then(|value| cookies::set(origin, &origin.session_cookie, value, call.gate.session_seconds))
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
            assert_eq!(fitting(target), "/", "{target:?}");
        }
        assert_eq!(fitting("/r?a=1&b=%26"), "/r?a=1&b=%26");
    }
}

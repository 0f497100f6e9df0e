//! The `WWW-Authenticate` of a refusal.

use http::{HeaderValue, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use wicket_link::{CredentialKind, Route, Scopes, ToolDenial, distinct_scopes};

use super::Recipient;
use crate::gate::RequestInfo;
use crate::http::UserAgent;
use crate::refusal::Refusal;

pub const WELL_KNOWN_METADATA: &str = "/.well-known/oauth-protected-resource";
/// The same under `authPrefix`, for a Gate that is not sent its host's `/.well-known`.
pub const RESOURCE_METADATA: &str = "/oauth-protected-resource";

const BASIC: HeaderValue = HeaderValue::from_static(r#"Basic realm="wicket""#);
const QUOTED: &AsciiSet = &CONTROLS.add(b'"').add(b'\\');
/// A longer path is left out of the challenge, which then names the whole Gate. nginx takes 4 KB of headers by default.
const MAX_PATH: usize = 512;

pub fn challenges(refusal: &Refusal, recipient: &Recipient) -> Vec<HeaderValue> {
    let Some(plain) = refusal.challenge() else { return Vec::new() };
    let for_oauth = recipient.request.and_then(|request| oauth_parameters(refusal, request, recipient));
    let for_oauth = for_oauth.and_then(|parameters| HeaderValue::try_from(format!("{plain}, {parameters}")).ok());
    // An OAuth client reads only one challenge, and nginx passes on only one.
    let offers_basic = for_oauth.is_none() && recipient.gate.is_some_and(|gate| gate.rules.basic_challenge);
    let bearer = for_oauth.unwrap_or(HeaderValue::from_static(plain));
    match UserAgent::of(recipient.headers()) {
        _ if refusal.status() != StatusCode::UNAUTHORIZED => vec![bearer],
        UserAgent::Git => vec![bearer, BASIC],
        UserAgent::OtherProgram if offers_basic => vec![bearer, BASIC],
        UserAgent::RegistryClient if offers_basic => vec![BASIC],
        _ => vec![bearer],
    }
}

/// `None` unless the request is on a route that takes OAuth.
fn oauth_parameters(refusal: &Refusal, request: &RequestInfo, recipient: &Recipient) -> Option<String> {
    let selection = request.gate.takes_oauth.then(|| request.select().ok()).flatten()?;
    let routes = || selection.rules().map(|rule| &rule.route);
    if !routes().any(Route::takes_oauth) {
        return None;
    }
    let scopes = if refusal.status() == StatusCode::UNAUTHORIZED {
        // Those of the tools too: a widely used client answers a later `insufficient_scope` by refreshing, which cannot help.
        distinct_scopes(routes().flat_map(Route::all_scopes))
    } else {
        let needed = routes().flat_map(|route| &route.scopes).chain(scopes_of_tool(refusal));
        distinct_scopes(needed.chain(scopes_held(recipient)).map(String::as_str))
    };
    let scope = if scopes.is_empty() { String::new() } else { format!(r#", scope="{}""#, scopes.join(" ")) };
    Some(format!(r#"resource_metadata="{}"{scope}"#, metadata_url(request)?))
}

fn scopes_of_tool(refusal: &Refusal) -> &[String] {
    let Refusal::Tool(refused) = refusal else { return &[] };
    if let ToolDenial::Scopes(scopes) = &refused.denial { scopes } else { &[] }
}

/// A client asks for exactly the scopes that it is told, and must not lose those that it has.
fn scopes_held<'a>(recipient: &Recipient<'a>) -> &'a [String] {
    match recipient.caller.map(|entry| (entry.principal.kind, &entry.principal.scopes)) {
        Some((CredentialKind::OAuth, Scopes::Only(held))) => held,
        _ => &[],
    }
}

fn metadata_url(request: &RequestInfo) -> Option<String> {
    let (origin, url) = (request.origin()?, request.url().parts());
    let under_url = url.strip_path(request.path).unwrap_or(request.path);
    let under_url = if under_url == "/" || under_url.len() > MAX_PATH { "" } else { under_url };
    let path = format!("{}{}", url.path, utf8_percent_encode(under_url, QUOTED));
    // A check's own path differs from the one that it asks about. Its proxy sends only `authPrefix` here.
    let is_forward_auth = request.received.path_and_query().0 != request.path;
    Some(match url.path.is_empty() && !is_forward_auth {
        true => format!("{origin}{WELL_KNOWN_METADATA}{path}"),
        false => format!("{origin}{}{}{RESOURCE_METADATA}{path}", url.path, request.gate.rules.auth_prefix),
    })
}

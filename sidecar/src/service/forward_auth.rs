//! Answers another proxy's authorization check of a request.
//!
//! Each dialect has its own endpoint, since a client can forge the headers of the dialects that its proxy does not speak.

use http::header::{CACHE_CONTROL, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::{LogFields, Service, auth, caching, reply};
use crate::access::{self, BearerOwner};
use crate::gate::{Admission, HeaderAction, RequestInfo};
use crate::http::forwarded::AddressSource;
use crate::http::{RawTarget, X_WICKET_AUTHORIZATION};
use crate::refusal::Refusal;
use crate::upstream::Response;

const NGINX: &str = "/check/nginx";

#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Nginx,
    /// Caddy and Traefik.
    Forward,
    Envoy,
}

/// The request that the proxy asks about.
struct Original<'a> {
    dialect: Dialect,
    method: Method,
    host: &'a str,
    https: bool,
    target: RawTarget,
}

pub async fn check(service: &Service, subrequest: &RequestInfo<'_>, log: &mut LogFields) -> Result<Response, Refusal> {
    let Original { dialect, method, host, https, target } = Original::of(subrequest)?;
    let (path, query) = target.path_and_query();
    // A check always comes from a proxy, whether or not it says so.
    let is_vouched_for = subrequest.address_source == AddressSource::TrustedProxy;
    let request = RequestInfo {
        method: &method,
        path,
        query,
        address_source: if is_vouched_for { AddressSource::TrustedProxy } else { AddressSource::Unverified },
        host,
        public_host: host,
        https,
        known_url: subrequest.gate.url_of(host, https, path),
        ..*subrequest
    };
    let selection = match request.select() {
        Ok(selection) => selection,
        Err(error) => {
            let mut admission = access::admit_unrouted(&request, error.into())?;
            return allow(service, dialect, &request, BearerOwner::Unchecked, &mut admission, log).await;
        }
    };
    let caller = service.access.identify_on_route(&request, &selection).await;
    log.caller = caller.entry.as_ref().ok().cloned();
    let mut admission = match service.access.admit(&request, &selection, &caller) {
        Err(refusal) if auth::should_redirect_to_sign_in(&request, &selection, &refusal) => {
            service.metrics.refused(refusal.code());
            return match dialect {
                Dialect::Nginx => Ok(for_nginx(service.auth.redirect_to_login(&request).await?, refusal.status())),
                _ => service.auth.redirect_to_sign_in(&request, auth::Path::Whole).await,
            };
        }
        // The challenge depends on the route, which only the original request shows.
        Err(refusal) if request.gate.takes_oauth && refusal.challenge().is_some() => {
            let recipient = reply::Recipient { caller: log.caller.as_deref(), ..reply::Recipient::of(&request) };
            log.challenges = Some(reply::challenges(&refusal, &recipient).into());
            return Err(refusal);
        }
        Err(refusal) if auth::may_offer_access(&request, &selection, &caller) => {
            return Err(service.auth.offer_access(&request, &caller, refusal).await);
        }
        admission => admission?,
    };
    let mut response = allow(service, dialect, &request, caller.bearer, &mut admission, log).await?;
    if dialect != Dialect::Forward && caching::must_be_private(request.gate, &selection) {
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("private"));
    }
    if let Some(entry) = admission.entry.as_ref().filter(|_| caller.by_cookie && dialect != Dialect::Forward) {
        auth::renew_cookie(&request, entry, response.headers_mut());
    }
    Ok(response)
}

/// Never a gRPC status: that comes with 200, which the proxy would take as permission.
pub fn refuse(refusal: &Refusal, recipient: &reply::Recipient, challenges: Option<&[HeaderValue]>) -> Response {
    let mut response = reply::refuse_in_http(refusal, recipient);
    if let Some(challenges) = challenges {
        response
            .headers_mut()
            .extend(HeaderMap::from_iter(challenges.iter().map(|one| (WWW_AUTHENTICATE, one.clone()))));
    }
    if recipient.head.uri.path() == NGINX { for_nginx(response, refusal.status()) } else { response }
}

/// nginx makes 500 of every answer but 2xx, 401 and 403.
fn for_nginx(mut response: Response, status: StatusCode) -> Response {
    // It also passes on only the first challenge, and a client that is offered Basic can use no other.
    if let Some(last) = response.headers().get_all(WWW_AUTHENTICATE).iter().next_back().cloned() {
        response.headers_mut().insert(WWW_AUTHENTICATE, last);
    }
    response.headers_mut().insert("x-wicket-status", status.as_u16().into());
    *response.status_mut() = if status == StatusCode::UNAUTHORIZED { status } else { StatusCode::FORBIDDEN };
    response
}

async fn allow(
    service: &Service,
    dialect: Dialect,
    request: &RequestInfo<'_>,
    bearer: BearerOwner,
    admission: &mut Admission,
    log: &mut LogFields,
) -> Result<Response, Refusal> {
    // No other proxy can be told to remove a header.
    if dialect == Dialect::Envoy {
        service.access.redact(request, bearer, admission).await;
    }
    let response = with_identity(dialect, request, admission)?;
    log.would_refuse = service.record_observed(request, admission);
    Ok(response)
}

fn with_identity(dialect: Dialect, request: &RequestInfo, admission: &Admission) -> Result<Response, Refusal> {
    let identity = admission.entry.as_ref().map(|entry| entry.principal.identity_headers.to_map()).transpose();
    let mut identity = identity.map_err(|_| Refusal::Outage)?.unwrap_or_default();
    // The proxy replaces the headers named here. Whether it removes any other is up to its version and settings.
    let is_forged = |name: &HeaderName| {
        request.gate.reserved.action(name.as_str()) == HeaderAction::Identity && !identity.contains_key(name)
    };
    if request.headers.all().keys().any(is_forged) {
        return Err(Refusal::Forbidden("the request carries an identity header of its own".to_owned()));
    }
    let absent: Vec<_> = request.gate.reserved.identity_names().filter(|name| !identity.contains_key(*name)).collect();
    match dialect {
        Dialect::Nginx => {}
        // For a header that is missing, some versions of Caddy send the application their placeholder's text.
        Dialect::Forward => identity.extend(
            absent.iter().filter_map(|name| Some((name.parse::<HeaderName>().ok()?, HeaderValue::from_static("")))),
        ),
        Dialect::Envoy => {
            let redactions = &admission.redactions;
            let removed = absent.into_iter().chain(redactions.authorization.then_some("authorization"));
            let removed = removed.chain((!redactions.subprotocols.is_empty()).then_some("sec-websocket-protocol"));
            let removed =
                removed.chain(request.headers.has(&X_WICKET_AUTHORIZATION).then_some("x-wicket-authorization"));
            let removed = HeaderValue::try_from(removed.collect::<Vec<_>>().join(",")).map_err(|_| Refusal::Outage)?;
            identity.insert("x-envoy-auth-headers-to-remove", removed);
        }
    }
    Ok(reply::with_headers(StatusCode::OK, identity))
}

impl<'a> Original<'a> {
    fn of(subrequest: &RequestInfo<'a>) -> Result<Self, Refusal> {
        let bytes = |name, message| single_value(subrequest.headers.all(), name).ok_or(Refusal::Malformed(message));
        let header = |name, message| str::from_utf8(bytes(name, message)?).map_err(|_| Refusal::Malformed(message));
        let says_https = single_value(subrequest.headers.all(), "x-forwarded-proto")
            .is_some_and(|scheme| matches!(scheme, b"https" | b"wss"));
        let envoy_target = subrequest.path.strip_prefix("/check/envoy").filter(|path| path.starts_with('/'));
        let (dialect, method, host, https, target) = match (subrequest.path, envoy_target) {
            (NGINX, _) => {
                let message = "/check/nginx needs one X-Original-Method and one absolute X-Original-URL";
                let url = bytes("x-original-url", message)?;
                // nginx refuses a host with a slash in it, so the third one starts the path.
                let path_start = memchr::memchr_iter(b'/', url).nth(2).ok_or(Refusal::Malformed(message))?;
                let origin = str::from_utf8(&url[..path_start]).ok().and_then(|origin| origin.split_once("://"));
                let (scheme, host) = origin.ok_or(Refusal::Malformed(message))?;
                (
                    Dialect::Nginx,
                    header("x-original-method", message)?,
                    host,
                    scheme == "https",
                    url[path_start..].to_vec(),
                )
            }
            ("/check/forward", _) => {
                let message = "/check/forward needs one each of X-Forwarded-Method, -Host and -Uri";
                let (host, target) = (header("x-forwarded-host", message)?, bytes("x-forwarded-uri", message)?);
                (Dialect::Forward, header("x-forwarded-method", message)?, host, says_https, target.to_vec())
            }
            (_, Some(path)) => {
                let target = subrequest.query.map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
                (Dialect::Envoy, subrequest.method.as_str(), subrequest.host, says_https, target.into_bytes())
            }
            _ => return Err(Refusal::NOT_FOUND),
        };
        // The proxy forwards what follows a `#` too, so it must not be cut off before the rules see it.
        let is_valid = |byte: &u8| *byte > b' ' && !b"#\x7f".contains(byte);
        if !(target.starts_with(b"/") || target == b"*") || !target.iter().all(is_valid) {
            return Err(Refusal::Malformed("the original path is not valid"));
        }
        let method = method.parse().map_err(|_| Refusal::Malformed("the original method is not valid"))?;
        Ok(Self { dialect, method, host, https, target: RawTarget::new(target) })
    }
}

fn single_value<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a [u8]> {
    let mut values = headers.get_all(name).into_iter();
    values.next().filter(|_| values.next().is_none()).map(HeaderValue::as_bytes)
}

//! Answers another proxy's authorization check of a request.
//!
//! Each dialect has its own endpoint, since a client can forge the headers of the dialects that its proxy does not speak.

use http::request::Parts;
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::{LogFields, Service, auth, reply};
use crate::access::{self, BearerOwner};
use crate::gate::{Admission, Gate, HeaderAction, RequestInfo};
use crate::http::TraceId;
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
    target: PathAndQuery,
}

pub async fn check(service: &Service, subrequest: &RequestInfo<'_>, log: &mut LogFields) -> Result<Response, Refusal> {
    let Original { dialect, method, host, https, target } = Original::of(subrequest)?;
    let request = RequestInfo {
        method: &method,
        path: target.path(),
        query: target.query(),
        host,
        public_host: host,
        https,
        known_origin: subrequest.gate.origin_of_host(host, https),
        ..*subrequest
    };
    let selection = match request.gate.policy.select(method.as_str(), request.path) {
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
                Dialect::Nginx => Ok(for_nginx(reply::redirect(&auth::login_url(&request))?, refusal.status())),
                _ => auth::redirect_to_sign_in(&request),
            };
        }
        admission => admission?,
    };
    let mut response = allow(service, dialect, &request, caller.bearer, &mut admission, log).await?;
    if let Some(entry) = admission.entry.as_ref().filter(|_| caller.by_cookie && dialect != Dialect::Forward) {
        auth::renew_cookie(&request, entry, response.headers_mut());
    }
    Ok(response)
}

/// Never a gRPC status: that comes with 200, which the proxy would take as permission.
pub fn refuse(refusal: &Refusal, head: &Parts, gate: Option<&Gate>, trace: &TraceId) -> Response {
    let response = reply::refuse_in_http(refusal, head, gate, trace);
    if head.uri.path() == NGINX { for_nginx(response, refusal.status()) } else { response }
}

/// nginx makes 500 of every answer but 2xx, 401 and 403.
fn for_nginx(mut response: Response, status: StatusCode) -> Response {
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
            let removed = HeaderValue::try_from(removed.collect::<Vec<_>>().join(",")).map_err(|_| Refusal::Outage)?;
            identity.insert("x-envoy-auth-headers-to-remove", removed);
        }
    }
    Ok(reply::with_headers(StatusCode::OK, identity))
}

impl<'a> Original<'a> {
    fn of(subrequest: &RequestInfo<'a>) -> Result<Self, Refusal> {
        let header = |name, message| single_value(subrequest.headers.all(), name).ok_or(Refusal::Malformed(message));
        let says_https = single_value(subrequest.headers.all(), "x-forwarded-proto")
            .is_some_and(|scheme| matches!(scheme, "https" | "wss"));
        let envoy_target = subrequest.path.strip_prefix("/check/envoy").filter(|path| path.starts_with('/'));
        let (dialect, method, host, https, target) = match (subrequest.path, envoy_target) {
            (NGINX, _) => {
                let message = "/check/nginx needs one X-Original-Method and one absolute X-Original-URL";
                let (scheme, rest) =
                    header("x-original-url", message)?.split_once("://").ok_or(Refusal::Malformed(message))?;
                // nginx refuses a host with a slash in it, so the first one starts the path.
                let (host, target) = rest.split_at(rest.find('/').ok_or(Refusal::Malformed(message))?);
                (Dialect::Nginx, header("x-original-method", message)?, host, scheme == "https", target.to_owned())
            }
            ("/check/forward", _) => {
                let header = |name| header(name, "/check/forward needs one each of X-Forwarded-Method, -Host and -Uri");
                let (host, target) = (header("x-forwarded-host")?, header("x-forwarded-uri")?);
                (Dialect::Forward, header("x-forwarded-method")?, host, says_https, target.to_owned())
            }
            (_, Some(path)) => {
                let target = subrequest.query.map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
                (Dialect::Envoy, subrequest.method.as_str(), subrequest.host, says_https, target)
            }
            _ => return Err(Refusal::NOT_FOUND),
        };
        // The proxy forwards what follows a `#` too, so it must not be cut off before the rules see it.
        let target = Some(target).filter(|target| !target.contains('#')).and_then(|target| target.try_into().ok());
        let target = target.ok_or(Refusal::Malformed("the original path is not valid"))?;
        let method = method.parse().map_err(|_| Refusal::Malformed("the original method is not valid"))?;
        Ok(Self { dialect, method, host, https, target })
    }
}

fn single_value<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let mut values = headers.get_all(name).into_iter();
    values.next().filter(|_| values.next().is_none()).and_then(|value| str::from_utf8(value.as_bytes()).ok())
}

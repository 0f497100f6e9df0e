use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_METHOD,
    InvalidHeaderValue, ORIGIN, VARY,
};
use http::{HeaderMap, HeaderValue, Method};
use wicket_link::{Cors, lists_origin};

use crate::http::Headers;
use crate::refusal::Refusal;

pub struct CorsPolicy {
    origins: Vec<String>,
    credentials: bool,
    preflight: HeaderMap,
    exposed: HeaderValue,
}

impl CorsPolicy {
    pub fn new(cors: &Cors) -> Result<Self, InvalidHeaderValue> {
        let list = |listed: &[String], default| match listed {
            [] => Ok(HeaderValue::from_static(default)),
            _ => HeaderValue::try_from(listed.join(", ")),
        };
        let mut preflight = HeaderMap::new();
        preflight.insert(ACCESS_CONTROL_ALLOW_METHODS, list(&cors.methods, "GET, HEAD, POST, PUT, PATCH, DELETE")?);
        preflight.insert(ACCESS_CONTROL_ALLOW_HEADERS, list(&cors.headers, "Authorization, Content-Type")?);
        preflight.extend(cors.max_age_seconds.map(|seconds| (ACCESS_CONTROL_MAX_AGE, seconds.into())));
        let exposed = cors.expose_headers.iter().map(String::as_str).chain(["Retry-After", "X-Trace-Id"]);
        Ok(Self {
            origins: cors.origins.clone(),
            credentials: cors.credentials,
            preflight,
            exposed: exposed.collect::<Vec<_>>().join(", ").try_into()?,
        })
    }

    pub fn allows_cookies_from(&self, origin: &str) -> bool {
        self.credentials && self.allows(origin)
    }

    pub fn allows(&self, origin: &str) -> bool {
        // With credentials, `*` would let every site act with a person's cookie.
        lists_origin(&self.origins, origin) || (!self.credentials && self.origins.iter().any(|listed| listed == "*"))
    }

    /// The response's headers, if the request is a preflight. A preflight has no credential, so it is never forwarded.
    pub fn preflight(&self, method: &Method, headers: Headers) -> Option<Result<HeaderMap, Refusal>> {
        if method != Method::OPTIONS || !headers.has(&ACCESS_CONTROL_REQUEST_METHOD) {
            return None;
        }
        let origin = headers.get(&ORIGIN)?.to_str().unwrap_or_default();
        Some(if self.allows(origin) { Ok(self.preflight.clone()) } else { Err(Refusal::CrossSite) })
    }

    /// The Gate's list replaces whatever the application says about origins.
    pub fn decorate(&self, request: Headers, response: &mut HeaderMap) {
        let given = Headers::of(response);
        let varies = given.has_token(&VARY, "origin");
        if given.has(&ACCESS_CONTROL_ALLOW_ORIGIN) || given.has(&ACCESS_CONTROL_ALLOW_CREDENTIALS) {
            response.remove(ACCESS_CONTROL_ALLOW_ORIGIN);
            response.remove(ACCESS_CONTROL_ALLOW_CREDENTIALS);
        }
        if !varies {
            response.append(VARY, HeaderValue::from_static("Origin"));
        }
        if let Some(origin) = request.get(&ORIGIN).filter(|origin| origin.to_str().is_ok_and(|text| self.allows(text)))
        {
            response.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
            response.append(ACCESS_CONTROL_EXPOSE_HEADERS, self.exposed.clone());
            if self.credentials {
                response.insert(ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
            }
        }
    }
}

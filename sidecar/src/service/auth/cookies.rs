//! Sets the Gate's cookies.

use http::header::{CACHE_CONTROL, SET_COOKIE};
use http::{HeaderMap, HeaderValue};

use crate::gate::{GrantEntry, RequestInfo};
use crate::http::cookies;
use crate::util::clock;

const RENEWAL_SECONDS: u64 = 24 * 60 * 60;

/// An age of zero deletes the cookie.
pub fn set(request: &RequestInfo, response: &mut HeaderMap, name: &str, value: &[u8], max_age: u64) {
    if let Some(cookie) = cookies::set(request.url().https, request.gate.rules.same_site, name, value, max_age) {
        response.append(SET_COOKIE, cookie);
    }
}

/// A session rolls on as it is used, so its cookie is set again: once a day, on a page that is then kept private.
pub fn renew_cookie(request: &RequestInfo, entry: &GrantEntry, response: &mut HeaderMap) {
    if !request.headers.is_navigation() || !entry.cookie_throttle.is_due(clock::unix_seconds(), RENEWAL_SECONDS) {
        return;
    }
    let name = &request.url().session_cookie;
    if let Some(value) =
        cookies::values(request.headers, name).find(|value| request.session_digest(value) == entry.digest)
    {
        set(request, response, name, value, request.gate.session_seconds);
        response.append(CACHE_CONTROL, HeaderValue::from_static("private"));
    }
}

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderName};
use axum::middleware::Next;
use axum::response::{AppendHeaders, IntoResponse, Response};
use cookie::{Cookie, SameSite};
use secrecy::{ExposeSecret, SecretString};
use wicket_authority::{Authority, SIGN_IN_RETENTION, digest_of};

use crate::Portal;
use crate::headers::RequestHeaders;

/// A browser may hold stale cookies of the same name. Each one tried costs a query.
const MAX_COOKIES_TRIED: usize = 4;
const MAX_BROWSER_SECRETS: usize = 16;

/// Set for a while after a sign-out, so that the next sign-in may be with another account.
pub(crate) const SIGNED_OUT: &str = "wicket_signed_out";
/// Holds what it takes to end the session at its provider.
pub(crate) const END_SESSION: &str = "wicket_end_session";

/// A `Set-Cookie` header. Return several with `AppendHeaders`.
pub(crate) type SetCookie = (HeaderName, String);

impl Portal {
    pub(crate) fn cookie_values(&self, headers: &HeaderMap, name: &str) -> Vec<String> {
        let name = self.cookie_name(name);
        cookies(headers)
            .filter(|cookie| cookie.name() == name)
            .map(|cookie| cookie.value().to_owned())
            .take(MAX_COOKIES_TRIED)
            .collect()
    }

    pub(crate) fn set_cookie(&self, name: &str, value: &str, lifetime: Duration) -> SetCookie {
        let cookie = Cookie::build((self.cookie_name(name), value))
            .path("/")
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(self.is_https())
            .max_age(lifetime.try_into().unwrap_or(cookie::time::Duration::MAX));
        (SET_COOKIE, cookie.to_string())
    }

    pub(crate) fn session_cookies(&self, headers: &HeaderMap) -> Vec<String> {
        self.cookie_values(headers, &self.authority.settings().cookie_name)
    }

    pub(crate) fn set_session_cookie(&self, session: &SecretString) -> SetCookie {
        let settings = self.authority.settings();
        self.set_cookie(&settings.cookie_name, session.expose_secret(), settings.session_lifetime)
    }

    pub(crate) fn clear_session_cookie(&self) -> SetCookie {
        self.clear_cookie(&self.authority.settings().cookie_name)
    }

    pub(crate) fn clear_cookie(&self, name: &str) -> SetCookie {
        self.set_cookie(name, "", Duration::ZERO)
    }

    /// The secrets that bind a sign-in at a provider to this browser.
    pub(crate) fn browser_secrets(&self, headers: &HeaderMap) -> Vec<String> {
        let secrets =
            cookies(headers).filter(|cookie| cookie.name() == self.cookie_name(&browser_cookie_name(cookie.value())));
        secrets.map(|cookie| cookie.value().to_owned()).collect()
    }

    /// Returns the secret for a new sign-in at a provider, and the cookies to set. Tabs share an existing secret. Tabs
    /// that start at once without one each get a new one, under its own cookie name, so that none is overwritten.
    pub(crate) fn bind_browser(&self, headers: &HeaderMap) -> (String, Vec<SetCookie>) {
        let secrets = self.browser_secrets(headers);
        let secret = secrets.first().cloned().unwrap_or_else(|| Authority::browser_secret().expose_secret().to_owned());
        let mut cookies = Vec::new();
        for excess in secrets.iter().skip(MAX_BROWSER_SECRETS) {
            cookies.push(self.clear_cookie(&browser_cookie_name(excess)));
        }
        cookies.push(self.set_cookie(&browser_cookie_name(&secret), &secret, SIGN_IN_RETENTION));
        (secret, cookies)
    }

    fn cookie_name(&self, name: &str) -> String {
        if self.is_https() { format!("__Host-{name}") } else { name.to_owned() }
    }

    fn is_https(&self) -> bool {
        self.authority.settings().portal_url.starts_with("https://")
    }
}

/// Splits the header as bytes, since another application's cookie may not be valid UTF-8.
fn cookies(headers: &HeaderMap) -> impl Iterator<Item = Cookie<'_>> {
    let pairs = headers.get_all(COOKIE).iter().flat_map(|field| field.as_bytes().split(|byte| *byte == b';'));
    pairs.filter_map(|pair| Cookie::parse(str::from_utf8(pair).ok()?).ok())
}

fn browser_cookie_name(secret: &str) -> String {
    format!("wicket_trip_{}", &digest_of(secret).to_string()[..8])
}

/// The session cookie that authenticated the request. The extractor sets it, for [`renew_session`] to read.
#[derive(Clone, Default)]
pub(crate) struct ValidSessionCookie(Arc<OnceLock<SecretString>>);

impl ValidSessionCookie {
    pub fn set(&self, value: String) {
        self.0.get_or_init(|| value.into());
    }
}

/// Renews the session cookie on navigations, since use extends the session's expiry.
pub(crate) async fn renew_session(State(portal): State<Portal>, mut request: Request, next: Next) -> Response {
    let valid = ValidSessionCookie::default();
    if request.headers().is_navigation() {
        request.extensions_mut().insert(valid.clone());
    }
    let response = next.run(request).await;
    // A handler that sets cookies may have just replaced or cleared this one.
    let sets_cookies = response.headers().contains_key(SET_COOKIE);
    match valid.0.get() {
        Some(session) if !sets_cookies => {
            (AppendHeaders([portal.set_session_cookie(session)]), response).into_response()
        }
        _ => response,
    }
}

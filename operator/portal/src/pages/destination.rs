//! Where a browser goes once it is signed in.

use axum::response::{IntoResponse, Redirect, Response};
use wicket_authority::Issued;
use wicket_link::protocol::LoginRequest;

use crate::Portal;
use crate::problem::Result;

/// Room for a Gate's longest return address, encoded.
const MAX_LENGTH: usize = 16 * 1024;

/// A path on the portal, or an address on a Gate's origin. Anything else has become `/`.
#[derive(Clone, Debug)]
pub(super) struct Destination(String);

impl Portal {
    pub(super) async fn destination(&self, wanted: Option<&str>) -> Result<Destination> {
        let wanted = wanted.unwrap_or("/");
        let allowed = is_local(wanted) || (is_safe_text(wanted) && self.authority.is_gate_address(wanted).await?);
        let address = if allowed { wanted } else { "/" };
        Ok(Destination(address.to_owned()))
    }

    /// Sets the new session's cookie, and redirects to `next`.
    pub(super) fn redirect_signed_in(&self, session: &Issued, next: &str) -> Response {
        ([self.set_session_cookie(&session.secret)], Redirect::to(next)).into_response()
    }
}

impl Destination {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The invite's code, if this is an invite's page.
    pub fn invite(&self) -> Option<&str> {
        self.without_fragment().strip_prefix("/invite/")
    }

    /// The Gate's login request, if this address resumes one.
    pub fn login_request(&self) -> Option<LoginRequest> {
        serde_urlencoded::from_str(self.without_fragment().strip_prefix("/auth/login?")?).ok()
    }

    fn without_fragment(&self) -> &str {
        self.0.split('#').next().unwrap_or_default()
    }
}

/// The login page, which comes back to `next`.
pub(super) fn login_url(next: &str) -> String {
    format!("/auth/login?next={}", url_encode(next))
}

pub(super) fn url_encode(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// Whether the address is a path on the portal. Browsers read a backslash as a slash and skip tabs and line breaks, so
/// those could hide another host.
pub(super) fn is_local(address: &str) -> bool {
    is_safe_text(address) && address.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\']))
}

fn is_safe_text(address: &str) -> bool {
    address.len() <= MAX_LENGTH && address.bytes().all(|byte| byte.is_ascii_graphic())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 4000, ..ProptestConfig::default() })]

        #[test]
        fn a_browser_resolves_a_local_address_on_the_portal(address in r"/[/\\\t\n .@:a%?#]{0,6}") {
            let portal = url::Url::parse("https://portal.example/auth/login").unwrap();
            prop_assert!(!super::is_local(&address) || portal.join(&address).unwrap().origin() == portal.origin());
        }
    }
}

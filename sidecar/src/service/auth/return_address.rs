//! The page that a sign-in returns to. A *target* is its whole path and its query.

use std::time::Duration;

use wicket_link::protocol::{LOAD_RETURN_ADDRESS, LoginRequest, Lookup, ReturnAddress, SAVE_RETURN_ADDRESS};
use wicket_link::{Digest, Located};

use super::Auth;
use crate::gate::RequestInfo;
use crate::http::query;
use crate::util::rate_limit::{BucketKey, Limit};

/// Escaped. A first redirect with this much still fits nginx's 4 KB, though a later one may not.
const MAX_UNSAVED_TARGET: usize = 3000;

pub fn start_page(request: &RequestInfo) -> String {
    format!("{}/", request.url().parts().path)
}

/// The whole path of one of the Gate's own routes, such as `/login`.
pub fn endpoint(request: &RequestInfo, name: &str) -> String {
    format!("{}{}{name}", request.url().parts().path, request.gate.rules.auth_prefix)
}

/// The target that `wanted` names: a path, with or without that of the Gate's URL, or an address at the Gate. Anything
/// else becomes the start page.
pub fn target_of(request: &RequestInfo, wanted: &str) -> String {
    let url = request.url().parts();
    let wanted = Located::find(&request.gate.rules.urls, wanted).map_or(wanted, |found| found.target);
    let target = if url.strip_path(wanted).is_some() { wanted.to_owned() } else { format!("{}{wanted}", url.path) };
    let is_dead_end = ["/callback", "/logout"].iter().any(|name| path_of(&target) == endpoint(request, name));
    if is_plain_path(wanted) && (!is_dead_end || saved_digest(request, &target).is_some()) {
        target
    } else {
        start_page(request)
    }
}

/// Whether every browser reads it as a path. They read both `//` and `/\` as the start of a host.
fn is_plain_path(target: &str) -> bool {
    target.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\'])) && !target.contains(char::is_control)
}

pub fn path_of(target: &str) -> &str {
    target.split('?').next().unwrap_or_default()
}

/// Set if `target` stands for one that the operator keeps.
pub fn saved_digest(request: &RequestInfo, target: &str) -> Option<Digest> {
    target.strip_prefix(&endpoint(request, "/callback?resume="))?.parse().ok()
}

impl Auth {
    /// A target that fits in a redirect, and leads to `target` or as near to it as can be.
    pub(super) async fn shorten(&self, request: &RequestInfo<'_>, target: String) -> String {
        let fits = |target: &str, limit: usize| query::encode(target).len() <= limit;
        if fits(&target, LoginRequest::MAX_SHORT_TARGET) {
            return target;
        }
        // Each is a write to the operator's database, and one address must not use up the Gate's allowance.
        let limit = Limit::new("return-address", 30, Duration::from_secs(2));
        let address = ReturnAddress { target };
        if address.target.len() <= ReturnAddress::MAX_BYTES
            && self.buckets.take(&limit, BucketKey::of_address(request.address)).is_ok()
            && let Ok(digest) = self.link.call::<Digest>(SAVE_RETURN_ADDRESS, &address).await
        {
            return endpoint(request, &format!("/callback?resume={digest}"));
        }
        let nearest =
            [&address.target, path_of(&address.target)].into_iter().find(|part| fits(part, MAX_UNSAVED_TARGET));
        nearest.map_or_else(|| start_page(request), str::to_owned)
    }

    /// Undoes [`Self::shorten`].
    pub(super) async fn expand(&self, request: &RequestInfo<'_>, target: String) -> String {
        let Some(digest) = saved_digest(request, &target) else { return target };
        let saved = self.link.call::<Option<ReturnAddress>>(LOAD_RETURN_ADDRESS, &Lookup { digest }).await;
        saved.ok().flatten().map_or_else(|| start_page(request), |saved| target_of(request, &saved.target))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_path_is_a_return_address() {
        for target in ["", "//other.example", "/\\other.example", "/\t/other.example", "https://other.example", ".x"] {
            assert!(!is_plain_path(target), "{target:?}");
        }
        assert!(is_plain_path("/r?a=1&b=%26"));
    }
}

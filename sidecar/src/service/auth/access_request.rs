//! Offers "Request access" to a person who lacks a group that they are eligible for.

use std::time::Duration;

use http::Method;
use wicket_link::protocol::{LoginRequest, MAY_REQUEST_ACCESS, RefusedPage};
use wicket_link::{Denial, Selection};

use super::Auth;
use crate::access::Caller;
use crate::gate::RequestInfo;
use crate::http::query;
use crate::refusal::Refusal;
use crate::util::rate_limit::Limit;

/// The refusal stands whatever the answer is, so a silent operator must not hold its page up.
const TIMEOUT: Duration = Duration::from_secs(1);

pub fn may_offer_access(request: &RequestInfo, selection: &Selection, caller: &Caller) -> bool {
    let lacks_group = || {
        caller.entry.as_ref().is_ok_and(|entry| selection.decide(Some(entry.principal.claims())) == Err(Denial::Group))
    };
    caller.by_cookie && request.method == Method::GET && request.headers.is_navigation() && lacks_group()
}

impl Auth {
    /// Gives the refusal back, with the offer if there is one.
    pub async fn offer_access(&self, request: &RequestInfo<'_>, caller: &Caller, refusal: Refusal) -> Refusal {
        let Ok(entry) = &caller.entry else { return refusal };
        let limit = Limit::new("access-offer", 30, Duration::from_secs(1));
        if self.buckets.take(&limit, entry.principal.bucket_key).is_err() {
            return refusal;
        }
        let page = RefusedPage { digest: entry.digest, path: request.path.to_owned() };
        match tokio::time::timeout(TIMEOUT, self.link.call(MAY_REQUEST_ACCESS, &page)).await {
            Ok(Ok(true)) => {
                Refusal::Requestable { reason: refusal.to_string().into(), address: form_address(request).into() }
            }
            _ => refusal,
        }
    }
}

/// The path is the one that the rules saw. The address to return to has the path of the Gate's URL, which an ingress may
/// have stripped.
fn form_address(request: &RequestInfo) -> String {
    let (gate, url) = (request.gate, request.url().parts());
    let is_short = |text: &&str| query::encode(text).len() <= LoginRequest::MAX_SHORT_TARGET;
    let whole = request.path_and_query();
    let target = [whole.as_str(), request.path].into_iter().find(is_short).unwrap_or("/");
    let base = if url.strip_path(target).is_some() { "" } else { url.path };
    let return_to = format!("{}{base}{target}", request.origin().unwrap_or_default());
    let path = Some(request.path).filter(is_short).unwrap_or_default();
    let [key, path, return_to] = [gate.key.as_str(), path, &return_to].map(query::encode);
    format!("{}/access/new?gate={key}&path={path}&return_to={return_to}", gate.portal_url)
}

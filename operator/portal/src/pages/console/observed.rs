//! Whom a Gate under `Observe` would refuse.

use askama::Template;
use axum::extract::State;
use axum::response::Response;
use wicket_authority::{Error, ObservedRefusal};
use wicket_link::{GateKey, Mode};

use crate::Portal;
use crate::pages::display;
use crate::pages::layout::Layout;
use crate::pages::listing::{Listing, Search};
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::{Path, Query};

#[derive(Template)]
#[template(path = "console/observed.html")]
struct ObservedPage<'a> {
    layout: &'a Layout,
    gate: GateKey,
    is_observing: bool,
    requests: i64,
    refusals: Listing<ObservedRefusal>,
}

pub(super) async fn list(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path((namespace, name)): Path<(String, String)>,
    Query(search): Query<Search>,
) -> Result<Response> {
    let gate: GateKey = format!("{namespace}/{name}").parse().map_err(Error::NotFound)?;
    let all = portal.authority.observed_refusals(&caller, &gate).await?;
    let is_observing = portal.authority.gate_rules(&gate).await?.mode == Mode::Observe;
    let requests = all.iter().map(|refusal| refusal.requests).sum();
    let text = |ObservedRefusal { key, example, .. }: &ObservedRefusal| {
        [&key.member, &key.address, &key.program, &key.route, &key.reason, example].map(String::as_str).join("\n")
    };
    layout.render(ObservedPage { layout: &layout, gate, is_observing, requests, refusals: search.apply(all, text) })
}

impl ObservedPage<'_> {
    fn explain(&self, reason: &str) -> &'static str {
        match reason {
            "no-credential" => "Sent no credential",
            "dead-credential" => "Sent a credential that Wicket does not accept here",
            "forbidden" => "Is not admitted by the rules",
            "insufficient-scope" => "Lacks a scope",
            "cross-site" => "Came from another site's page",
            "rate-limited" => "Is over the rate limit",
            "not-found" => "Matches no route",
            "malformed" | "too-large" => "Sent a request that the Gate does not take",
            _ => "Could not be checked",
        }
    }
}

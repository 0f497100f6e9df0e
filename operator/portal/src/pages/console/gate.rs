//! One Gate: its state, its routes, and who can reach each.

use std::collections::HashMap;

use askama::Template;
use axum::extract::State;
use axum::response::Response;
use serde_json::Value;
use wicket_authority::{AccessReview, Error, Reach, ResourceKind};
use wicket_link::GateKey;

use super::gates::Gate;
use crate::Portal;
use crate::pages::destination::url_encode;
use crate::pages::display;
use crate::pages::layout::Layout;
use crate::pages::listing::{Listing, Search};
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::{Path, Query};

#[derive(Template)]
#[template(path = "console/gate.html")]
struct GatePage<'a> {
    layout: &'a Layout,
    key: GateKey,
    gate: Gate,
    /// The type, status and message of each.
    conditions: Vec<[String; 3]>,
    routes: Vec<RouteRow>,
    /// Absent while the Gate is closed.
    reaches: Option<Listing<Reach>>,
}

struct RouteRow {
    path: String,
    /// Its other fields, as the resource has them.
    rules: Vec<(String, String)>,
    reached_by: String,
}

/// Who reaches one route.
#[derive(Clone, Default)]
struct Tally {
    anyone: bool,
    members: usize,
    /// A Member has an entry for each of their communities, one after the other.
    last: String,
}

pub(super) async fn show(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path((namespace, name)): Path<(String, String)>,
    Query(search): Query<Search>,
) -> Result<Response> {
    let key = GateKey { namespace, name };
    let all = portal.authority.list_resources(&*portal.resources, &caller, ResourceKind::Gate).await?;
    let resource = all.into_iter().find(|gate| (&gate.namespace, &gate.name) == (&key.namespace, &key.name));
    let resource = resource.ok_or_else(|| Error::NotFound(format!("there is no Gate named {key}")))?;
    let mut tallies = HashMap::new();
    let reaches = match portal.authority.review_access(&caller, &key, None).await {
        Err(Error::NotFound(_)) => None,
        review => Some(read_review(&portal, review?, search, &mut tallies).await?),
    };
    let conditions = resource.status["conditions"].as_array().into_iter().flatten();
    let conditions =
        conditions.map(|condition| ["type", "status", "message"].map(|field| plain(&condition[field]))).collect();
    let routes = route_rows(&resource.spec, &tallies);
    layout.render(GatePage { layout: &layout, key, gate: resource.into(), conditions, routes, reaches })
}

/// Keeps only the page that is shown, since there is an entry for each Member and route.
async fn read_review(
    portal: &Portal,
    mut review: AccessReview,
    search: Search,
    tallies: &mut HashMap<Option<usize>, Tally>,
) -> Result<Listing<Reach>> {
    let mut listing = Listing::empty(search);
    while let Some(batch) = portal.authority.next_reaches(&mut review).await? {
        for reach in batch {
            let tally = tallies.entry(reach.route).or_default();
            match &reach.member {
                None => tally.anyone = true,
                Some(member) if *member != tally.last => {
                    (tally.members, tally.last) = (tally.members + 1, member.clone())
                }
                Some(_) => {}
            }
            let text =
                format!("{}\n{}\n{}", reach.member.as_deref().unwrap_or("anyone"), reach.path, reach.why.join("\n"));
            listing.offer(reach, &text);
        }
    }
    Ok(listing)
}

fn route_rows(spec: &Value, tallies: &HashMap<Option<usize>, Tally>) -> Vec<RouteRow> {
    let reached_by = |index| match tallies.get(&index).cloned().unwrap_or_default() {
        Tally { anyone: true, .. } => "Anyone".to_owned(),
        Tally { members: 0, .. } => "Nobody".to_owned(),
        Tally { members: 1, .. } => "1 Member".to_owned(),
        Tally { members, .. } => format!("{members} Members"),
    };
    let row = |(index, route): (usize, &Value)| {
        let fields = route.as_object().into_iter().flatten().filter(|(name, _)| *name != "path");
        let rules = fields.map(|(name, value)| (name.clone(), plain(value))).collect();
        RouteRow { path: plain(&route["path"]), rules, reached_by: reached_by(Some(index)) }
    };
    let rules = vec![("unmatched".to_owned(), spec["unmatched"].as_str().unwrap_or("Authenticate").to_owned())];
    let unmatched = RouteRow { path: Reach::ANY_OTHER_PATH.to_owned(), rules, reached_by: reached_by(None) };
    spec["routes"].as_array().into_iter().flatten().enumerate().map(row).chain([unmatched]).collect()
}

/// As YAML writes it on one line.
fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => format!("[{}]", items.iter().map(plain).collect::<Vec<_>>().join(", ")),
        Value::Object(fields) => {
            let fields: Vec<String> = fields.iter().map(|(name, value)| format!("{name}: {}", plain(value))).collect();
            format!("{{{}}}", fields.join(", "))
        }
        other => other.to_string(),
    }
}

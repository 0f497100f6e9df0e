use askama::Template;
use axum::extract::State;
use axum::response::Response;
use serde_json::Value;
use wicket_authority::{Resource, ResourceKind};

use crate::Portal;
use crate::pages::display;
use crate::pages::layout::Layout;
use crate::pages::listing::{Listing, Search};
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::Query;

const ACCESS_LISTS: [(&str, &str); 4] =
    [("groups", "Groups"), ("roles", "Roles"), ("installationRoles", "Installation roles"), ("members", "Members")];

#[derive(Template)]
#[template(path = "console/gates.html")]
struct ListPage<'a> {
    layout: &'a Layout,
    gates: Listing<Gate>,
}

pub(super) struct Gate {
    pub urls: Vec<String>,
    pub communities: Vec<String>,
    /// The lists of its `access`, each as a label and what it holds.
    pub access: Vec<(&'static str, Vec<String>)>,
    /// Absent where there are no pods to count, as in `wicket dev`.
    pub guarded: Option<i64>,
    pub unguarded: Vec<String>,
    pub outdated: Vec<String>,
    /// Why some of its routes admit nobody.
    pub closed_routes: Option<String>,
    pub resource: Resource,
}

impl From<Resource> for Gate {
    fn from(resource: Resource) -> Self {
        let names = |list: &Value| serde_json::from_value(list.clone()).unwrap_or_default();
        let pods = &resource.status["pods"];
        let mut conditions = resource.status["conditions"].as_array().into_iter().flatten();
        let closed = conditions.find(|condition| condition["type"] == "RoutesClosed");
        let list = |(field, label): (&str, &'static str)| {
            let given = &resource.spec["access"][field];
            given.is_array().then(|| (label, names(given)))
        };
        Self {
            access: ACCESS_LISTS.into_iter().filter_map(list).collect(),
            closed_routes: closed.and_then(|condition| condition["message"].as_str()).map(str::to_owned),
            urls: names(&resource.spec["urls"]),
            communities: names(&resource.spec["communities"]),
            guarded: pods["guarded"].as_i64(),
            unguarded: names(&pods["unguarded"]),
            outdated: names(&pods["outdated"]),
            resource,
        }
    }
}

pub(super) async fn list(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(search): Query<Search>,
) -> Result<Response> {
    let all = portal.authority.list_resources(&*portal.resources, &caller, ResourceKind::Gate).await?;
    let text = |gate: &Gate| format!("{}/{}\n{}", gate.resource.namespace, gate.resource.name, gate.urls.join("\n"));
    layout.render(ListPage { layout: &layout, gates: search.apply(all.into_iter().map(Gate::from).collect(), text) })
}

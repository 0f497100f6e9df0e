use std::collections::HashMap;

use askama::Template;
use axum::extract::State;
use axum::response::{Redirect, Response};
use wicket_authority::{Community, Invite, Resource, ResourceKind};

use crate::Portal;
use crate::pages::community::{InviteForm, link_page};
use crate::pages::display;
use crate::pages::layout::Layout;
use crate::pages::listing::{Listing, Search};
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::{Body, Path, Query};

#[derive(Template)]
#[template(path = "console/invites.html")]
struct ListPage<'a> {
    layout: &'a Layout,
    /// A resource that is not ready has no invite.
    invites: Listing<(Resource, Option<Invite>)>,
    communities: Vec<Community>,
    has_provider: bool,
}

pub(super) async fn list(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(search): Query<Search>,
) -> Result<Response> {
    let authority = &portal.authority;
    let declared = authority.list_resources(&*portal.resources, &caller, ResourceKind::Invite).await?;
    let known = authority.invites(&caller).await?.into_iter().map(|invite| (invite.name.clone(), invite));
    let mut known: HashMap<_, _> = known.collect();
    let mut all = Vec::new();
    for resource in declared {
        let invite = known.remove(&resource.name);
        all.push((resource, invite));
    }
    let invites = search.apply(all, |(resource, _)| format!("{}\n{}", resource.name, resource.text("community")));
    let communities = authority.communities().await?;
    let has_provider = !authority.providers().await?.is_empty();
    layout.render(ListPage { layout: &layout, invites, communities, has_provider })
}

pub(super) async fn show(
    State(portal): State<Portal>,
    signed_in: SignedIn,
    Path(name): Path<String>,
) -> Result<Response> {
    link_page(&portal, signed_in, &name, "/console/invites").await
}

pub(super) async fn add(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Body(form): Body<InviteForm>,
) -> Result<Redirect> {
    let name = portal.authority.add_invite(&*portal.resources, &caller, form.into()).await?;
    Ok(Redirect::to(&format!("/console/invites/{name}")))
}

pub(super) async fn remove(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(name): Path<String>,
) -> Result<Redirect> {
    portal.authority.remove_invite(&*portal.resources, &caller, &name).await?;
    Ok(Redirect::to("/console/invites?notice=revoked"))
}

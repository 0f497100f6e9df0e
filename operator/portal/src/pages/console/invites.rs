use std::collections::HashMap;
use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use askama::Template;
use axum::extract::State;
use axum::response::{Redirect, Response};
use secrecy::ExposeSecret;
use serde::Deserialize;
use wicket_authority::{Community, Error, Invite, InvitePhase, NewInvite, Resource, ResourceKind};
use wicket_link::Role;

use crate::Portal;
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

#[derive(Template)]
#[template(path = "console/invite.html")]
struct LinkPage<'a> {
    layout: &'a Layout,
    name: &'a str,
    link: &'a str,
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
    SignedIn(caller, layout): SignedIn,
    Path(name): Path<String>,
) -> Result<Response> {
    let link = portal.authority.invite_link(&*portal.resources, &caller, &name).await?;
    let link = link.ok_or_else(|| Error::NotFound("this invite has no link yet".to_owned()))?;
    layout.render(LinkPage { layout: &layout, name: &name, link: link.expose_secret() })
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct InviteForm {
    community: String,
    role: Role,
    max_uses: Option<NonZeroU32>,
    days: Option<NonZeroU16>,
}

pub(super) async fn add(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Body(form): Body<InviteForm>,
) -> Result<Redirect> {
    let ttl = form.days.map(|days| Duration::from_secs(u64::from(days.get()) * 86_400));
    let new = NewInvite { community: form.community, role: form.role, max_uses: form.max_uses.map(Into::into), ttl };
    let name = portal.authority.add_invite(&*portal.resources, &caller, new).await?;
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

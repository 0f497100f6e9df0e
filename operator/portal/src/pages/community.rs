//! One community's members and invites, for whoever manages it.

use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use askama::Template;
use axum::extract::State;
use axum::response::{Redirect, Response};
use secrecy::ExposeSecret;
use serde::Deserialize;
use wicket_authority::{Community, Error, Invite, Member, MemberEdit, NewInvite};
use wicket_link::Role;

use super::display;
use super::layout::Layout;
use super::listing::{Listing, Search};
use super::signed_in::SignedIn;
use crate::Portal;
use crate::problem::Result;
use crate::request::{Body, Path, Query};

#[derive(Template)]
#[template(path = "community.html")]
struct ManagePage<'a> {
    layout: &'a Layout,
    community: Community,
    /// Each with their role there, and whether the viewer may change that.
    members: Listing<(Member, Role, bool)>,
    invites: Vec<Invite>,
}

#[derive(Template)]
#[template(path = "console/invite.html")]
struct LinkPage<'a> {
    layout: &'a Layout,
    name: &'a str,
    link: &'a str,
    back: &'a str,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct InviteForm {
    community: String,
    role: Role,
    max_uses: Option<NonZeroU32>,
    days: Option<NonZeroU16>,
}

impl From<InviteForm> for NewInvite {
    fn from(form: InviteForm) -> Self {
        let ttl = form.days.map(|days| Duration::from_secs(u64::from(days.get()) * 86_400));
        Self { community: form.community, role: form.role, max_uses: form.max_uses.map(Into::into), ttl }
    }
}

pub(super) async fn page(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path(name): Path<String>,
    Query(search): Query<Search>,
) -> Result<Response> {
    let community = portal.authority.managed_community(&caller, &name).await?;
    let describe = |member: Member| {
        let may_edit = member.role <= caller.member.role && (member.id != caller.member.id || caller.manages_members());
        let role = member.role_in(&name).unwrap_or_default();
        (member, role, may_edit)
    };
    let members = portal.authority.members_of_community(&caller, &name).await?.into_iter().map(describe).collect();
    let text = |(member, ..): &(Member, Role, bool)| {
        format!("{}\n{}\n{}", member.name, member.title(), member.email.as_deref().unwrap_or_default())
    };
    let mut invites = portal.authority.invites(&caller).await?;
    invites.retain(|invite| invite.community == name);
    layout.render(ManagePage { layout: &layout, community, members: search.apply(members, text), invites })
}

#[derive(Deserialize)]
pub(super) struct MemberForm {
    role: Role,
    remove: Option<String>,
}

pub(super) async fn edit_member(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path((community, member)): Path<(String, String)>,
    Body(form): Body<MemberForm>,
) -> Result<Redirect> {
    let community = portal.authority.managed_community(&caller, &community).await?.name;
    let edit =
        MemberEdit::Membership { community: community.clone(), role: form.remove.is_none().then_some(form.role) };
    portal.authority.edit_member(&*portal.resources, &caller, &member, edit).await?;
    Ok(Redirect::to(&format!("/communities/{community}/manage?notice=saved")))
}

pub(super) async fn add_invite(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Body(form): Body<InviteForm>,
) -> Result<Redirect> {
    let community = form.community.clone();
    let name = portal.authority.add_invite(&*portal.resources, &caller, form.into()).await?;
    Ok(Redirect::to(&format!("/communities/{community}/invites/{name}")))
}

pub(super) async fn show_invite(
    State(portal): State<Portal>,
    signed_in: SignedIn,
    Path((community, name)): Path<(String, String)>,
) -> Result<Response> {
    let community = portal.authority.managed_community(&signed_in.0, &community).await?.name;
    link_page(&portal, signed_in, &name, &format!("/communities/{community}/manage")).await
}

pub(super) async fn link_page(
    portal: &Portal,
    SignedIn(caller, layout): SignedIn,
    name: &str,
    back: &str,
) -> Result<Response> {
    let link = portal.authority.invite_link(&*portal.resources, &caller, name).await?;
    let link = link.ok_or_else(|| Error::NotFound("this invite has no link yet".to_owned()))?;
    layout.render(LinkPage { layout: &layout, name, link: link.expose_secret(), back })
}

pub(super) async fn remove_invite(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path((community, name)): Path<(String, String)>,
) -> Result<Redirect> {
    let community = portal.authority.managed_community(&caller, &community).await?.name;
    portal.authority.remove_invite(&*portal.resources, &caller, &name).await?;
    Ok(Redirect::to(&format!("/communities/{community}/manage?notice=revoked")))
}

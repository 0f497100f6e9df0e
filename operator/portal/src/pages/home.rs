//! The start page, a community's page, and accepting an invite.

use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use wicket_authority::{Application, Caller, Community, Error, InvitePhase};
use wicket_link::Role;

use super::destination::url_encode;
use super::layout::Layout;
use super::signed_in::SignedIn;
use super::{display, login};
use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Path};

#[derive(Template)]
#[template(path = "home.html")]
struct HomePage<'a> {
    layout: &'a Layout,
    community: Option<Community>,
    applications: Vec<Application>,
}

#[derive(Template)]
#[template(path = "invite.html")]
struct InvitePage<'a> {
    layout: &'a Layout,
    community: &'a str,
    role: Role,
    member: &'a str,
}

pub(super) async fn page(State(portal): State<Portal>, SignedIn(caller, layout): SignedIn) -> Result<Response> {
    layout.render(HomePage {
        layout: &layout,
        community: None,
        applications: portal.authority.applications(&caller).await?,
    })
}

pub(super) async fn community(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path(name): Path<String>,
) -> Result<Response> {
    let community = portal.authority.community(&name).await?.filter(|_| caller.member.is_in(&name));
    let community = community.ok_or_else(|| Error::NotFound("you are in no community of that name".to_owned()))?;
    let mut applications = portal.authority.applications(&caller).await?;
    applications.retain(|application| application.communities.is_empty() || application.communities.contains(&name));
    layout.render(HomePage { layout: &layout, community: Some(community), applications })
}

/// A visit alone does not accept the invite. Someone who is signed out accepts by signing in, and others by a button.
pub(super) async fn invite(
    State(portal): State<Portal>,
    layout: Layout,
    signed_in: Option<Authenticated>,
    Path(code): Path<String>,
) -> Result<Response> {
    let (invite, community) = portal.authority.invite(&code).await?;
    let layout = layout.allow_external_redirects();
    match signed_in.map(|Authenticated(Caller { member, .. })| member) {
        Some(member) if member.is_in(&community.name) => {
            redirect_after_joining(&portal, &member.name, &community).await
        }
        _ if invite.phase != InvitePhase::Open => Err(Error::InviteClosed(invite.phase).into()),
        Some(member) => layout.render(InvitePage {
            layout: &layout,
            community: community.title(),
            role: invite.role,
            member: member.title(),
        }),
        None => {
            let here = portal.destination(Some(&format!("/invite/{}", url_encode(&code)))).await?;
            login::show(&portal, layout, &here, "").await
        }
    }
}

pub(super) async fn accept_invite(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(code): Path<String>,
) -> Result<Response> {
    let community = portal.authority.accept_invite(&*portal.resources, &caller, &code).await?;
    redirect_after_joining(&portal, &caller.member.name, &community).await
}

/// To the application if there is just one, and else to the community's page, which lists them.
async fn redirect_after_joining(portal: &Portal, member: &str, community: &Community) -> Result<Response> {
    let application = portal.authority.first_destination(member, Some(&community.name), None).await?;
    Ok(Redirect::to(&application.unwrap_or_else(|| format!("/communities/{}", community.name))).into_response())
}

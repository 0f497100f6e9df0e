use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use wicket_authority::{Caller, Resource, ResourceKind};

use crate::Portal;
use crate::pages::display;
use crate::pages::layout::Layout;
use crate::pages::listing::{Listing, Search};
use crate::pages::setup::CommunityForm;
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::{Body, Path, Query};

#[derive(Template)]
#[template(path = "console/communities.html")]
struct ListPage<'a> {
    layout: &'a Layout,
    communities: Listing<Resource>,
    form: &'a CommunityForm,
}

pub(super) async fn list(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(search): Query<Search>,
) -> Result<Response> {
    show(&portal, &caller, &layout, search, &CommunityForm::default()).await
}

async fn show(
    portal: &Portal,
    caller: &Caller,
    layout: &Layout,
    search: Search,
    form: &CommunityForm,
) -> Result<Response> {
    let all = portal.authority.list_resources(&*portal.resources, caller, ResourceKind::Community).await?;
    let communities = search.apply(all, |community| format!("{}\n{}", community.name, community.title()));
    layout.render(ListPage { layout, communities, form })
}

pub(super) async fn add(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Body(form): Body<CommunityForm>,
) -> Result<Response> {
    match portal.authority.add_community(&*portal.resources, &caller, &form.community()).await {
        Ok(()) => Ok(Redirect::to("/console/communities?notice=saved").into_response()),
        Err(refusal) => show(&portal, &caller, &layout.with_form_error(refusal)?, Search::default(), &form).await,
    }
}

pub(super) async fn remove(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(name): Path<String>,
) -> Result<Redirect> {
    portal.authority.remove_community(&*portal.resources, &caller, &name).await?;
    Ok(Redirect::to("/console/communities?notice=deleted"))
}

use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use wicket_authority::{Enrollment, Error, digest_of};

use crate::Portal;
use crate::pages::display;
use crate::pages::layout::Layout;
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::Path;

#[derive(Template)]
#[template(path = "console/enrollments.html")]
struct ListPage<'a> {
    layout: &'a Layout,
    pending: Vec<Enrollment>,
    /// The page's script replaces the list when this changes. It changes with the list, and every minute so that the
    /// relative times stay right.
    version: String,
}

pub(super) async fn list(State(portal): State<Portal>, SignedIn(caller, layout): SignedIn) -> Result<Response> {
    let pending = portal.authority.pending_enrollments(&caller).await?;
    let requests: String = pending.iter().map(|device| device.request.as_str()).collect();
    let version = format!("{} {}", digest_of(&requests), layout.now.as_second() / 60);
    layout.render(ListPage { layout: &layout, pending, version })
}

pub(super) async fn reject(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(code): Path<String>,
) -> Result<Response> {
    caller.require_manager()?;
    let notice = match portal.authority.reject_enrollment(&*portal.resources, &caller, &code).await {
        Ok(_) => "rejected",
        Err(Error::NotFound(_) | Error::Conflict(_)) => "not-waiting",
        Err(error) => return Err(error.into()),
    };
    Ok(Redirect::to(&format!("/console/enrollments?notice={notice}")).into_response())
}

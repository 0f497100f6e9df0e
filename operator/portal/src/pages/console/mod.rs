//! The console, for owners and admins.

mod audit;
mod communities;
mod enrollments;
mod gate;
mod gates;
mod invites;
mod members;
mod observed;
mod providers;

use axum::Router;
use axum::routing::{get, post};

use crate::Portal;

pub(super) fn routes() -> Router<Portal> {
    Router::new()
        .route("/console", get(members::list))
        .route("/console/new-member", get(members::form).post(members::add))
        .route("/console/members/{name}", get(members::show).post(members::apply_action))
        .route("/console/enrollments", get(enrollments::list))
        .route("/console/enrollments/{code}/reject", post(enrollments::reject))
        .route("/console/communities", get(communities::list).post(communities::add))
        .route("/console/communities/{name}/delete", post(communities::remove))
        .route("/console/invites", get(invites::list).post(invites::add))
        .route("/console/invites/{name}", get(invites::show))
        .route("/console/invites/{name}/delete", post(invites::remove))
        .route("/console/providers", get(providers::list))
        .route("/console/new-provider", get(providers::form).post(providers::add))
        .route("/console/providers/{name}", get(providers::show).post(providers::change))
        .route("/console/providers/{name}/delete", post(providers::remove))
        .route("/console/gates", get(gates::list))
        .route("/console/gates/{namespace}/{name}", get(gate::show))
        .route("/console/gates/{namespace}/{name}/observed", get(observed::list))
        .route("/console/audit", get(audit::list))
}

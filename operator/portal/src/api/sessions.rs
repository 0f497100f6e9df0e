use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;

use super::views::{CredentialPath, CredentialView};
use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Path};

pub(super) async fn list(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Vec<CredentialView>>> {
    Ok(Json(CredentialView::list(&caller, portal.authority.sessions(&caller, &name).await?, &name)))
}

pub(super) async fn revoke(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(path): Path<CredentialPath>,
) -> Result<StatusCode> {
    portal.authority.revoke_sessions(&caller, &path.name, path.id.as_deref()).await?;
    Ok(StatusCode::NO_CONTENT)
}

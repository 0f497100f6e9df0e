use std::sync::LazyLock;

use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;
use wicket_authority::digest_of;

use crate::problem::{Problem, Result};
use crate::request::Path;

/// Name, media type and content.
const FILES: [(&str, &str, &str); 3] = [
    ("wicket.css", "text/css; charset=utf-8", include_str!("../../assets/wicket.css")),
    ("wicket.js", "text/javascript; charset=utf-8", include_str!("../../assets/wicket.js")),
    ("wicket.svg", "image/svg+xml", include_str!("../../assets/wicket.svg")),
];

/// A digest that is added to the assets' URLs, so that browsers fetch them again after an upgrade.
pub(super) static VERSION: LazyLock<String> =
    LazyLock::new(|| digest_of(&FILES.map(|(_, _, content)| content).concat()).to_string()[..12].to_owned());

pub(super) async fn serve(Path(file): Path<String>) -> Result<impl IntoResponse> {
    let (_, media_type, content) = FILES
        .into_iter()
        .find(|(name, ..)| *name == file)
        .ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "there is no such file"))?;
    Ok(([(CONTENT_TYPE, media_type), (CACHE_CONTROL, "public, max-age=3600")], content))
}

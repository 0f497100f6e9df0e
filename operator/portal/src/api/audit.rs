use std::borrow::Cow;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;
use wicket_authority::{AuditFilter, AuditRecord, Caller, Error};

use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Query};

const CSV_HEADER: &str = "id,time,source,actor,action,target,community,address,metadata\n";
const EXPORT_PAGE: i64 = 1000;

#[derive(Deserialize)]
pub(super) struct Export {
    format: Option<Format>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    Csv,
    Json,
}

/// Returns one page of records. With `format`, streams a file of all matching records instead, oldest first.
pub(super) async fn list(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Query(filter): Query<AuditFilter>,
    Query(export): Query<Export>,
) -> Result<Response> {
    let Some(format) = export.format else {
        return Ok(Json(portal.authority.audit_log(&caller, &filter).await?).into_response());
    };
    caller.require_manager()?;
    let (media_type, disposition, opening, closing) = match format {
        Format::Csv => ("text/csv; charset=utf-8", "attachment; filename=\"audit.csv\"", CSV_HEADER, ""),
        Format::Json => ("application/json", "attachment; filename=\"audit.json\"", "[", "\n]\n"),
    };
    let rows = all_records(portal, caller, filter).enumerate().map(move |(position, record)| match format {
        Format::Csv => csv_row(&record?),
        Format::Json => {
            let separator = if position == 0 { "" } else { "," };
            Ok(format!("{separator}\n{}", serde_json::json!(record?)).into_bytes())
        }
    });
    let fixed = |text: &'static str| stream::iter([Ok(text.as_bytes().to_vec())]);
    // An error in the stream breaks the connection, so a truncated file never looks complete.
    let body = Body::from_stream(fixed(opening).chain(rows).chain(fixed(closing)));
    Ok(([(CONTENT_TYPE, media_type), (CONTENT_DISPOSITION, disposition)], body).into_response())
}

fn all_records(
    portal: Portal,
    caller: Caller,
    filter: AuditFilter,
) -> impl futures_util::Stream<Item = Result<AuditRecord, Error>> {
    let max_records = filter.limit.map_or(usize::MAX, |limit| usize::try_from(limit).unwrap_or_default());
    let first = AuditFilter { after: filter.after.or(Some(0)), limit: Some(EXPORT_PAGE), ..filter };
    let pages = stream::try_unfold((portal, caller, first), |(portal, caller, filter)| async move {
        let page = portal.authority.audit_log(&caller, &filter).await?;
        let Some(last) = page.last().map(|record| record.id) else { return Ok(None) };
        let records = stream::iter(page).map(Ok);
        let next_filter = AuditFilter { after: Some(last), ..filter };
        Ok::<_, Error>(Some((records, (portal, caller, next_filter))))
    });
    pages.try_flatten().take(max_records)
}

fn csv_row(record: &AuditRecord) -> Result<Vec<u8>, Error> {
    let id = record.id.to_string();
    let time = record.time.to_string();
    let metadata = serde_json::json!(record.metadata).to_string();
    let [actor, target, community, address] = [&record.actor, &record.target, &record.community, &record.address]
        .map(|text| text.as_deref().unwrap_or_default());
    let cells =
        [&id, &time, &record.source, actor, &record.action, target, community, address, &metadata].map(escape_formula);
    let mut writer = csv::Writer::from_writer(Vec::new());
    let failed = |error: &dyn std::fmt::Display| Error::Internal(format!("writing CSV: {error}"));
    writer.write_record(cells.iter().map(|cell| cell.as_bytes())).map_err(|error| failed(&error))?;
    writer.into_inner().map_err(|error| failed(&error))
}

/// Prevents CSV injection: a spreadsheet would run a cell that starts like a formula.
fn escape_formula(cell: &str) -> Cow<'_, str> {
    if cell.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{cell}").into() } else { cell.into() }
}

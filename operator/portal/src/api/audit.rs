use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, TryStreamExt, stream};
use wicket_authority::{AuditFilter, AuditRecord, Caller, Error};

use super::export::{self, Export, Row};
use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Query};

const EXPORT_PAGE: i64 = 1000;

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
    Ok(export::file("audit", format, all_records(portal, caller, filter)))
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

impl Row for AuditRecord {
    const CSV_HEADER: &str = "id,time,source,actor,action,target,community,address,metadata\n";

    fn cells(&self) -> Vec<String> {
        let Self { id, time, source, actor, action, target, community, address, metadata } = self.clone();
        let [actor, target, community, address] = [actor, target, community, address].map(Option::unwrap_or_default);
        let metadata = serde_json::json!(metadata).to_string();
        vec![id.to_string(), time.to_string(), source, actor, action, target, community, address, metadata]
    }
}

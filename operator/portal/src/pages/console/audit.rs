use askama::Template;
use axum::extract::State;
use axum::response::Response;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use wicket_authority::{AuditFilter, AuditRecord};

use crate::Portal;
use crate::pages::layout::Layout;
use crate::pages::listing::PAGE_SIZE;
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::Query;

#[derive(Template)]
#[template(path = "console/audit.html")]
struct ListPage<'a> {
    layout: &'a Layout,
    form: &'a FilterForm,
    records: Vec<AuditRecord>,
    /// The query strings for the export, the first page and the next page.
    export: String,
    newest: Option<String>,
    older: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct FilterForm {
    actor: String,
    action: String,
    target: String,
    community: String,
    source: String,
    /// Days in UTC, both included.
    from: Option<Date>,
    to: Option<Date>,
    before: Option<i64>,
}

impl FilterForm {
    fn filter(&self) -> AuditFilter {
        let text = |text: &str| Some(text.trim().to_owned());
        AuditFilter {
            actor: text(&self.actor),
            action: text(&self.action),
            target: text(&self.target),
            community: text(&self.community),
            source: text(&self.source),
            since: self.from.and_then(start_of),
            until: self.to.and_then(|day| start_of(day.tomorrow().ok()?)),
            ..AuditFilter::default()
        }
    }

    fn query_before(&self, before: Option<i64>) -> String {
        serde_urlencoded::to_string(Self { before, ..self.clone() }).unwrap_or_default()
    }
}

fn start_of(day: Date) -> Option<Timestamp> {
    day.to_zoned(TimeZone::UTC).ok().map(|start| start.timestamp())
}

fn date_value(day: &Option<Date>) -> String {
    day.map(|day| day.to_string()).unwrap_or_default()
}

pub(super) async fn list(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(form): Query<FilterForm>,
) -> Result<Response> {
    let page_filter = AuditFilter { before: form.before, limit: Some(PAGE_SIZE as i64 + 1), ..form.filter() };
    let mut records = portal.authority.audit_log(&caller, &page_filter).await?;
    let older = records.get(PAGE_SIZE).map(|first| form.query_before(Some(first.id + 1)));
    records.truncate(PAGE_SIZE);
    let export = serde_urlencoded::to_string(form.filter()).unwrap_or_default();
    let newest = form.before.map(|_| form.query_before(None));
    layout.render(ListPage { layout: &layout, form: &form, records, export, newest, older })
}

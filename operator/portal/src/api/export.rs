//! Streams a list as a file of CSV or JSON.

use std::borrow::Cow;

use axum::body::Body;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};
use wicket_authority::Error;

#[derive(Deserialize)]
pub(super) struct Export {
    pub format: Option<Format>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    Csv,
    Json,
}

pub(super) trait Row: Serialize {
    /// With its line break.
    const CSV_HEADER: &'static str;

    fn cells(&self) -> Vec<String>;
}

pub(super) fn file<R: Row>(
    name: &str,
    format: Format,
    rows: impl Stream<Item = Result<R, Error>> + Send + 'static,
) -> Response {
    let (media_type, extension, opening, closing) = match format {
        Format::Csv => ("text/csv; charset=utf-8", "csv", R::CSV_HEADER, ""),
        Format::Json => ("application/json", "json", "[", "\n]\n"),
    };
    let rows = rows.enumerate().map(move |(position, row)| match format {
        Format::Csv => csv_line(&row?.cells()),
        Format::Json => {
            let separator = if position == 0 { "" } else { "," };
            Ok(format!("{separator}\n{}", serde_json::json!(row?)).into_bytes())
        }
    });
    let fixed = |text: &'static str| stream::iter([Ok(text.as_bytes().to_vec())]);
    // An error in the stream breaks the connection, so a truncated file never looks complete.
    let body = Body::from_stream(fixed(opening).chain(rows).chain(fixed(closing)));
    let disposition = format!("attachment; filename=\"{name}.{extension}\"");
    ([(CONTENT_TYPE, media_type), (CONTENT_DISPOSITION, &disposition)], body).into_response()
}

fn csv_line(cells: &[String]) -> Result<Vec<u8>, Error> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let failed = |error: &dyn std::fmt::Display| Error::Internal(format!("writing CSV: {error}"));
    writer.write_record(cells.iter().map(|cell| escape_formula(cell).into_owned())).map_err(|error| failed(&error))?;
    writer.into_inner().map_err(|error| failed(&error))
}

/// Prevents CSV injection: a spreadsheet would run a cell that starts like a formula.
fn escape_formula(cell: &str) -> Cow<'_, str> {
    if cell.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{cell}").into() } else { cell.into() }
}

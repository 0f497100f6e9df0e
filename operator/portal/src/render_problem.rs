//! The middleware that gives a [`Problem`] its body: a page for a browser, and JSON for any other client.

use axum::extract::Request;
use axum::http::header::CONTENT_LENGTH;
use axum::middleware::Next;
use axum::response::Response;
use wicket_link::TraceId;

use crate::headers::new_trace_id;
use crate::pages::error::Navigation;
use crate::problem::Problem;

pub(crate) async fn render_problem(request: Request, next: Next) -> Response {
    let trace_id = request.extensions().get::<TraceId>().cloned().unwrap_or_else(new_trace_id);
    let navigation = request.extensions().get::<Navigation>().cloned();
    let mut response = next.run(request).await;
    let Some(problem) = response.extensions_mut().remove::<Problem>() else { return response };
    let page = navigation.and_then(|navigation| navigation.error_page(&problem, trace_id.as_str()).ok());
    let (rendered, body) = page.unwrap_or_else(|| problem.to_json_response(&trace_id)).into_parts();
    let (mut parts, _) = response.into_parts();
    parts.headers.remove(CONTENT_LENGTH);
    parts.headers.extend(rendered.headers);
    Response::from_parts(parts, body)
}

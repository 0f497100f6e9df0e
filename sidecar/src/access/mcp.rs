//! What a route with `tools` or `OAuth` refuses whoever calls, and the audit records of tool calls.

use http::header::SEC_WEBSOCKET_VERSION;
use wicket_link::Selection;

use super::{Access, audit_event};
use crate::gate::{self, GrantEntry, RequestInfo};
use crate::refusal::Refusal;

impl Access {
    pub(super) fn check_mcp_route(&self, request: &RequestInfo, selection: &Selection) -> Result<(), Refusal> {
        if selection.rules().any(|rule| gate::is_for_mcp(&rule.route)) && request.has_foreign_origin() {
            return Err(Refusal::CrossSite);
        }
        let is_stream = request.is_websocket()
            || request.headers.has(&SEC_WEBSOCKET_VERSION)
            || gate::is_grpc(&request.received.head);
        let unreadable = match selection.has_tools() {
            true if self.forward_auth => "forward auth cannot see a request's body",
            true if is_stream => "it takes no WebSocket and no gRPC",
            _ => return Ok(()),
        };
        Err(Refusal::Forbidden(format!("this route has rules for tools, and {unreadable}")))
    }

    /// Never the arguments. What a caller can repeat at no cost is summed up, as is all that the queue has no room for.
    pub fn audit_tool(&self, request: &RequestInfo, entry: Option<&GrantEntry>, tool: &str, refusal: Option<&Refusal>) {
        let action = if refusal.is_some() { "tool.refused" } else { "tool.called" };
        let mut event = audit_event(action, request, entry, &format!("tool/{tool}"));
        event.metadata.extend(entry.map(|entry| ("credential".to_owned(), entry.credential.to_string())));
        event.metadata.extend(refusal.map(|refusal| ("reason".to_owned(), refusal.to_string())));
        if entry.is_some() && refusal.is_none() {
            self.reports.record_or_aggregate(event);
        } else {
            self.reports.record_aggregated(event);
        }
    }
}

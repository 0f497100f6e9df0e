//! A request on a route with `tools`: its body is read and decided on before the application gets any of it.

use std::time::Duration;

use http::Method as HttpMethod;
use http_body::Body as _;
use wicket_link::Selection;

use super::forward::{forward, open_stream};
use super::{Connection, LogFields};
use crate::access::{self, Caller};
use crate::gate::{Admission, RequestInfo};
use crate::http::RequestBody;
use crate::mcp::{self, MAX_MESSAGE_BYTES, Message, Method};
use crate::refusal::Refusal;
use crate::streams::StreamHandle;
use crate::upstream::{self, Response};

/// The body is held in memory meanwhile.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Call<'a> {
    pub connection: &'a Connection,
    pub request: &'a RequestInfo<'a>,
    pub selection: &'a Selection<'a>,
    pub caller: &'a Caller,
}

impl Call<'_> {
    pub(super) async fn forward(
        &self,
        admission: &mut Admission,
        mut body: RequestBody,
        log: &mut LogFields,
    ) -> Result<Response, Refusal> {
        let Self { connection, request, .. } = *self;
        let stream = open_stream(connection, request, admission)?;
        stream.mark_inspected();
        let message = self.read(&mut body, &stream).await?;
        let method = match message.method.and_then(|method| self.decide(method, admission, &stream)) {
            Ok(method) => method,
            Err(refusal) if request.gate.policy.is_observing() => {
                drop(stream);
                return self.forward_observed(admission, refusal, body, log).await;
            }
            Err(refusal) => {
                log.message_id = Some(Box::new(message.id));
                return Err(refusal);
            }
        };
        admission.filters_tools =
            matches!(method, Method::ListTools | Method::Absent) && !request.gate.policy.is_observing();
        let response = forward(connection, request, admission, body, stream.clone()).await?;
        match method {
            _ if !admission.filters_tools => Ok(response),
            Method::ListTools => upstream::filter_tool_list(response, stream, &connection.peer.account).await,
            _ => upstream::filter_tool_events(response, stream, &connection.peer.account),
        }
    }

    /// Fails only if the caller loses access meanwhile.
    async fn read(&self, body: &mut RequestBody, stream: &StreamHandle) -> Result<Message, Refusal> {
        let headers = self.request.headers;
        let is_post = self.request.method == HttpMethod::POST;
        let read = async {
            let head = mcp::check_head(headers);
            // A body of unknown length may turn out to be empty, as that of a DELETE on HTTP/2 can.
            if is_post || body.size_hint().lower() > 0 {
                head.clone()?;
            }
            let limit = if head.is_ok() { MAX_MESSAGE_BYTES } else { 0 };
            let text = tokio::time::timeout(BODY_TIMEOUT, body.read_ahead(limit, &self.connection.peer.account));
            match text.await.map_err(|_| Refusal::BodyTimeout(BODY_TIMEOUT))? {
                Ok([]) if !is_post => Ok(Message::absent(headers)),
                text => head.and(text).map(|text| Message::read(headers, text)),
            }
        };
        tokio::select! {
            biased;
            refusal = stream.ended() => Err(refusal),
            message = read => Ok(message.unwrap_or_else(Message::refused)),
        }
    }

    fn decide(&self, method: Method, admission: &Admission, stream: &StreamHandle) -> Result<Method, Refusal> {
        let Method::CallTool(tool) = &method else { return Ok(method) };
        let entry = admission.entry.as_deref();
        let decision = self.selection.decide_tool(tool, entry.map(|entry| entry.principal.claims()));
        let decision = decision.map_err(|denial| Refusal::of_tool(tool, denial)).and_then(|()| stream.bind_tool(tool));
        let refusal = decision.as_ref().err().filter(|_| !self.request.gate.policy.is_observing());
        self.connection.worker.service.access.audit_tool(self.request, entry, tool, refusal);
        decision.map(|()| method)
    }

    async fn forward_observed(
        &self,
        admission: &mut Admission,
        refusal: Refusal,
        body: RequestBody,
        log: &mut LogFields,
    ) -> Result<Response, Refusal> {
        let Self { connection, request, selection, caller } = *self;
        let redactions = std::mem::take(&mut admission.redactions);
        *admission = access::admit_refused(request, selection, caller, refusal)?;
        admission.redactions = redactions;
        log.would_refuse = connection.worker.service.record_observed(request, admission);
        forward(connection, request, admission, body, open_stream(connection, request, admission)?).await
    }
}

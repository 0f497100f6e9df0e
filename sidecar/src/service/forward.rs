//! Passes an admitted request to the application.

use super::Connection;
use crate::gate::{self, Admission, RequestInfo};
use crate::http::RequestBody;
use crate::refusal::Refusal;
use crate::streams::StreamHandle;
use crate::upstream::{self, Body, Content, OutboundRequest, Response};

/// Gives the request its place among those that end when they lose access, unless memory is short.
#[inline]
pub fn open_stream(
    connection: &Connection,
    request: &RequestInfo,
    admission: &Admission,
) -> Result<StreamHandle, Refusal> {
    connection.check_budget(admission, request.received.head.version)?;
    Ok(connection.worker.streams.register(request, admission.entry.clone()))
}

pub async fn forward(
    connection: &Connection,
    request: &RequestInfo<'_>,
    admission: &Admission,
    body: RequestBody,
    handle: StreamHandle,
) -> Result<Response, Refusal> {
    let worker = &connection.worker;
    let (outbound, grpc) =
        (OutboundRequest { peer: &connection.peer, request, admission }, gate::is_grpc(&request.received.head));
    let response = if grpc {
        let response = Box::pin(upstream::call_grpc(&worker.grpc_channels, &outbound, body, &handle)).await?;
        response.map(|messages| Body::new(Content::Grpc(messages)))
    } else {
        upstream::exchange(&worker.pool, &outbound, body, &handle).await?
    };
    let (parts, mut body) = response.into_parts();
    body.end_with(handle, &parts.headers, grpc);
    Ok(Response::from_parts(parts, body))
}

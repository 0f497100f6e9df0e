//! Talks to the application: HTTP/2 for gRPC, and HTTP/1.1 for everything else.
//!
//! An HTTP/1.1 exchange runs inside the client's task, with no channel and no second task between the two sockets.

mod body;
mod dial;
mod download;
mod framing;
mod grpc;
mod grpc_upload;
mod head;
mod outbound;
mod pool;
pub mod probes;
mod readiness;
mod receive_buffer;
mod socket;
mod stream;
mod tool_events;
mod tool_filter;
mod upload;

use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::task::Poll;

use http::{Method, StatusCode};

pub use body::{Body, Content, Response};
#[cfg(feature = "fuzzing")]
pub use framing::Framing;
pub use grpc::{GrpcChannels, call_grpc};
pub use head::ResponseHead;
pub use outbound::OutboundRequest;
pub use pool::Pool;
pub use readiness::Readiness;
pub use socket::Socket;
pub use tool_filter::{filter_tool_events, filter_tool_list};
use upload::Upload;

use crate::http::{HeaderLines, RequestBody};
use crate::refusal::Refusal;
use crate::streams::{Side, StreamHandle};
use crate::util::{Throttle, clock};

/// Why an exchange failed.
pub enum ExchangeError {
    Application(io::Error),
    Refused(Refusal),
}

impl From<io::Error> for ExchangeError {
    fn from(error: io::Error) -> Self {
        Self::Application(error)
    }
}

impl ExchangeError {
    fn into_refusal(self, port: u16) -> Refusal {
        match self {
            Self::Application(error) => unavailable(port, error),
            Self::Refused(refusal) => refusal,
        }
    }
}

pub async fn exchange(
    pool: &Arc<Pool>,
    outbound: &OutboundRequest<'_>,
    body: RequestBody,
    handle: &StreamHandle,
) -> Result<Response, Refusal> {
    let (request, port) = (outbound.request, outbound.admission.port);
    let mut upload = Upload::new(outbound, body);
    let replayable = outbound.is_idempotent() && !upload.has_body();
    let mut pooled = pool.take(outbound.destination().pool_key(), !replayable);
    let (socket, head) = loop {
        let reused = pooled.is_some();
        let mut socket = match pooled.take() {
            Some(socket) => socket,
            None => Box::pin(Socket::open(outbound.destination())).await?,
        };
        match send_request(&mut socket, &mut upload, handle).await {
            Ok(head) => break (socket, head),
            // The application closed an idle connection just as it was taken.
            Err(ExchangeError::Application(_))
                if reused && socket.buffer.is_empty() && upload.rewind(outbound, replayable) => {}
            Err(error) => return Err(error.into_refusal(port)),
        }
    };
    if head.response.status() == StatusCode::SWITCHING_PROTOCOLS {
        return Err(unavailable(port, "it switched protocols unasked"));
    }
    Ok(respond(pool, outbound, socket, head, upload, request.method == Method::HEAD))
}

/// Sends a WebSocket's handshake, on a connection of its own.
pub async fn offer_upgrade(
    outbound: &OutboundRequest<'_>,
    head: HeaderLines,
    handle: &StreamHandle,
) -> Result<(Socket, ResponseHead), Refusal> {
    let port = outbound.admission.port;
    let mut socket = Socket::open(outbound.destination()).await?;
    // A relay charges a fixed amount for a client that does not read.
    socket.receive_buffer.limit(socket.stream.tcp());
    let head = send_request(&mut socket, &mut Upload::without_body(head), handle)
        .await
        .map_err(|error| error.into_refusal(port))?;
    Ok((socket, head))
}

/// The answer to a handshake that the application did not accept.
pub fn declined_upgrade(
    pool: &Arc<Pool>,
    outbound: &OutboundRequest<'_>,
    socket: Socket,
    mut head: ResponseHead,
) -> Response {
    head.reusable = false;
    respond(pool, outbound, socket, head, Upload::default(), false)
}

fn respond(
    pool: &Arc<Pool>,
    outbound: &OutboundRequest,
    socket: Socket,
    mut head: ResponseHead,
    upload: Upload,
    is_head_request: bool,
) -> Response {
    outbound.keep_spellings(&mut head);
    let framing = head.framing(is_head_request);
    let idle_millis = outbound.request.gate.rules.upstream_idle_seconds.saturating_mul(1000);
    let reuse = (head.reusable && idle_millis > 0).then(|| (pool.clone(), idle_millis));
    head.response.map(|()| Body::new(Content::from_http1(socket, framing, upload, reuse, &outbound.peer.account)))
}

/// Sends the request while it waits for the response's headers, since an application may answer early.
async fn send_request(
    socket: &mut Socket,
    upload: &mut Upload,
    handle: &StreamHandle,
) -> Result<ResponseHead, ExchangeError> {
    handle.start_response_timer();
    let head = poll_fn(|cx| {
        if let Poll::Ready(refusal) = handle.poll_ended(Side::Response, cx) {
            return Poll::Ready(Err(ExchangeError::Refused(refusal)));
        }
        if upload.advance(cx, &mut socket.stream).map_err(ExchangeError::Refused)? {
            handle.start_response_timer();
        }
        socket.poll_head(cx).map_err(ExchangeError::from)
    })
    .await;
    handle.stop_response_timer();
    head
}

fn unavailable(port: u16, error: impl std::fmt::Display) -> Refusal {
    static LOGGING: Throttle = Throttle::new();
    if LOGGING.is_due(clock::unix_seconds(), 1) {
        tracing::warn!(port, %error, "the application is not answering");
    }
    Refusal::BadGateway
}

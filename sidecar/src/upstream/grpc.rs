//! gRPC calls, which need HTTP/2 on both legs for their trailers and two-way streams.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use http::{Request, Version};
use http_body::Frame;
use hyper::client::conn::http2::{self, SendRequest};
use hyper_util::rt::TokioExecutor;
use parking_lot::Mutex;

use super::{Body, Content, OutboundRequest, Response, dial, unavailable};
use crate::gate::Gate;
use crate::http::{HeaderLines, RequestBody};
use crate::refusal::Refusal;
use crate::streams::{Side, StreamHandle};
use crate::util::budget::Account;
use crate::util::{BoxError, ChargedBytes, boxed_io, footprint};

/// Servers commonly allow 100 streams on a connection. Past their limit, calls would wait behind endless streams.
const CALLS_PER_CONNECTION: usize = 64;
/// For each call. hyper's default is a megabyte, which gains nothing on loopback.
const MAX_SEND_BUFFER: usize = 128 * 1024;

#[derive(Default)]
pub struct GrpcChannels(Mutex<Vec<Channel>>);

#[derive(Clone)]
struct Channel {
    port: u16,
    sender: SendRequest<GrpcRequestBody>,
    /// Cloned for each call, so that its reference count is the number of calls.
    calls: Arc<()>,
}

impl GrpcChannels {
    fn find(&self, port: u16) -> Option<Channel> {
        let has_room = |channel: &&Channel| Arc::strong_count(&channel.calls) <= CALLS_PER_CONNECTION;
        self.0
            .lock()
            .iter()
            .filter(has_room)
            .find(|channel| channel.port == port && !channel.sender.is_closed())
            .cloned()
    }

    async fn open(&self, port: u16) -> Result<Channel, BoxError> {
        let (sender, connection) = http2::Builder::new(TokioExecutor::new())
            .initial_stream_window_size(footprint::UNREAD_RESPONSE as u32)
            .max_send_buf_size(MAX_SEND_BUFFER)
            .handshake(boxed_io(dial(port).await?))
            .await?;
        tokio::spawn(connection);
        let channel = Channel { port, sender, calls: Arc::default() };
        self.0.lock().push(channel.clone());
        Ok(channel)
    }

    /// Keeps those in use, and one for each port.
    pub fn sweep(&self) {
        let mut ports = Vec::new();
        self.0.lock().retain(|channel| {
            let keeps = !channel.sender.is_closed()
                && (Arc::strong_count(&channel.calls) > 1 || !ports.contains(&channel.port));
            ports.extend(keeps.then_some(channel.port));
            keeps
        });
    }
}

/// gRPC has deadlines of its own, and a server may send its headers only with its first message: no time limit here.
pub async fn call_grpc(
    channels: &GrpcChannels,
    outbound: &OutboundRequest<'_>,
    body: RequestBody,
    handle: &StreamHandle,
) -> Result<Response, Refusal> {
    let port = outbound.admission.port;
    let account = outbound.peer.account.clone();
    let _memory = account.charge(footprint::GRPC_CALL);
    let _copied_headers = account.charge(footprint::of_headers(outbound.request.headers.all()));
    let body = GrpcRequestBody { body, gate: outbound.request.gate.clone(), handle: handle.clone(), account };
    let mut grpc_request =
        build(outbound, body).map_err(|_| Refusal::Malformed("the request's address is not valid"))?;
    let send = async {
        if let Some(mut channel) = channels.find(port) {
            match channel.sender.try_send_request(grpc_request).await {
                Ok(response) => return Ok((response, channel.calls)),
                Err(mut error) => grpc_request = error.take_message().ok_or_else(|| error.into_error())?,
            }
        }
        let mut channel = channels.open(port).await?;
        Ok::<_, BoxError>((channel.sender.send_request(grpc_request).await?, channel.calls))
    };
    let (response, call_guard) = tokio::select! {
        biased;
        refusal = handle.ended() => return Err(refusal),
        sent = send => sent.map_err(|error| unavailable(port, error))?,
    };
    Ok(response.map(|body| Body::new(Content::Http2 { body, _call: call_guard, _memory })))
}

fn build(outbound: &OutboundRequest, body: GrpcRequestBody) -> Result<Request<GrpcRequestBody>, http::Error> {
    let (request, mut lines) = (outbound.request, HeaderLines::with_capacity(1024));
    outbound.push_headers(&mut lines, |_| false);
    let target = outbound.query().map_or_else(|| request.path.to_owned(), |query| format!("{}?{query}", request.path));
    let uri = http::Uri::builder().scheme("http").authority(request.host).path_and_query(target).build()?;
    let mut grpc_request = Request::builder().version(Version::HTTP_2).method(request.method).uri(uri).body(body)?;
    *grpc_request.headers_mut() = lines.to_map()?;
    Ok(grpc_request)
}

/// The caller's messages, for as long as it has access.
struct GrpcRequestBody {
    body: RequestBody,
    gate: Arc<Gate>,
    handle: StreamHandle,
    account: Arc<Account>,
}

impl http_body::Body for GrpcRequestBody {
    type Data = ChargedBytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<ChargedBytes>, BoxError>>> {
        if let Poll::Ready(refusal) = self.handle.poll_ended(Side::Request, cx) {
            return Poll::Ready(Some(Err(refusal.into())));
        }
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)).transpose()?;
        let frame = frame.map(|frame| frame.map_data(|data| ChargedBytes::new(data, &self.account)));
        let filter = |trailers| Frame::trailers(self.gate.reserved.filter_trailers(trailers));
        Poll::Ready(frame.map(|frame| Ok(frame.into_trailers().map_or_else(|data| data, filter))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}

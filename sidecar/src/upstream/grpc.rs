//! gRPC calls, which need HTTP/2 on both legs for their trailers and two-way streams.
//!
//! They use h2 itself. hyper's client cannot cancel a call once the response has begun, so a server that stopped reading
//! would keep the messages of callers who have gone.

use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use h2::RecvStream;
use h2::client::{self, SendRequest};
use http::{Request, Version};
use http_body::{Body as _, Frame};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::grpc_upload::GrpcUpload;
use super::stream::{Destination, PoolKey, Stream};
use super::{OutboundRequest, unavailable};
use crate::http::{HeaderLines, MAX_HEADER_LIST_BYTES, RequestBody, Spellings};
use crate::refusal::Refusal;
use crate::streams::StreamHandle;
use crate::util::budget::Charge;
use crate::util::{BoxError, ChargedBytes, footprint};

/// Servers commonly allow 100 streams on a connection. Past their limit, calls would wait behind endless streams.
const CALLS_PER_CONNECTION: usize = 64;
/// For each call. More gains nothing on loopback.
const MAX_SEND_BUFFER: usize = 128 * 1024;
/// Above its limit, commonly 8 KB, a server may end the whole connection. So a call with more metadata has its own.
const MAX_SHARED_METADATA: usize = 8 * 1024;

#[derive(Default)]
pub struct GrpcChannels(Mutex<Vec<Channel>>);

#[derive(Clone)]
struct Channel {
    key: PoolKey,
    sender: SendRequest<ChargedBytes>,
    /// Cloned for each call, so that its reference count is the number of calls.
    calls: Arc<()>,
}

impl Channel {
    async fn open(destination: Destination<'_>) -> Result<Self, BoxError> {
        let (sender, connection) = client::Builder::new()
            .initial_window_size(footprint::UNREAD_RESPONSE as u32)
            // So that calls whose clients do not read cannot hold up the others.
            .initial_connection_window_size((CALLS_PER_CONNECTION * footprint::UNREAD_RESPONSE) as u32)
            .initial_max_send_streams(CALLS_PER_CONNECTION)
            .max_send_buffer_size(MAX_SEND_BUFFER)
            .max_header_list_size(MAX_HEADER_LIST_BYTES)
            .enable_push(false)
            .handshake(Stream::open(destination, true).await?)
            .await?;
        tokio::spawn(connection);
        Ok(Self { key: destination.pool_key(), sender, calls: Arc::default() })
    }

    fn is_closed(&mut self) -> bool {
        matches!(self.sender.poll_ready(&mut Context::from_waker(Waker::noop())), Poll::Ready(Err(_)))
    }
}

impl GrpcChannels {
    fn find(&self, key: PoolKey) -> Option<Channel> {
        self.0.lock().iter_mut().find_map(|channel| {
            let has_room = Arc::strong_count(&channel.calls) <= CALLS_PER_CONNECTION;
            (has_room && channel.key == key && !channel.is_closed()).then(|| channel.clone())
        })
    }

    async fn shared(&self, destination: Destination<'_>) -> Result<Channel, BoxError> {
        if let Some(channel) = self.find(destination.pool_key()) {
            return Ok(channel);
        }
        let channel = Channel::open(destination).await?;
        self.0.lock().push(channel.clone());
        Ok(channel)
    }

    /// Keeps those in use, and one for each port.
    pub fn sweep(&self) {
        let mut keys = Vec::new();
        self.0.lock().retain_mut(|channel| {
            let keeps = !channel.is_closed() && (Arc::strong_count(&channel.calls) > 1 || !keys.contains(&channel.key));
            keys.extend(keeps.then_some(channel.key));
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
) -> Result<http::Response<GrpcResponse>, Refusal> {
    let port = outbound.admission.port;
    let account = outbound.peer.account.clone();
    let _copied_headers = account.charge(footprint::of_headers(outbound.request.headers.all()));
    let head = build_head(outbound).map_err(|_| Refusal::Malformed("the request's address is not valid"))?;
    // As HTTP/2 counts them, and with room for the pseudo-headers.
    let metadata_bytes: usize = head.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + 32).sum();
    let is_shared = metadata_bytes + outbound.request.path.len() + 512 <= MAX_SHARED_METADATA;
    let _memory = account.charge(footprint::GRPC_CALL + if is_shared { 0 } else { footprint::HTTP2 });
    let (_cancel, cancelled) = oneshot::channel();
    let send = async {
        let mut channel = match is_shared {
            true => channels.shared(outbound.destination()).await?,
            false => Channel::open(outbound.destination()).await?,
        };
        let (response, stream) = channel.sender.send_request(head, body.is_end_stream())?;
        let upload = GrpcUpload { body, stream, gate: outbound.request.gate.clone(), account };
        tokio::spawn(upload.run(handle.clone(), cancelled));
        Ok::<_, BoxError>((response.await?, channel.calls))
    };
    let (response, _call) = tokio::select! {
        biased;
        refusal = handle.ended() => return Err(refusal),
        sent = send => sent.map_err(|error| unavailable(port, error))?,
    };
    Ok(response.map(|stream| GrpcResponse { stream, is_past_data: false, _cancel, _call, _memory }))
}

fn build_head(outbound: &OutboundRequest) -> Result<Request<()>, http::Error> {
    let (request, mut lines) = (outbound.request, HeaderLines::with_capacity(1024));
    outbound.push_headers(&mut lines, &mut Spellings::of_names(b""), |_| false);
    let target = outbound.query().map_or_else(|| request.path.to_owned(), |query| format!("{}?{query}", request.path));
    let scheme = if request.gate.upstream_tls.is_some() { "https" } else { "http" };
    let uri = http::Uri::builder().scheme(scheme).authority(request.host).path_and_query(target).build()?;
    let mut head = Request::builder().version(Version::HTTP_2).method(request.method).uri(uri).body(())?;
    *head.headers_mut() = lines.to_map()?;
    Ok(head)
}

/// The application's messages and trailers. Dropping it cancels the call.
pub struct GrpcResponse {
    stream: RecvStream,
    is_past_data: bool,
    _cancel: oneshot::Sender<()>,
    /// Counts the call against its connection.
    _call: Arc<()>,
    _memory: Charge,
}

impl GrpcResponse {
    pub fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, h2::Error>>> {
        if !self.is_past_data {
            if let Some(data) = ready!(self.stream.poll_data(cx)).transpose()? {
                self.stream.flow_control().release_capacity(data.len()).ok();
                return Poll::Ready(Some(Ok(Frame::data(data))));
            }
            self.is_past_data = true;
        }
        Poll::Ready(ready!(self.stream.poll_trailers(cx))?.map(|trailers| Ok(Frame::trailers(trailers))))
    }

    pub fn is_end_stream(&self) -> bool {
        self.stream.is_end_stream()
    }

    /// What has arrived, and has not been passed on.
    pub fn waiting_bytes(&mut self) -> usize {
        self.stream.flow_control().used_capacity()
    }
}

//! Speaks HTTP/1 or HTTP/2 on one connection.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;

use http::{Request, Version};
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpStream;

use super::Tls;
use super::client_stream::ClientStream;
use crate::gate::Received;
use crate::http::{MAX_HEAD_BYTES, MAX_HEADER_LIST_BYTES, RECEIVE_WINDOW, RawHead, RequestBody, UnreadData};
use crate::service::{self, Connection, Exchange, InFlight, Shutdown};
use crate::util::footprint;

/// Room for the request line beside the largest headers.
const MAX_BUFFER: usize = MAX_HEAD_BYTES + 16 * 1024;
const MAX_STREAMS: u32 = 256;
/// Streams that a client opened and reset before the sidecar saw them.
const MAX_RAPID_RESETS: usize = 100;

pub async fn serve(connection: Arc<Connection>, stream: TcpStream, tls: Option<Arc<Tls>>) {
    connection.activity.until(Shutdown::Immediate, pin!(serve_http(stream, &connection, tls))).await;
    connection.activity.forget_task();
}

async fn serve_http(stream: TcpStream, connection: &Arc<Connection>, tls: Option<Arc<Tls>>) -> Option<()> {
    let client = {
        let opening = pin!(ClientStream::open(stream, connection.clone(), tls));
        connection.activity.until(Shutdown::Graceful, opening).await?.ok()?
    };
    let _memory = connection.peer.account.charge(if client.is_http2 { footprint::HTTP2 } else { footprint::HTTP1 });
    let unread_data = client.input.unread_data().cloned();
    let unread_data = unread_data.as_ref();
    let service = service_fn(|request| service::answer(receive(connection, request, unread_data)));
    let ended = if client.is_http2 {
        // Boxed, so that the common connection's task stays small.
        Box::pin(async {
            let served = http2::Builder::new(TokioExecutor::new())
                .max_concurrent_streams(MAX_STREAMS)
                .max_pending_accept_reset_streams(MAX_RAPID_RESETS)
                .max_header_list_size(MAX_HEADER_LIST_BYTES)
                .max_send_buf_size(MAX_BUFFER)
                .initial_connection_window_size(RECEIVE_WINDOW as u32)
                .serve_connection(TokioIo::new(client), service);
            let served = pin!(served);
            let mut driven = pin!(drive(connection, served, |served| served.graceful_shutdown()));
            poll_fn(|cx| {
                unread_data.inspect(|unread_data| unread_data.release_if_drained());
                driven.as_mut().poll(cx)
            })
            .await
        })
        .await
    } else {
        let served = http1::Builder::new()
            .header_read_timeout(None)
            .half_close(client.detects_disconnect())
            .max_buf_size(MAX_BUFFER)
            .allow_multiple_spaces_in_request_line_delimiters(true)
            // `HeadCase` needs heads and bodies in separate slices.
            .writev(true)
            .serve_connection(TokioIo::new(client), service)
            .with_upgrades();
        drive(connection, pin!(served), |served| served.graceful_shutdown()).await
    };
    ended.inspect_err(|error| tracing::debug!(peer = connection.peer.address_text, %error, "a connection failed")).ok()
}

/// Not inlined, so that its caller is. hyper then builds the request's future in place, and does not copy its 2 KB.
#[inline(never)]
fn receive(
    connection: &Arc<Connection>,
    request: Request<Incoming>,
    unread_data: Option<&Arc<UnreadData>>,
) -> Exchange {
    let (mut head, body) = request.into_parts();
    // If the framing has lost track of the requests, nothing vouches for this one's length.
    let untracked = || RawHead { has_conflicting_lengths: true, ..RawHead::default() };
    let raw = match head.version {
        Version::HTTP_2 => RawHead::default(),
        _ => connection.peer.request_heads.lock().pop_front().unwrap_or_else(untracked),
    };
    let upgrade = head.extensions.remove();
    let received = Received { target: raw.unmask(&head.uri), head, raw };
    let in_flight = InFlight::new(connection.clone(), &received);
    Exchange { in_flight, received, body: RequestBody::new(body, unread_data), upgrade }
}

async fn drive<F: Future>(connection: &Connection, mut served: Pin<&mut F>, finish: fn(Pin<&mut F>)) -> F::Output {
    if let Some(ended) = connection.activity.until(Shutdown::Graceful, served.as_mut()).await {
        return ended;
    }
    finish(served.as_mut());
    served.await
}

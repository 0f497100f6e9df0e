//! HTTP/2: hyper's client, single frames for what a well-behaved client never sends, and a gRPC application.

use std::convert::Infallible;

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{Request, Response};
use http_body::Frame as BodyFrame;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Incoming;
use hyper::client::conn::http2::{SendRequest, handshake};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use super::Harness;

const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
pub const GOAWAY: u8 = 7;
const SETTINGS: u8 = 4;
const WINDOW_UPDATE: u8 = 8;
const ACK: u8 = 1;
const END_STREAM_AND_HEADERS: u8 = 5;
const CANCEL: u32 = 8;

pub type Body = UnsyncBoxBody<Bytes, Infallible>;

pub async fn client(harness: &Harness) -> SendRequest<Body> {
    let (sender, connection) = handshake(TokioExecutor::new(), TokioIo::new(harness.connect().await)).await.unwrap();
    tokio::spawn(connection);
    sender
}

/// A body that ends when its sender is dropped.
pub fn open_body() -> (mpsc::UnboundedSender<Bytes>, Body) {
    let (sender, mut receiver) = mpsc::unbounded_channel();
    let frames = futures_util::stream::poll_fn(move |cx| {
        receiver.poll_recv(cx).map(|data| data.map(|data| Ok(BodyFrame::data(data))))
    });
    (sender, StreamBody::new(frames).boxed_unsync())
}

pub async fn read_data(body: &mut Incoming) -> Bytes {
    body.frame().await.unwrap().unwrap().into_data().unwrap()
}

/// Both ends of a call that has reached the application, which has not answered yet.
pub struct GrpcCall {
    pub client_sends: mpsc::UnboundedSender<Bytes>,
    pub client_gets: JoinHandle<hyper::Result<Response<Incoming>>>,
    pub application_gets: Incoming,
    pub application_answers: oneshot::Sender<Response<Body>>,
}

impl GrpcCall {
    pub async fn start(harness: &Harness) -> Self {
        let (client_sends, body) = open_body();
        let request = Request::post("http://chat.example/private")
            .header(CONTENT_TYPE, "application/grpc")
            .header("authorization", "Bearer any-token");
        let mut client = client(harness).await;
        let client_gets = tokio::spawn(async move { client.send_request(request.body(body).unwrap()).await });

        let (stream, _) = harness.application.accept().await.unwrap();
        let (arrived, mut arrivals) = mpsc::unbounded_channel();
        let service = service_fn(move |request: Request<Incoming>| {
            let (answer, answered) = oneshot::channel();
            arrived.send((request.into_body(), answer)).unwrap();
            answered
        });
        let server = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
        tokio::spawn(server.serve_connection(TokioIo::new(stream), service));
        let (application_gets, application_answers) = arrivals.recv().await.unwrap();
        Self { client_sends, client_gets, application_gets, application_answers }
    }
}

#[derive(Debug, PartialEq)]
pub struct Frame {
    pub kind: u8,
    flags: u8,
    stream: u32,
    pub payload: Vec<u8>,
}

impl Frame {
    /// `GET /`, on the client's `nth` stream, counted from 1.
    pub fn request(nth: u32) -> Self {
        // HPACK: the method, scheme and path from the static table, and a literal authority.
        let payload = b"\x82\x86\x84\x01\x0cchat.example".to_vec();
        Self { kind: HEADERS, flags: END_STREAM_AND_HEADERS, stream: 2 * nth - 1, payload }
    }

    pub fn cancel(nth: u32) -> Self {
        Self::reset(nth, CANCEL)
    }

    pub fn reset(nth: u32, code: u32) -> Self {
        Self { kind: RST_STREAM, flags: 0, stream: 2 * nth - 1, payload: code.to_be_bytes().to_vec() }
    }

    pub fn is_status_200(&self) -> bool {
        self.kind == HEADERS && self.payload.first() == Some(&0x88)
    }

    fn settings(flags: u8) -> Self {
        Self { kind: SETTINGS, flags, stream: 0, payload: Vec::new() }
    }

    fn encode(self) -> Vec<u8> {
        let length = u32::try_from(self.payload.len()).unwrap().to_be_bytes();
        [&length[1..], &[self.kind, self.flags], &self.stream.to_be_bytes(), &self.payload].concat()
    }
}

pub struct FrameClient(pub TcpStream);

impl FrameClient {
    pub async fn connect(harness: &Harness) -> Self {
        let mut client = Self(harness.connect().await);
        client.0.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await.unwrap();
        client.send([Frame::settings(0)]).await;
        assert_eq!(client.read_any().await.kind, SETTINGS);
        client.send([Frame::settings(ACK)]).await;
        client
    }

    /// In one write, so that the sidecar reads them together.
    pub async fn send(&mut self, frames: impl IntoIterator<Item = Frame>) {
        let bytes: Vec<u8> = frames.into_iter().flat_map(Frame::encode).collect();
        self.0.write_all(&bytes).await.unwrap();
    }

    /// The next frame that is not about settings or flow control.
    pub async fn read(&mut self) -> Frame {
        loop {
            let frame = self.read_any().await;
            if !matches!(frame.kind, SETTINGS | WINDOW_UPDATE) {
                return frame;
            }
        }
    }

    /// Returns once the sidecar has closed the connection.
    pub async fn read_to_end(mut self) {
        self.0.read_to_end(&mut Vec::new()).await.unwrap();
    }

    async fn read_any(&mut self) -> Frame {
        let mut length = [0; 4];
        self.0.read_exact(&mut length[1..]).await.unwrap();
        let (kind, flags) = (self.0.read_u8().await.unwrap(), self.0.read_u8().await.unwrap());
        let stream = self.0.read_u32().await.unwrap();
        let mut payload = vec![0; u32::from_be_bytes(length) as usize];
        self.0.read_exact(&mut payload).await.unwrap();
        Frame { kind, flags, stream, payload }
    }
}

//! A whole sidecar on loopback sockets, with a clock that stands still until the test advances it.
//!
//! Everything runs on one thread. Since no time passes while a test waits for a socket, a busy machine changes nothing.

mod clock;
pub mod http1;
pub mod http2;
mod operator;
pub mod websocket;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

use clock::FrozenClock;
pub use clock::run;
pub use operator::GATEWAY_TOKEN;

use crate::{Options, Sidecar, listen};

/// The header line of a caller whom the operator knows.
pub const AUTHORIZATION: &str = "authorization: Bearer any-token\r\n";

/// `/private` needs a credential, `/socket` needs a gateway token, and every other path is public. `/mcp` has `tools`.
pub struct Harness {
    pub sidecar: Arc<Sidecar>,
    /// Where the sidecar forwards to. The test plays the application, or calls [`Self::answer_all_requests`].
    pub application: Arc<TcpListener>,
    address: SocketAddr,
    clock: FrozenClock,
}

impl Harness {
    pub async fn start() -> Self {
        Self::with_options(Options::default()).await
    }

    pub async fn with_options(options: Options) -> Self {
        let clock = FrozenClock::new();
        let bind = || listen((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let (listener, application) = (bind(), bind());
        let rules = json!({
            "urls": ["http://chat.example"],
            "port": application.local_addr().unwrap().port(),
            "routes": [
                {"path": "/private"},
                {"path": "/socket", "auth": ["GatewayToken"], "firstMessage": true},
                {"path": "/mcp", "public": true, "tools": [{"names": ["*"]}]},
                {"path": "/**", "public": true},
            ],
        });
        let sidecar = Arc::new(Sidecar::start("chat/chat".parse().unwrap(), operator::start(rules), options));
        sidecar.ready().await;
        let (address, serving) = (listener.local_addr().unwrap(), sidecar.clone());
        tokio::spawn(async move { serving.serve(listener, CancellationToken::new()).await });
        Self { sidecar, application: Arc::new(application), address, clock }
    }

    /// Lets `time` pass. Every timer on the way fires in order, the operator's heartbeats included.
    pub async fn advance(&mut self, time: Duration) {
        self.clock.advance(time).await;
    }

    pub async fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        stream
    }

    /// The status that `request` gets on a new HTTP/1 connection.
    pub async fn status_of(&self, request: &str) -> u16 {
        http1::exchange(&mut self.connect().await, request).await
    }

    /// Returns once the sidecar has read what was sent to it so far, by making a request that it answers itself.
    pub async fn sync(&self) {
        assert_eq!(self.status_of(&http1::get("/private", "")).await, 401);
    }

    /// The application's end of the next forwarded HTTP/1 request, with the head already read.
    pub async fn accept_request(&self) -> TcpStream {
        let (mut stream, _) = self.application.accept().await.unwrap();
        http1::read_head(&mut stream).await;
        stream
    }

    /// From now on, the application answers 200 to every HTTP/1 request.
    pub fn answer_all_requests(&self) {
        let application = self.application.clone();
        tokio::spawn(async move {
            loop {
                let (mut stream, _) = application.accept().await.unwrap();
                tokio::spawn(async move {
                    http1::read_head(&mut stream).await;
                    http1::send(&mut stream, http1::OK).await;
                    // Closing with a body unread would reset the connection.
                    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.ok();
                });
            }
        });
    }

    /// Runs the other tasks until `condition` holds. No time passes.
    pub async fn until(&self, condition: impl Fn(&Sidecar) -> bool) {
        while !condition(&self.sidecar) {
            tokio::task::yield_now().await;
        }
    }
}

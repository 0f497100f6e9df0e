//! Serves a router, with the time limits that axum's own server lacks.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::ConnectInfo;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

const HEADER_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_HEADER_BYTES: usize = 64 * 1024;

type Tls = Arc<dyn Fn() -> Option<Arc<ServerConfig>> + Send + Sync>;

/// Opens a listener, and names the address in its error.
pub fn bind(address: SocketAddr) -> Result<TcpListener> {
    wicket_sidecar::listen(address).with_context(|| format!("cannot listen on {address}"))
}

#[derive(Clone, Default)]
pub struct Server {
    stop: CancellationToken,
    tasks: TaskTracker,
}

impl Server {
    pub fn serve(&self, listener: TcpListener, router: Router) {
        self.tasks.spawn(self.stop.clone().run_until_cancelled_owned(self.clone().accept(listener, router, None)));
    }

    /// Calls `tls` for each connection, so that a renewed certificate is used.
    pub fn serve_tls(
        &self,
        listener: TcpListener,
        router: Router,
        tls: impl Fn() -> Option<Arc<ServerConfig>> + Send + Sync + 'static,
    ) {
        let accept = self.clone().accept(listener, router, Some(Arc::new(tls)));
        self.tasks.spawn(self.stop.clone().run_until_cancelled_owned(accept));
    }

    /// Waits for the requests in flight, but no longer than `grace`.
    pub async fn stop(&self, grace: Duration) {
        self.stop.cancel();
        self.tasks.close();
        drop(timeout(grace, self.tasks.wait()).await);
    }

    async fn accept(self, listener: TcpListener, router: Router, tls: Option<Tls>) {
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => {
                    self.tasks.spawn(handle_connection(stream, peer, router.clone(), tls.clone(), self.stop.clone()));
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

async fn handle_connection(
    stream: TcpStream,
    peer: SocketAddr,
    router: Router,
    tls: Option<Tls>,
    stop: CancellationToken,
) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    timeout(HEADER_TIMEOUT, stream.readable()).await.ok()?.ok()?;
    let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
    match tls {
        Some(config) => {
            let stream = timeout(HEADER_TIMEOUT, TlsAcceptor::from(config()?).accept(stream)).await.ok()?.ok()?;
            serve_connection(stream, peer, router, stop).await;
        }
        None => serve_connection(stream, peer, router, stop).await,
    }
    Some(())
}

pub async fn serve_connection(
    io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: SocketAddr,
    router: Router,
    stop: CancellationToken,
) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        router.call(request)
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MAX_HEADER_BYTES);
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(HEADER_TIMEOUT)
        .max_header_list_size(MAX_HEADER_BYTES as u32);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(io), service));
    if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        drop(connection.await);
    }
}

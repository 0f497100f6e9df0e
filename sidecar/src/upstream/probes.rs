//! Runs the application's probes as the kubelet would, since capture keeps the kubelet from its port.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, CONTENT_TYPE, HOST, LOCATION, TE, USER_AGENT};
use http::{HeaderName, HeaderValue, Request, Response, StatusCode};
use http_body_util::{BodyExt, Empty, Full, Limited};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::TokioExecutor;
use rustls::pki_types::ServerName;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use wicket_link::{Probe, ProbeTarget};

use super::dial::dial;
use crate::util::tls_client::{self, Trust};
use crate::util::{BoxError, Io, boxed_io};

const MAX_REDIRECTS: usize = 10;
/// A `HealthCheckResponse` with the status `SERVING`, after gRPC's five bytes of framing.
const SERVING: &[u8] = b"\0\0\0\0\x02\x08\x01";

/// The status alone, since anyone who can reach the pod can ask.
pub async fn run(probe: &Probe) -> StatusCode {
    let outcome = async {
        match &probe.target {
            ProbeTarget::Tcp => Ok(dial(probe.port).await.map(drop)?),
            ProbeTarget::Http { path, tls, headers } => http(probe.port, path, *tls, headers).await,
            ProbeTarget::Grpc { service } => grpc(probe.port, service.as_deref().unwrap_or_default()).await,
        }
    };
    let time_limit = Duration::from_secs(probe.timeout_seconds.max(1).into());
    match timeout(time_limit, outcome).await.unwrap_or_else(|_| Err("it timed out".into())) {
        Ok(()) => StatusCode::OK,
        Err(error) => {
            tracing::info!(probe = probe.name, %error, "the application's probe failed");
            StatusCode::SERVICE_UNAVAILABLE
        }
    }
}

/// The kubelet follows redirects on the same host, and counts one to elsewhere as success.
async fn http(port: u16, path: &str, tls: bool, headers: &[(String, String)]) -> Result<(), BoxError> {
    let mut path = format!("/{}", path.strip_prefix('/').unwrap_or(path));
    for _ in 0..MAX_REDIRECTS {
        let mut request = Request::get(&path).body(Empty::new())?;
        for (name, value) in headers {
            request.headers_mut().append(HeaderName::try_from(name)?, value.parse()?);
        }
        request.headers_mut().entry(HOST).or_insert(format!("localhost:{port}").parse()?);
        request.headers_mut().entry(USER_AGENT).or_insert(HeaderValue::from_static("kube-probe/wicket"));
        request.headers_mut().entry(ACCEPT).or_insert(HeaderValue::from_static("*/*"));
        let origin = format!("{}://{}", if tls { "https" } else { "http" }, request.headers()[HOST].to_str()?);

        let stream = dial(port).await?;
        let response = if tls { send(encrypt(stream).await?, request).await? } else { send(stream, request).await? };
        let location = response.headers().get(LOCATION).and_then(|location| location.to_str().ok());
        let location = location.map(|location| location.strip_prefix(&origin).unwrap_or(location));
        match (response.status().as_u16(), location.filter(|next| next.starts_with('/') && !next.starts_with("//"))) {
            (301..=303 | 307 | 308, Some(next)) => path = next.to_owned(),
            (200..400, _) => return Ok(()),
            (status, _) => return Err(format!("it answered {status}").into()),
        }
    }
    Err("it redirects without end".into())
}

async fn send(stream: impl Io, request: Request<Empty<Bytes>>) -> Result<Response<()>, BoxError> {
    let (mut sender, connection) = http1::handshake(boxed_io(stream)).await?;
    let _driver = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(connection));
    Ok(sender.send_request(request).await?.map(drop))
}

async fn grpc(port: u16, service: &str) -> Result<(), BoxError> {
    // A `HealthCheckRequest`: field 1, a varint length, the name.
    let (mut message, mut length) = (vec![0x0a], service.len());
    while length >= 0x80 {
        message.push(length as u8 | 0x80);
        length >>= 7;
    }
    message.push(length as u8);
    message.extend(service.bytes());
    let framed = [&[0][..], &u32::try_from(message.len())?.to_be_bytes(), &message].concat();
    let request = Request::post(format!("http://localhost:{port}/grpc.health.v1.Health/Check"))
        .header(CONTENT_TYPE, "application/grpc")
        .header(TE, "trailers")
        .body(Full::<Bytes>::from(framed))?;

    let (mut sender, connection) = http2::handshake(TokioExecutor::new(), boxed_io(dial(port).await?)).await?;
    tokio::spawn(connection);
    let reply = Limited::new(sender.send_request(request).await?.into_body(), 1024).collect().await?;
    let succeeded =
        reply.trailers().and_then(|trailers| trailers.get("grpc-status")).is_some_and(|status| status == "0");
    if succeeded && reply.to_bytes() == SERVING { Ok(()) } else { Err("it is not serving".into()) }
}

/// The kubelet checks no certificate either, and this connection never leaves the pod.
async fn encrypt(stream: impl Io) -> Result<impl Io, BoxError> {
    let connector = TlsConnector::from(Arc::new(tls_client::config(Trust::Any)?));
    Ok(connector.connect(ServerName::try_from("localhost")?, stream).await?)
}

//! An open WebSocket.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use serde::Deserialize;
use serde_json::json;
use tokio::io::{AsyncRead, AsyncWriteExt};
use tokio::time::timeout;
use wicket_link::CredentialKind;
use wicket_link::protocol::GatewayToken;

use super::frames::{self, TEXT, Towards};
use super::pipe::{Intercept, Pipe, Stop, read_more};
use crate::grants::{Asker, Holder};
use crate::reply::Refusal;
use crate::server::Connection;
use crate::streams::Hold;
use crate::upstream::Socket;
use crate::{Io, clock, secret};

/// For the frame under way to pass, before the socket is closed without a word.
const LAST_FRAME: Duration = Duration::from_millis(250);
/// Closing a socket with unread bytes resets it, which can destroy the close frame.
const LINGER: Duration = Duration::from_millis(500);

pub struct Relay {
    pub connection: Arc<Connection>,
    pub hold: Hold,
    pub address: IpAddr,
    pub refreshes_tokens: bool,
}

impl Relay {
    /// `early` is what the client has already sent.
    pub async fn run(self, client: impl Io, early: BytesMut, application: Socket) {
        let Socket { stream: mut application, buffer, .. } = application;
        let (mut from_client, mut to_client) = tokio::io::split(client);
        let (mut from_application, mut to_application) = application.split();
        let mut up = Pipe::new(early, self.refreshes_tokens.then_some(refresh_request as Intercept));
        let mut down = Pipe::new(buffer, None);
        let refusal = loop {
            let stop = tokio::select! {
                biased;
                refusal = self.hold.ended() => break refusal,
                () = self.connection.worker.stop.cancelled() => break Refusal::ShuttingDown,
                stop = up.run(&mut from_client, &mut to_application) => stop,
                _ = down.run(&mut from_application, &mut to_client) => {
                    timeout(LINGER, to_client.shutdown()).await.ok();
                    return linger(&mut from_client).await;
                }
            };
            let Ok(Stop::Intercepted(jwt)) = stop else {
                // The application's last words, such as its close frame, still go through.
                to_application.shutdown().await.ok();
                timeout(LINGER, down.run(&mut from_application, &mut to_client)).await.ok();
                return;
            };
            let reply = match Box::pin(self.refresh(&jwt)).await {
                _ if !down.can_insert() => break Refusal::Malformed("the client does not read its messages"),
                Ok(new) => {
                    json!({"type": "gateway_token_refreshed", "token": new.gateway_token, "expiresAt": new.expires_at})
                }
                Err(refusal) if refusal.is_about_access() => break refusal,
                Err(refusal) => json!({"type": "gateway_token_refresh_failed", "error": refusal.to_string()}),
            };
            down.insert(frames::encode(TEXT, reply.to_string().as_bytes(), Towards::Client));
        };
        let close = |towards| frames::close(refusal.close_code(), &refusal.to_string(), towards);
        let (for_client, for_application) = (close(Towards::Client), close(Towards::Application));
        let finished = futures_util::future::join(
            down.finish(&mut from_application, &mut to_client, &for_client),
            up.finish(&mut from_client, &mut to_application, &for_application),
        );
        Box::pin(timeout(LAST_FRAME, finished)).await.ok();
        linger(&mut from_client).await;
    }

    /// Earns a new gateway token with an access token of the same Member, and lets the socket rest on that.
    async fn refresh(&self, jwt: &str) -> Result<GatewayToken, Refusal> {
        let shared = &self.connection.worker.shared;
        let (gate, now) = (shared.gate.load_full().ok_or(Refusal::Closed)?, clock::unix_seconds());
        let access = shared.grant(&gate, secret::digest(jwt.as_bytes()), Asker::Caller(self.address), now).await?;
        let community = |holder: &Holder| holder.community.as_ref().map(|community| community.id.clone());
        let is_same = self.hold.entry().is_some_and(|held| {
            held.holder.member.id == access.holder.member.id && community(&held.holder) == community(&access.holder)
        });
        if access.holder.kind != CredentialKind::AccessToken || !is_same {
            return Err(Refusal::Forbidden("jwt must be an access token of this socket's Member".to_owned()));
        }
        let token = shared.issue_gateway_token(&access, self.address).await?;
        let digest = secret::digest(token.gateway_token.as_bytes());
        self.hold.rest_on(shared.grant(&gate, digest, Asker::Sidecar, now).await?)?;
        Ok(token)
    }
}

/// Closes a socket that never reached the application.
pub async fn turn_away(mut client: impl Io, refusal: &Refusal) {
    let close = frames::close(refusal.close_code(), &refusal.to_string(), Towards::Client);
    let closing = async { client.write_all(&close).await.and(client.shutdown().await) };
    timeout(LINGER, closing).await.ok();
    linger(&mut client).await;
}

async fn linger(client: &mut (impl AsyncRead + Unpin)) {
    let discard = async { while let Ok(true) = read_more(client, &mut BytesMut::new()).await {} };
    timeout(LINGER, discard).await.ok();
}

fn refresh_request(text: &[u8]) -> Option<String> {
    #[derive(Deserialize)]
    struct Message<'a> {
        r#type: &'a str,
        #[serde(default)]
        jwt: String,
    }
    let message: Message = serde_json::from_slice(text).ok()?;
    (message.r#type == "refresh_gateway_token").then_some(message.jwt)
}

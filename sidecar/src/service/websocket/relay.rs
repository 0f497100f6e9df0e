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

use super::frames::{self, Recipient, TEXT};
use super::pipe::{Intercept, Outcome, Pipe, read_more};
use crate::access::is_for_another_gate;
use crate::gate::Principal;
use crate::grants::LookupKind;
use crate::refusal::Refusal;
use crate::service::Connection;
use crate::streams::StreamHandle;
use crate::upstream::Socket;
use crate::util::Io;

/// For the frame under way to pass, before the socket is closed without a close frame.
const LAST_FRAME_TIMEOUT: Duration = Duration::from_millis(250);
/// Closing a socket with unread bytes resets it, which can destroy the close frame.
const LINGER: Duration = Duration::from_millis(500);

pub struct Relay {
    pub connection: Arc<Connection>,
    pub handle: StreamHandle,
    pub address: IpAddr,
    pub refreshes_tokens: bool,
}

impl Relay {
    /// `client_input` is what the client has already sent.
    pub async fn run(self, client: impl Io, client_input: BytesMut, application: Socket) {
        let Socket { stream: mut application, buffer, .. } = application;
        let _memory = self.connection.peer.account.charge(application.footprint());
        let (mut from_client, mut to_client) = tokio::io::split(client);
        let (mut from_application, mut to_application) = application.split();
        let mut inbound = Pipe::new(client_input, self.refreshes_tokens.then_some(refresh_request as Intercept));
        // The client's socket is charged for the other direction.
        inbound.charge_to(&self.connection.peer.account);
        let mut outbound = Pipe::new(buffer, None);
        let refusal = loop {
            let outcome = tokio::select! {
                biased;
                refusal = self.handle.ended() => break refusal,
                () = self.connection.worker.stop.cancelled() => break Refusal::ShuttingDown,
                outcome = inbound.run(&mut from_client, &mut to_application) => outcome,
                _ = outbound.run(&mut from_application, &mut to_client) => {
                    timeout(LINGER, to_client.shutdown()).await.ok();
                    return linger(&mut from_client).await;
                }
            };
            let Ok(Outcome::Intercepted(jwt)) = outcome else {
                // The application's last frames, such as its close frame, still go through.
                to_application.shutdown().await.ok();
                timeout(LINGER, outbound.run(&mut from_application, &mut to_client)).await.ok();
                return;
            };
            let reply = match Box::pin(self.refresh(&jwt)).await {
                _ if !outbound.can_insert() => break Refusal::Malformed("the client does not read its messages"),
                Ok(new) => {
                    json!({"type": "gateway_token_refreshed", "token": new.gateway_token, "expiresAt": new.expires_at})
                }
                Err(refusal) if refusal.is_access_denied() && !self.is_observed() => break refusal,
                Err(refusal) => json!({"type": "gateway_token_refresh_failed", "error": refusal.to_string()}),
            };
            outbound.insert(frames::encode(TEXT, reply.to_string().as_bytes(), Recipient::Client));
        };
        let close = |recipient| frames::close(refusal.close_code(), &refusal.to_string(), recipient);
        let (for_client, for_application) = (close(Recipient::Client), close(Recipient::Application));
        let finished = futures_util::future::join(
            outbound.finish(&mut from_application, &mut to_client, &for_client),
            inbound.finish(&mut from_client, &mut to_application, &for_application),
        );
        Box::pin(timeout(LAST_FRAME_TIMEOUT, finished)).await.ok();
        linger(&mut from_client).await;
    }

    fn is_observed(&self) -> bool {
        self.connection.worker.service.gate.get().is_some_and(|gate| gate.policy.is_observing())
    }

    /// Exchanges an access token of the same Member for a new gateway token, and moves the socket to that.
    async fn refresh(&self, jwt: &str) -> Result<GatewayToken, Refusal> {
        let service = &self.connection.worker.service;
        let gate = service.gate.get().ok_or(Refusal::GateClosed)?;
        let access = match service.access.resolve_token(&gate, jwt, LookupKind::Required(self.address)).await {
            Err(refusal) if refusal.is_access_denied() && is_for_another_gate(jwt, &gate.key) => {
                let advice = format!("jwt has the wrong audience: ask for an access token with gate={}", gate.key);
                return Err(Refusal::Forbidden(advice));
            }
            verdict => verdict?,
        };
        let community = |principal: &Principal| principal.community.as_ref().map(|community| community.id.clone());
        let is_same = self.handle.entry().is_some_and(|current| {
            current.principal.member.id == access.principal.member.id
                && community(&current.principal) == community(&access.principal)
        });
        if access.principal.kind != CredentialKind::AccessToken || !is_same {
            return Err(Refusal::Forbidden("jwt must be an access token of this socket's Member".to_owned()));
        }
        let token = service.auth.issue_gateway_token(&access, self.address).await?;
        let entry = service.access.resolve_token(&gate, &token.gateway_token, LookupKind::Internal).await?;
        let replaced = self.handle.entry().filter(|old| old.principal.kind == CredentialKind::GatewayToken);
        self.handle.replace_entry(entry)?;
        // Only now, or the revocation would close this socket too.
        if let Some(old) = replaced.filter(|old| gate.rules.gateway_token.revoke_on_refresh && !old.is_static)
            && let Err(refusal) = service.auth.revoke_gateway_token(&old, self.address).await
        {
            // The client is told that the refresh failed, so the socket goes back to the token that it has.
            self.handle.replace_entry(old)?;
            return Err(refusal);
        }
        Ok(token)
    }
}

/// Closes a socket that never reached the application.
pub async fn reject(mut client: impl Io, refusal: &Refusal) {
    let close = frames::close(refusal.close_code(), &refusal.to_string(), Recipient::Client);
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

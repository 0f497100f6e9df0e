//! Applications' own audit events, from a NATS subject.

use anyhow::{Context, Result};
use async_nats::{ConnectOptions, ServerAddr};
use futures_util::StreamExt;
use secrecy::{ExposeSecret, SecretString};
use wicket_authority::{Authority, Error};
use wicket_link::ApplicationEvent;
use wicket_link::protocol::ReportedEvent;

const MAX_EVENT_BYTES: usize = 16 * 1024;
/// Replicas share the subscription, so that each event is recorded once.
const QUEUE_GROUP: &str = "wicket";

#[derive(clap::Args)]
#[group(id = "nats")]
pub struct Args {
    /// A NATS server to take applications' audit events from, with any user and password or token
    #[arg(long, env = "WICKET_NATS_URL", hide_env_values = true, value_name = "URL")]
    nats_url: Option<SecretString>,
    /// The subject that they are published on
    #[arg(long, env = "WICKET_NATS_SUBJECT", value_name = "SUBJECT", default_value = "wicket.audit")]
    nats_subject: String,
}

impl Args {
    pub async fn consume_events(&self, authority: &Authority) -> Result<()> {
        let Some(url) = &self.nats_url else { return Ok(()) };
        let server: ServerAddr =
            url.expose_secret().trim().parse().ok().context("--nats-url is not like nats://host:4222")?;
        let options = match (server.username(), server.password()) {
            (Some(user), Some(password)) => ConnectOptions::with_user_and_password(decode(user), decode(password)),
            (Some(token), None) => ConnectOptions::with_token(decode(token)),
            _ => ConnectOptions::new(),
        };
        let options = options
            .name("wicket")
            .retry_on_initial_connect()
            .event_callback(async |event| tracing::info!("NATS: {event}"));
        let client = options.connect(server).await.context("cannot use NATS")?;
        let mut messages = client.queue_subscribe(self.nats_subject.clone(), QUEUE_GROUP.to_owned()).await?;
        while let Some(message) = messages.next().await {
            let outcome = record(authority, &message.subject, &message.payload).await;
            if let Err(problem) = &outcome {
                tracing::warn!(subject = %message.subject, "dropped an audit event: {problem}");
            }
            if let Some(inbox) = message.reply {
                let answer = serde_json::json!({"recorded": outcome.is_ok(), "error": outcome.err()});
                if let Err(error) = client.publish(inbox, answer.to_string().into()).await {
                    tracing::warn!(%error, "could not acknowledge an audit event");
                }
            }
        }
        Ok(())
    }
}

async fn record(authority: &Authority, subject: &str, payload: &[u8]) -> Result<(), String> {
    if payload.len() > MAX_EVENT_BYTES {
        return Err(format!("an event has at most {MAX_EVENT_BYTES} bytes"));
    }
    // The parser's own message could quote the event, which would then be logged.
    let event = serde_json::from_slice::<ApplicationEvent>(payload).ok().filter(|event| !event.action.is_empty());
    let event: ReportedEvent = event
        .ok_or(
            "an event is a JSON object with an action. Its metadata is an object, and its other fields text or numbers",
        )?
        .into();
    loop {
        match authority.record_from_nats(subject, &event).await {
            // The NATS client buffers later events meanwhile.
            Err(Error::Unavailable(_)) => tokio::time::sleep(super::RETRY).await,
            outcome => return outcome.map_err(|error| error.to_string()),
        }
    }
}

fn decode(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned()
}

//! Tells a webhook of new requests. Any replica may, so each first claims the request in the database.

use std::time::Duration;

use secrecy::ExposeSecret;
use serde_json::{Value, json};

use crate::authority::Authority;
use crate::idp::Webhook;
use crate::model::clock::MINUTE;
use crate::model::{AccessRequest, Result, duration_text};

/// Slack takes about one message a second.
const INTERVAL: Duration = Duration::from_secs(1);
const RETRY_AFTER: Duration = MINUTE;

impl Authority {
    pub(crate) async fn run_access_notifications(&self) {
        while self.settings.access_webhook_url.is_some() {
            tokio::time::sleep(INTERVAL).await;
            if let Err(error) = self.send_access_notification().await {
                self.report_failure("telling the webhook of an access request", &error).await;
            }
        }
    }

    /// Sends the one that is longest due, if any. A failure is tried again for as long as the request waits.
    pub async fn send_access_notification(&self) -> Result<()> {
        let Some(url) = &self.settings.access_webhook_url else { return Ok(()) };
        if self.store.read()?.next_access_notification().await?.is_none() {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        let Some(request) = tx.next_access_notification().await? else { return Ok(()) };
        let retry_at = tx.now + RETRY_AFTER;
        tx.set_access_notification(&request.name, Some(retry_at)).await?;
        tx.commit().await?;

        Webhook(url.expose_secret()).post(&message(&request, &self.settings.portal_url)).await?;
        let mut tx = self.store.write().await?;
        tx.set_access_notification(&request.name, None).await?;
        tx.commit().await
    }
}

/// Slack reads `<!channel>` and `<URL|text>` even with markup off, unless they are escaped.
fn message(request: &AccessRequest, portal_url: &str) -> Value {
    let (member, policy, duration) = (&request.member, &request.policy, duration_text(request.duration));
    let text = format!(
        "{member} asks for {policy} for {duration}. Decide at {portal_url}/access/requests/{}\nReason: {}",
        request.name,
        request.reason.trim()
    );
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    json!({"text": text, "mrkdwn": false, "unfurl_links": false, "unfurl_media": false})
}

//! Posts JSON to an address that is itself a secret, so no error names it.

use super::http::Http;
use crate::model::{Error, Result};

pub(crate) struct Webhook<'a>(pub &'a str);

impl Webhook<'_> {
    pub async fn post(&self, message: &serde_json::Value) -> Result<()> {
        let failed = |cause: &dyn std::fmt::Display| Error::Unavailable(format!("the webhook failed: {cause}"));
        let http = Http::new(None).map_err(|error| failed(&error))?;
        let status = http.post_json(self.0.trim(), message).await.map_err(|cause| failed(&cause))?;
        if status.is_success() { Ok(()) } else { Err(failed(&format_args!("it answered {status}"))) }
    }
}

//! Anyone can start a sign-in at a provider, and each is a row. These are the limits on that.
//!
//! When the table is full the oldest are deleted, since a refusal would let a flood stop every sign-in. One address
//! alone cannot evict a sign-in in the time that a person has to finish it.

use super::SignInIntent;
use crate::authority::Authority;
use crate::model::clock::MINUTE;
use crate::model::{Actor, Client, Error, Limit, Result};
use crate::store::Tx;

/// The portal's longest `next`, and a little more.
const MAX_INTENT_BYTES: usize = 17 * 1024;
const LONG_INTENT_BYTES: usize = 1024;
/// Only a long intent makes a sealed sign-in as long as this.
const LONG_SEALED_BYTES: usize = 3 * 1024;

const STARTS: Limit = Limit { name: "sign-in", attempts: 600, per: MINUTE };
const LONG_STARTS: Limit = Limit { name: "long-sign-in", attempts: 60, per: MINUTE };
const MAX_PENDING: i64 = 20_000;
const MAX_LONG_PENDING: i64 = 2000;

impl Authority {
    pub(super) async fn rate_limit_sign_in(&self, intent: &SignInIntent, client: &Client) -> Result<()> {
        let size = serde_json::json!(intent).to_string().len();
        if size > MAX_INTENT_BYTES {
            return Err(Error::Invalid(format!("the address to return to is over {MAX_INTENT_BYTES} bytes")));
        }
        let anonymous = Actor::anonymous(client.address);
        if size > LONG_INTENT_BYTES {
            self.attempt(LONG_STARTS, &anonymous).await?;
        }
        self.attempt(STARTS, &anonymous).await
    }
}

impl Tx {
    pub(super) async fn evict_oldest_sign_ins(&mut self, sealed: &str) -> Result<()> {
        if sealed.len() > LONG_SEALED_BYTES {
            self.delete_oldest_sign_ins(MAX_LONG_PENDING, Some(LONG_SEALED_BYTES)).await?;
        }
        self.delete_oldest_sign_ins(MAX_PENDING, None).await
    }
}

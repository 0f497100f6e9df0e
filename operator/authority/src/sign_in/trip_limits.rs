//! Anyone can start a trip to a provider, and each is a row. These are the bounds on that.
//!
//! When the table is full the oldest trips go, since a refusal would let a flood stop every sign-in. One address alone
//! cannot push out a trip in the time that a person has to finish it.

use super::Errand;
use crate::clock::MINUTE;
use crate::store::Tx;
use crate::{Actor, Authority, Client, Error, Limit, Result};

/// The portal's longest `next`, and a little more.
const MAX_ERRAND_BYTES: usize = 17 * 1024;
const LONG_ERRAND_BYTES: usize = 1024;
/// Only a long errand makes a sealed trip as long as this.
const LONG_SEALED_BYTES: usize = 3 * 1024;

const STARTS: Limit = Limit { name: "sign-in", attempts: 600, per: MINUTE };
const LONG_STARTS: Limit = Limit { name: "long-sign-in", attempts: 60, per: MINUTE };
const MAX_TRIPS: i64 = 20_000;
const MAX_LONG_TRIPS: i64 = 2000;

impl Authority {
    pub(super) async fn count_start(&self, errand: &Errand, client: &Client) -> Result<()> {
        let size = serde_json::json!(errand).to_string().len();
        if size > MAX_ERRAND_BYTES {
            return Err(Error::Invalid(format!("the address to return to is over {MAX_ERRAND_BYTES} bytes")));
        }
        let stranger = Actor::anonymous(client.address);
        if size > LONG_ERRAND_BYTES {
            self.attempt(LONG_STARTS, &stranger).await?;
        }
        self.attempt(STARTS, &stranger).await
    }
}

impl Tx {
    pub(super) async fn make_room_for_trip(&mut self, sealed: &str) -> Result<()> {
        if sealed.len() > LONG_SEALED_BYTES {
            self.remove_oldest_trips(&format!("length(sealed) > {LONG_SEALED_BYTES}"), MAX_LONG_TRIPS).await?;
        }
        self.remove_oldest_trips("1 = 1", MAX_TRIPS).await
    }

    async fn remove_oldest_trips(&mut self, filter: &str, most: i64) -> Result<()> {
        let remove = format!(
            "DELETE FROM sign_ins WHERE {filter} AND created_at <= \
             (SELECT created_at FROM sign_ins WHERE {filter} ORDER BY created_at DESC LIMIT 1 OFFSET $1)"
        );
        self.run(sql!(remove, most - 1)).await.map(drop)
    }
}

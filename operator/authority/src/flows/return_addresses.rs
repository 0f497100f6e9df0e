//! Keeps a long address for a sidecar while its visitor signs in. Anyone can cause this, so it is tightly bounded.

use wicket_link::protocol::ReturnAddress;
use wicket_link::{Digest, GateKey};

use crate::authority::Authority;
use crate::model::clock::{DAY, MINUTE};
use crate::model::secret::digest_of;
use crate::model::{Error, Limit, Result};

const GATE_SAVES: Limit = Limit { name: "gate-return-addresses", attempts: 120, per: MINUTE };
const NAMESPACE_SAVES: Limit = Limit { name: "namespace-return-addresses", attempts: 600, per: MINUTE };
/// For one Gate.
const MAX_ROWS: i64 = 500;

impl Authority {
    pub async fn save_return_address(&self, gate: &GateKey, address: &ReturnAddress) -> Result<Digest> {
        if address.target.len() > ReturnAddress::MAX_BYTES || address.target.contains(char::is_control) {
            let most = ReturnAddress::MAX_BYTES;
            return Err(Error::Invalid(format!("a return address has at most {most} bytes, and no control character")));
        }
        let digest = digest_of(&address.target);
        let mut tx = self.store.write().await?;
        tx.consume_limit(GATE_SAVES, &gate.to_string(), 1).await?;
        tx.consume_limit(NAMESPACE_SAVES, &gate.namespace, 1).await?;
        let expires_at = tx.now + 7 * DAY;
        tx.upsert_return_address(gate, &digest, &address.target, expires_at).await?;
        tx.trim_return_addresses(gate, MAX_ROWS).await?;
        tx.commit().await?;
        Ok(digest)
    }

    pub async fn return_address(&self, gate: &GateKey, digest: &Digest) -> Result<Option<ReturnAddress>> {
        Ok(self.store.read()?.return_address(gate, digest).await?.map(|target| ReturnAddress { target }))
    }
}

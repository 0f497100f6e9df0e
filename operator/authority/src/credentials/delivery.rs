//! Puts a token in a Secret so that a crash at any point leaves one token, and no Secret with a token that fails.
//!
//! The row is written first, as undelivered. If the Secret then never gets the token, nobody knows it, and the next
//! try gives the same row a new one. If the Secret did get it, the next try finds it there.

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use super::{Credential, Origin, Source, State, TokenRequest};
use crate::clock::after;
use crate::secret::random_token;
use crate::store::{Db, Tx};
use crate::{Actor, Authority, Change, Member, Result, digest_of};

#[derive(Debug)]
pub enum Delivery {
    /// Write this to the Secret, then call again with what the Secret holds.
    Write(SecretString),
    /// The Secret is right. Call again at `renew_at`, and when the Member or the Secret changes.
    Current { expires_at: Option<Timestamp>, renew_at: Option<Timestamp> },
}

/// What a slot holds, next to what its Secret does.
pub(crate) struct Slot {
    name: String,
    in_secret: Option<Credential>,
    undelivered: Option<Credential>,
    others: Vec<Credential>,
}

impl Slot {
    pub(crate) async fn read(db: &mut Db, name: String, secret: Option<&SecretString>) -> Result<Self> {
        let digest = secret.map(|secret| digest_of(secret.expose_secret()));
        let mut others = db.unexpired_credentials(sql!("slot = $1", name)).await?;
        let in_secret = others.extract_if(.., |token| Some(token.digest) == digest).next();
        let undelivered = others.extract_if(.., |token| token.state == State::Undelivered).next();
        Ok(Self { name, in_secret, undelivered, others })
    }

    pub(crate) fn is_delivered(&self) -> bool {
        self.in_secret.is_some()
    }

    /// Whether someone deleted or overwrote the Secret. After a rotation it still holds the token that was replaced.
    async fn was_emptied(&self, db: &mut Db, secret: Option<&SecretString>) -> Result<bool> {
        let digest = secret.map(|secret| digest_of(secret.expose_secret()));
        let retired = db.optional(sql!("SELECT digest FROM retired_tokens WHERE digest = $1", digest)).await?;
        Ok(!self.is_delivered() && (retired.is_none() || !self.others.is_empty()))
    }

    pub(crate) async fn confirm(&self, tx: &mut Tx) -> Result<()> {
        let id = self.in_secret.as_ref().map(|token| &token.id);
        tx.run(sql!("UPDATE credentials SET state = $1 WHERE id = $2", State::Live, id)).await.map(drop)
    }

    /// A token is renewed with a third of its life left, and the old one works until it expires.
    fn current(&self, now: Timestamp) -> Option<Delivery> {
        let token = self.in_secret.as_ref()?;
        let renew_at = token.expires_at.map(|expiry| expiry - expiry.duration_since(token.created_at) / 3);
        renew_at.is_none_or(|due| now < due).then_some(Delivery::Current { expires_at: token.expires_at, renew_at })
    }
}

impl Authority {
    /// One step toward the Secret of the entry `name` holding a working token. `in_secret` must be fresh, not cached.
    pub async fn deliver_member_token(
        &self,
        member_id: &str,
        name: &str,
        in_secret: Option<&SecretString>,
    ) -> Result<Delivery> {
        let (member, entry) = self.declared_token(member_id, name).await?;
        let mut db = self.store.read()?;
        let slot = Slot::read(&mut db, entry.slot(member_id), in_secret).await?;
        let confirmed = slot.in_secret.as_ref().is_some_and(|token| token.state == State::Live);
        if let (true, Some(current)) = (confirmed, slot.current(db.now)) {
            return Ok(current);
        }

        let mut tx = self.store.write().await?;
        let slot = Slot::read(&mut tx, slot.name, in_secret).await?;
        slot.confirm(&mut tx).await?;
        let delivery = match slot.current(tx.now) {
            Some(current) => current,
            None => {
                // Deleting or overwriting the Secret is how a user replaces its token, and any rotated from it.
                if slot.was_emptied(&mut tx, in_secret).await? {
                    let lost = "(slot = $1 OR declaration = $1) AND state <> $2";
                    let lost = sql!(lost, slot.name, State::Undelivered);
                    tx.revoke_and_audit(lost, &Actor::RESOURCE, "token.revoked", &member.name).await?;
                }
                let expires_at = entry.ttl.map(|ttl| after(tx.now, ttl));
                let request = TokenRequest { label: Some(entry.name), terms: entry.terms, expires_at };
                Delivery::Write(
                    self.fill_slot(&mut tx, &slot, &member, request, Origin::Declared, &Actor::RESOURCE).await?,
                )
            }
        };
        tx.commit().await?;
        Ok(delivery)
    }

    pub(crate) async fn fill_slot(
        &self,
        tx: &mut Tx,
        slot: &Slot,
        member: &Member,
        request: TokenRequest,
        origin: Origin,
        creator: &Actor,
    ) -> Result<SecretString> {
        if let Some(undelivered) = &slot.undelivered {
            let token = random_token();
            let update = "UPDATE credentials SET digest = $1, created_at = $2, expires_at = $3 WHERE id = $4";
            let update = sql!(update, digest_of(token.expose_secret()), tx.now, request.expires_at, undelivered.id);
            tx.run(update).await?;
            // The last try's token may have reached a Secret that has been emptied since.
            tx.announce(Change::Member { id: member.id.clone() });
            return Ok(token);
        }
        let mut issued = self.draft_token(tx.now, member, request, origin, creator)?;
        (issued.credential.slot, issued.credential.state) = (Some(slot.name.clone()), State::Undelivered);
        tx.add_token(&mut issued.credential, Source::Declaration(slot.name.clone()), &member.name, creator).await?;
        Ok(issued.secret)
    }
}

//! Puts a token in a Secret so that a crash at any point leaves one token, and no Secret with a token that fails.
//!
//! The row is written first, as undelivered. If the Secret then never gets the token, nobody knows it, and the next
//! try gives the same row a new one. If the Secret did get it, the next try finds it there.

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use super::source::Source;
use super::tokens::{TokenRequest, draft_token};
use crate::authority::Authority;
use crate::model::clock::after;
use crate::model::secret::{digest_of, random_token};
use crate::model::{Actor, Change, Credential, Member, Origin, Result, Settings, State};
use crate::store::{CredentialFilter, Db, Tx};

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
        let mut others = db.unexpired_credentials(CredentialFilter::Slot(&name)).await?;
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
        let holds_retired_token = db.is_token_retired(digest.as_ref()).await?;
        let was_rotated = holds_retired_token && self.others.is_empty();
        Ok(!self.is_delivered() && !was_rotated)
    }

    pub(crate) async fn confirm(&self, tx: &mut Tx) -> Result<()> {
        tx.mark_token_delivered(self.in_secret.as_ref().map(|token| token.id.as_str())).await
    }

    /// Makes the token to write to the Secret.
    pub(crate) async fn fill(
        &self,
        tx: &mut Tx,
        settings: &Settings,
        member: &Member,
        request: TokenRequest,
        origin: Origin,
        creator: &Actor,
    ) -> Result<SecretString> {
        if let Some(undelivered) = &self.undelivered {
            let token = random_token();
            tx.replace_token_digest(&undelivered.id, &digest_of(token.expose_secret()), request.expires_at).await?;
            // The last try's token may have reached a Secret that has been emptied since.
            tx.announce(Change::Member { id: member.id.clone() });
            return Ok(token);
        }
        let mut issued = draft_token(settings, tx.now, member, request, origin, creator)?;
        issued.credential.slot = Some(self.name.clone());
        issued.credential.state = State::Undelivered;
        tx.add_token(&mut issued.credential, Source::Declaration(self.name.clone()), &member.name, creator).await?;
        Ok(issued.secret)
    }

    /// A token is renewed with a third of its life left, and the old one works until it expires.
    fn current(&self, now: Timestamp) -> Option<Delivery> {
        let token = self.in_secret.as_ref()?;
        let renew_at = token.expires_at.map(|expiry| expiry - expiry.duration_since(token.created_at) / 3);
        if renew_at.is_some_and(|due| due <= now) {
            return None;
        }
        Some(Delivery::Current { expires_at: token.expires_at, renew_at })
    }
}

impl Authority {
    /// Whether a working token has been made for the entry `name`.
    pub async fn has_member_token(&self, member_id: &str, name: &str) -> Result<bool> {
        let (_, entry) = self.declared_token(member_id, name).await?;
        Ok(!Slot::read(&mut self.store.read()?, entry.slot(member_id), None).await?.others.is_empty())
    }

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
        if confirmed && let Some(current) = slot.current(db.now) {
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
                    let lost = CredentialFilter::DeliveredOrRotated(&slot.name);
                    tx.revoke_and_audit(lost, &Actor::RESOURCE, "token.revoked", &member.name).await?;
                }
                let expires_at = entry.ttl.map(|ttl| after(tx.now, ttl));
                let request = TokenRequest { label: Some(entry.name), terms: entry.terms, expires_at };
                Delivery::Write(
                    slot.fill(&mut tx, &self.settings, &member, request, Origin::Declared, &Actor::RESOURCE).await?,
                )
            }
        };
        tx.commit().await?;
        Ok(delivery)
    }
}

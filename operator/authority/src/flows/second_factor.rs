//! TOTP (RFC 6238) as a second factor for passwords, with recovery codes.

use std::time::Duration;

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use totp_rs::{Builder, Totp};
use wicket_link::Digest;

use crate::authority::Authority;
use crate::credentials::SignIn;
use crate::model::secret::{digest_of, random_bytes};
use crate::model::{Actor, AuditEvent, Caller, Client, Error, Issued, Limit, Member, Origin, Result};
use crate::store::{Db, SessionFilter, Tx};

const RECOVERY_CODES: usize = 10;
const TICKET_LIFETIME: Duration = Duration::from_secs(5 * 60);
/// For each Member, so that many addresses do not help someone who has the password.
const CODES: Limit = Limit { name: "totp", attempts: 10, per: TICKET_LIFETIME };
const TICKET: &str = "second-factor-ticket";

/// What an authenticator app is given.
pub struct TotpSeed {
    pub url: SecretString,
    pub base32: SecretString,
}

/// Shows that the password was right, so that a browser need not send it again with the code.
#[derive(Serialize, Deserialize)]
pub(crate) struct Ticket {
    member_id: String,
    /// Of the password's hash: changing the password voids the ticket.
    password: Digest,
    limit: Option<Duration>,
    issued_at: Timestamp,
}

impl Ticket {
    /// Its Member, if it is still good.
    async fn holder(&self, db: &mut Db) -> Result<Member> {
        let password = db.password_hash(&self.member_id).await?.map(|hash| digest_of(&hash));
        let is_good = db.now < self.issued_at + TICKET_LIFETIME && password == Some(self.password);
        let member = db.member_by_id(&self.member_id).await?;
        member.filter(|member| is_good && !member.suspended).ok_or_else(stale_ticket)
    }
}

fn stale_ticket() -> Error {
    Error::Unauthenticated("that took too long: sign in again".to_owned())
}

struct Factor {
    totp: Totp,
    last_step: Option<i64>,
}

impl Authority {
    /// How many recovery codes a Member has left, if they have a second factor.
    pub async fn recovery_codes_left(&self, caller: &Caller, member: &str) -> Result<Option<i64>> {
        let member = self.accessible_member(caller, member).await?;
        let mut db = self.store.read()?;
        if !db.has_second_factor(&member.id).await? {
            return Ok(None);
        }
        db.count_recovery_codes(&member.id).await.map(Some)
    }

    /// A seed that counts for nothing until it is confirmed. Until then, asking again gives the same one.
    pub async fn begin_totp(&self, caller: &Caller) -> Result<TotpSeed> {
        let member = &caller.member;
        caller.require_session()?;
        if !member.has_password {
            return Err(Error::Conflict("a second factor guards a password, and you have none".to_owned()));
        }
        let mut tx = self.store.write().await?;
        let sealed_seed = self.vault.seal(&seal_context(member), &random_bytes::<20>())?;
        tx.insert_second_factor(&member.id, &sealed_seed).await?;
        let factor = self.factor(&mut tx, member).await?.filter(|factor| factor.last_step.is_none());
        let totp = factor.ok_or_else(|| Error::Conflict("you have a second factor already".to_owned()))?.totp;
        tx.commit().await?;
        Ok(TotpSeed { url: totp.to_url().map_err(failed)?.into(), base32: totp.secret().to_base32().into() })
    }

    /// Turns the factor on, ends the Member's other password sessions, and returns the recovery codes, this once.
    pub async fn confirm_totp(&self, caller: &Caller, code: &str) -> Result<Vec<SecretString>> {
        let member = &caller.member;
        let session = caller.require_session()?;
        let mut tx = self.store.write().await?;
        tx.parent(&caller.credential).await?;
        if tx.has_second_factor(&member.id).await? {
            return Err(Error::Conflict("you have a second factor already".to_owned()));
        }
        if !self.consume_code(&mut tx, member, code).await? {
            return Err(Error::Invalid(
                "that code is wrong: check your device's clock, and try the next one".to_owned(),
            ));
        }
        let codes: Vec<SecretString> = (0..RECOVERY_CODES).map(|_| recovery_code()).collect();
        for code in &codes {
            tx.insert_recovery_code(&member.id, &digest_of(&normalise_code(code.expose_secret()))).await?;
        }
        tx.end_sessions(SessionFilter::ByPasswordExcept { member_id: &member.id, id: session }).await?;
        tx.audit(&caller.actor(), AuditEvent::new("totp.enabled", member.target())).await?;
        tx.commit().await?;
        Ok(codes)
    }

    /// One's own needs a code. A manager removes that of someone who has lost their device.
    pub async fn remove_totp(&self, caller: &Caller, member: &str, code: &str) -> Result<()> {
        caller.require_full_authority()?;
        let member = self.accessible_member(caller, member).await?;
        caller.require_at_least(member.role)?;
        caller.require_non_expiring("remove a second factor")?;
        self.attempt(CODES, &caller.actor()).await?;
        let mut tx = self.store.write().await?;
        if member.id == caller.member.id && !self.consume_code(&mut tx, &member, code).await? {
            return Err(Error::Forbidden("that code is wrong, or has been used".to_owned()));
        }
        if tx.delete_second_factor(&member.id).await? {
            tx.audit(&caller.actor(), AuditEvent::new("totp.disabled", member.target())).await?;
        }
        tx.commit().await
    }

    pub(crate) fn second_factor_ticket(
        &self,
        member: &Member,
        password_hash: &str,
        limit: Option<Duration>,
    ) -> Result<SecretString> {
        let member_id = member.id.clone();
        let password = digest_of(password_hash);
        Ok(self.vault.seal_json(TICKET, &Ticket { member_id, password, limit, issued_at: self.clock().now() })?.into())
    }

    /// Finishes a sign-in that [`Error::SecondFactorRequired`] interrupted. `code` is the app's, or a recovery code.
    pub async fn second_factor_login(&self, ticket: &SecretString, code: &str, client: &Client) -> Result<Issued> {
        let opened: Ticket = self.vault.open_json(TICKET, ticket.expose_secret()).map_err(|_| stale_ticket())?;
        // A ticket that can sign nobody in must not use up its Member's tries.
        let member = opened.holder(&mut self.store.read()?).await?;
        self.attempt(CODES, &Actor::named(&member.name, client.address)).await?;

        let mut tx = self.store.write().await?;
        let member = opened.holder(&mut tx).await?;
        let outcome = if self.consume_code(&mut tx, &member, code).await? {
            let sign_in = SignIn { limit: opened.limit, ..SignIn::new(Origin::Password) };
            Ok(tx.start_session(&self.settings, &member, sign_in, client).await?)
        } else {
            let event = AuditEvent::new("login.failed", member.target()).with("method", "totp");
            tx.audit(&Actor::anonymous(client.address), event).await?;
            Err(Error::SecondFactorRequired { ticket: ticket.clone(), wrong_code: true })
        };
        tx.commit().await?;
        outcome
    }

    /// A code works once, and using it invalidates all earlier ones.
    async fn consume_code(&self, tx: &mut Tx, member: &Member, code: &str) -> Result<bool> {
        let code = normalise_code(code);
        let Some(factor) = self.factor(tx, member).await? else { return Ok(false) };
        let step = factor.totp.check(&code, tx.now.as_second().unsigned_abs()).map(u64::cast_signed);
        if step > factor.last_step {
            tx.set_last_totp_step(&member.id, step).await?;
            return Ok(true);
        }
        let recovered = tx.delete_recovery_code(&member.id, &digest_of(&code)).await?;
        if recovered {
            tx.audit(&Actor::named(&member.name, None), AuditEvent::new("totp.recovery_code_used", member.target()))
                .await?;
        }
        Ok(recovered)
    }

    async fn factor(&self, db: &mut Db, member: &Member) -> Result<Option<Factor>> {
        let Some(stored) = db.second_factor(&member.id).await? else {
            return Ok(None);
        };
        // In an otpauth address a colon separates the issuer from the account.
        let totp = Builder::new()
            .with_secret(self.vault.open(&seal_context(member), &stored.sealed_seed)?)
            .with_issuer(Some(self.settings.title.replace(':', " ")))
            .with_account_name(member.email.as_ref().unwrap_or(&member.name).replace(':', " "))
            .build();
        Ok(Some(Factor { totp: totp.map_err(failed)?, last_step: stored.last_step }))
    }
}

/// 80 random bits, which a plain digest is enough for.
fn recovery_code() -> SecretString {
    random_bytes::<10>().chunks(2).map(hex::encode).collect::<Vec<_>>().join("-").into()
}

/// Spaces, dashes and case do not count.
fn normalise_code(code: &str) -> String {
    code.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

fn seal_context(member: &Member) -> String {
    format!("second_factors/{}", member.id)
}

fn failed(error: totp_rs::TotpError) -> Error {
    Error::Internal(format!("using a TOTP seed: {error}"))
}

//! Passwords, and the slow hash that protects them.

use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;

use crate::clock::MINUTE;
use crate::credentials::SignIn;
use crate::store::Tx;
use crate::{Actor, AuditEvent, Authority, Caller, Client, Error, Issued, Limit, Member, Origin, Result, members};

const MIN_LENGTH: usize = 8;
const MAX_BYTES: usize = 1024;

/// Each hash takes 19 MiB and a core.
static HASHING: Semaphore = Semaphore::const_new(2);
const HASHING_QUEUE: Duration = Duration::from_secs(10);

pub struct PasswordLogin {
    pub email: String,
    pub password: SecretString,
    /// A code from an authenticator app, or a recovery code.
    pub totp: Option<SecretString>,
    /// Ends the session this long after the sign-in, however much it is used.
    pub limit: Option<Duration>,
}

/// A password from a Secret.
pub struct DeclaredPassword {
    pub password: SecretString,
    /// Changes when the Secret does. It saves hashing the same password at every reconcile.
    pub version: String,
}

impl Authority {
    /// Starts a portal session. An unknown email and a wrong password get the same answer in the same time.
    pub async fn password_login(&self, login: PasswordLogin, client: &Client) -> Result<Issued> {
        let stranger = Actor::anonymous(client.address);
        self.attempt(Limit { name: "login", attempts: self.settings.logins_per_minute, per: MINUTE }, &stranger)
            .await?;
        let select = format!(
            "SELECT {}, m.password_hash FROM members m WHERE email = $1 AND absent_since IS NULL \
             AND password_hash IS NOT NULL ORDER BY m.created_at LIMIT 1",
            members::COLUMNS
        );
        let row = self.store.read()?.optional(sql!(select, login.email.trim().to_ascii_lowercase())).await?;
        let member = row.as_ref().map(Member::from_row).transpose()?;
        let hash: Option<String> = row.map(|row| row.get("password_hash")).transpose()?;
        let matches = verify(login.password, hash.clone()).await?;

        let mut tx = self.store.write().await?;
        let outcome = match member {
            // The password may have been changed while it was being checked.
            Some(member) if matches && !member.suspended && tx.password_hash(&member.id).await? == hash => {
                if tx.has_second_factor(&member.id).await? {
                    drop(tx);
                    let ticket = self.second_factor_ticket(&member, &hash.unwrap_or_default(), login.limit)?;
                    return match login.totp {
                        Some(code) => self.second_factor_login(&ticket, code.expose_secret(), client).await,
                        None => Err(Error::SecondFactorRequired { ticket, wrong_code: false }),
                    };
                }
                let sign_in = SignIn { limit: login.limit, ..SignIn::new(Origin::Password) };
                Ok(self.start_session(&mut tx, &member, sign_in, client).await?)
            }
            // What was typed as an email may be a password, so only a known Member is named.
            member => {
                let target = member.map_or_else(|| "portal".to_owned(), |member| member.target());
                tx.audit(&stranger, AuditEvent::new("login.failed", target).with("method", "password")).await?;
                Err(Error::Unauthenticated("the email or the password is wrong".to_owned()))
            }
        };
        tx.commit().await?;
        outcome
    }

    /// Follows a Member's `passwordSecretRef`. A changed or withdrawn password ends the sessions that it started.
    pub async fn apply_password(&self, member_id: &str, declared: Option<DeclaredPassword>) -> Result<()> {
        let select = sql!("SELECT name, password_hash, password_source FROM members WHERE id = $1", member_id);
        let Some(row) = self.store.read()?.optional(select).await? else { return Ok(()) };
        let version = declared.as_ref().map(|declared| declared.version.clone());
        if row.get::<Option<String>>("password_source")? == version {
            return Ok(());
        }
        let old_hash: Option<String> = row.get("password_hash")?;
        let mut new_hash = None;
        if let Some(declared) = declared {
            // Editors and `echo` end a file with a line break.
            let password: SecretString = declared.password.expose_secret().trim_end_matches(['\r', '\n']).into();
            let unchanged = old_hash.is_some() && verify(password.clone(), old_hash.clone()).await?;
            new_hash = if unchanged { old_hash.clone() } else { Some(hash_password(password).await?) };
        }
        let mut tx = self.store.write().await?;
        let update = "UPDATE members SET password_hash = $1, password_source = $2 WHERE id = $3";
        tx.run(sql!(update, new_hash, version, member_id)).await?;
        if new_hash != old_hash {
            tx.end_sessions(sql!("member_id = $1 AND origin = $2", member_id, Origin::Password)).await?;
            let target = format!("member/{}", row.get::<String>("name")?);
            tx.audit(&Actor::RESOURCE, AuditEvent::new("password.changed", target)).await?;
        }
        tx.commit().await?;
        self.finish_setup_if_declared().await
    }

    /// Sets the caller's own password and ends their other sessions. `current` is needed if they have one.
    pub async fn change_password(&self, caller: &Caller, current: SecretString, new: SecretString) -> Result<()> {
        let member = &caller.member;
        let session = caller.session_id()?;
        if member.password_is_declared {
            return Err(Error::Conflict("this password comes from a Secret: change it there".to_owned()));
        }
        if member.email.is_none() {
            return Err(Error::Conflict("signing in by password needs an email, and this Member has none".to_owned()));
        }
        if !caller.may_have_password() {
            return Err(Error::Forbidden(
                "you sign in at a provider, so only an owner or admin can give you a password".to_owned(),
            ));
        }
        self.attempt(Limit { name: "password", attempts: 10, per: MINUTE }, &caller.actor()).await?;
        let old_hash = self.store.read()?.password_hash(&member.id).await?;
        if old_hash.is_none() {
            caller.require_session()?;
        } else if !verify(current, old_hash).await? {
            return Err(Error::Forbidden("the current password is wrong".to_owned()));
        }
        let new_hash = hash_password(new).await?;
        let mut tx = self.store.write().await?;
        tx.parent(&caller.credential).await?;
        tx.set_password_hash(member, &new_hash, &caller.actor()).await?;
        tx.end_sessions(sql!("member_id = $1 AND id <> $2", member.id, session)).await?;
        tx.commit().await
    }
}

impl Caller {
    /// A password that people gave themselves would outlast their removal at the provider. Managers need one for recovery.
    pub fn may_have_password(&self) -> bool {
        self.member.has_password || self.member.identities.is_empty() || self.manages_members()
    }
}

impl crate::store::Db {
    pub(crate) async fn password_hash(&mut self, member_id: &str) -> Result<Option<String>> {
        let row = self.optional(sql!("SELECT password_hash FROM members WHERE id = $1", member_id)).await?;
        row.map_or(Ok(None), |row| row.get("password_hash"))
    }
}

impl Tx {
    pub(crate) async fn set_password_hash(&mut self, member: &Member, hash: &str, actor: &Actor) -> Result<()> {
        self.run(sql!("UPDATE members SET password_hash = $1 WHERE id = $2", hash, member.id)).await?;
        self.audit(actor, AuditEvent::new("password.changed", member.target())).await
    }
}

/// Refuses a password that is too short or too long.
pub(crate) async fn hash_password(password: SecretString) -> Result<String> {
    let text = password.expose_secret();
    if text.chars().count() < MIN_LENGTH || text.len() > MAX_BYTES {
        return Err(Error::Invalid(format!(
            "a password needs at least {MIN_LENGTH} characters and at most {MAX_BYTES} bytes"
        )));
    }
    hash(password).await
}

pub(crate) async fn hash(secret: SecretString) -> Result<String> {
    let hash = slowly(move || Argon2::default().hash_password(secret.expose_secret().as_bytes())).await?;
    hash.map(|hash| hash.to_string()).map_err(|error| Error::Internal(format!("hashing: {error}")))
}

/// Without a hash it does the same work and says no.
pub(crate) async fn verify(secret: SecretString, stored: Option<String>) -> Result<bool> {
    let Some(stored) = stored else { return hash(secret).await.map(|_| false) };
    slowly(move || {
        PasswordHash::new(&stored)
            .is_ok_and(|stored| Argon2::default().verify_password(secret.expose_secret().as_bytes(), &stored).is_ok())
    })
    .await
}

pub(crate) async fn derive_key(passphrase: SecretString, salt: String) -> Result<[u8; 32]> {
    let derived = slowly(move || {
        // Spelt out because stored keys depend on them, whatever the library's defaults become.
        let cost = argon2::Params::new(19 * 1024, 2, 1, None)?;
        let mut key = [0; 32];
        Argon2::new(argon2::Algorithm::Argon2id, argon2::Version::V0x13, cost)
            .hash_password_into(passphrase.expose_secret().as_bytes(), salt.as_bytes(), &mut key)
            .map(|()| key)
    });
    derived.await?.map_err(|error| Error::Internal(format!("deriving a key: {error}")))
}

async fn slowly<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let Ok(Ok(turn)) = tokio::time::timeout(HASHING_QUEUE, HASHING.acquire()).await else {
        return Err(Error::Unavailable("too many passwords are being checked: try again".to_owned()));
    };
    // The turn moves into the work, which goes on even if the caller hangs up.
    let work = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work()
    });
    work.await.map_err(|error| Error::Internal(format!("hashing: {error}")))
}

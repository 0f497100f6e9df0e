//! Signing in with a password, and setting one.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use crate::authority::Authority;
use crate::credentials::SignIn;
use crate::keys::hashing::{hash_password, verify};
use crate::model::clock::MINUTE;
use crate::model::{Actor, AuditEvent, Caller, Client, Error, Issued, Limit, Member, Origin, Result};
use crate::store::{SessionFilter, Tx};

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
        let anonymous = Actor::anonymous(client.address);
        self.attempt(Limit { name: "login", attempts: self.settings.logins_per_minute, per: MINUTE }, &anonymous)
            .await?;
        let email = login.email.trim().to_ascii_lowercase();
        let (member, hash) = self.store.read()?.member_with_password(&email).await?.unzip();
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
                Ok(tx.start_session(&self.settings, &member, sign_in, client).await?)
            }
            // What was typed as an email may be a password, so only a known Member is named.
            member => {
                let target = member.map_or_else(|| "portal".to_owned(), |member| member.target());
                tx.audit(&anonymous, AuditEvent::new("login.failed", target).with("method", "password")).await?;
                Err(Error::Unauthenticated("the email or the password is wrong".to_owned()))
            }
        };
        tx.commit().await?;
        outcome
    }

    /// Follows a Member's `passwordSecretRef`. A changed or withdrawn password ends the sessions that it started.
    pub async fn apply_password(&self, member_id: &str, declared: Option<DeclaredPassword>) -> Result<()> {
        let Some(stored) = self.store.read()?.stored_password(member_id).await? else { return Ok(()) };
        let version = declared.as_ref().map(|declared| declared.version.clone());
        if stored.secret_version == version {
            return Ok(());
        }
        let old_hash = stored.hash;
        let mut new_hash = None;
        if let Some(declared) = declared {
            // Editors and `echo` end a file with a line break.
            let password: SecretString = declared.password.expose_secret().trim_end_matches(['\r', '\n']).into();
            let unchanged = old_hash.is_some() && verify(password.clone(), old_hash.clone()).await?;
            new_hash = if unchanged { old_hash.clone() } else { Some(hash_password(password).await?) };
        }
        let mut tx = self.store.write().await?;
        tx.set_declared_password(member_id, new_hash.as_deref(), version.as_deref()).await?;
        if new_hash != old_hash {
            tx.end_sessions(SessionFilter::ByPassword(member_id)).await?;
            let target = format!("member/{}", stored.member_name);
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
        tx.save_password(member, &new_hash, &caller.actor()).await?;
        tx.end_sessions(SessionFilter::AllExcept { member_id: &member.id, id: session }).await?;
        tx.commit().await
    }
}

impl Tx {
    pub(crate) async fn save_password(&mut self, member: &Member, hash: &str, actor: &Actor) -> Result<()> {
        self.set_password_hash(&member.id, hash).await?;
        self.audit(actor, AuditEvent::new("password.changed", member.target())).await
    }
}

//! Setup in a browser. The token is swapped for a cookie, and only that browser can go on.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde_json::json;
use wicket_link::Role;

use super::NewOwner;
use crate::authority::Authority;
use crate::credentials::SignIn;
use crate::flows::community_administration::NewCommunity;
use crate::flows::providers::ProviderChange;
use crate::flows::sign_up::NewAccount;
use crate::keys::hashing;
use crate::model::clock::DAY;
use crate::model::secret::{digest_of, random_id, random_secret};
use crate::model::{Actor, Client, Error, Issued, Member, Origin, ResourceKind, Resources, Result};

pub const WIZARD_LIFETIME: Duration = DAY;

/// Proof that a browser gave the setup token, and how far it has come.
pub struct Wizard {
    pub secret: SecretString,
    pub owner: Option<Member>,
    selector: String,
}

impl Authority {
    /// Consumes the token, and returns the secret for the browser's cookie.
    pub async fn open_wizard(&self, token: &str, client: &Client) -> Result<SecretString> {
        let (mut tx, selector) = self.verify_setup_token(token, client).await?;
        let secret = random_secret();
        tx.consume_setup_token(&selector, client).await?;
        tx.set_setup_browser(&selector, &digest_of(secret.expose_secret())).await?;
        tx.commit().await?;
        Ok(secret)
    }

    pub async fn wizard(&self, secret: &str) -> Result<Option<Wizard>> {
        self.require_setup_mode().await?;
        let mut db = self.store.read()?;
        let Some(stored) = db.stored_wizard(&digest_of(secret), WIZARD_LIFETIME).await? else { return Ok(None) };
        let owner = match stored.owner_id {
            Some(id) => db.member_by_id(&id).await?.filter(|member| member.role == Role::Owner),
            None => None,
        };
        Ok(Some(Wizard { secret: secret.into(), owner, selector: stored.selector }))
    }

    /// Tests the settings, and saves them if they pass. A provider of that name is corrected.
    pub async fn set_up_provider(
        &self,
        resources: &dyn Resources,
        _: &Wizard,
        change: ProviderChange,
        client: &Client,
    ) -> Result<()> {
        self.try_provider(&change, None).await?;
        let current = resources.get(ResourceKind::OAuthProvider, &change.name).await?;
        let actor = Actor::named("system:setup", client.address);
        self.write_provider(resources, change, current.as_ref(), &actor, None).await.map(drop)
    }

    /// Makes the person who has signed in from the wizard its owner.
    pub(crate) async fn make_wizard_owner(
        &self,
        resources: &dyn Resources,
        secret: &str,
        known: Option<&Member>,
        account: &NewAccount<'_>,
    ) -> Result<()> {
        let closed = || Error::Forbidden("a newer setup token has closed this wizard".to_owned());
        let wizard = self.wizard(secret).await?.ok_or_else(closed)?;
        match (known, &wizard.owner) {
            (Some(known), Some(owner)) if known.id == owner.id => Ok(()),
            (_, Some(owner)) => Err(has_owner(owner)),
            (Some(known), None) => self.promote(resources, &wizard.selector, known, json!({})).await.map(drop),
            (None, None) => {
                let id = random_id();
                self.record_setup_owner(&wizard.selector, &id).await?;
                self.create_member_from_profile(resources, account, &id, Role::Owner, None).await.map(drop)
            }
        }
    }

    /// For an installation without a provider. Returns the owner's session.
    pub async fn set_up_password_owner(
        &self,
        resources: &dyn Resources,
        wizard: &Wizard,
        owner: NewOwner,
        client: &Client,
    ) -> Result<Issued> {
        if let Some(owner) = &wizard.owner {
            return Err(has_owner(owner));
        }
        let hash = hashing::hash_password(owner.password.clone()).await?;
        let member = self.declare_owner(resources, &wizard.selector, &owner).await?;
        let mut tx = self.store.write().await?;
        tx.require_setup_mode().await?;
        tx.save_password(&member, &hash, &Actor::named(&member.name, client.address)).await?;
        let session = tx.start_session(&self.settings, &member, SignIn::new(Origin::Password), client).await?;
        tx.commit().await?;
        Ok(session)
    }

    pub async fn finish_wizard(
        &self,
        resources: &dyn Resources,
        wizard: &Wizard,
        community: Option<NewCommunity>,
        client: &Client,
    ) -> Result<()> {
        let owner =
            wizard.owner.as_ref().ok_or_else(|| Error::Conflict("sign in to become the owner first".to_owned()))?;
        if let Some(community) = &community {
            self.create_first_community(resources, owner, community).await?;
        }
        let mut tx = self.store.write().await?;
        self.mark_setup_finished(&mut tx, &Actor::named(&owner.name, client.address), "wizard").await?;
        tx.commit().await
    }
}

fn has_owner(owner: &Member) -> Error {
    Error::Forbidden(format!("{} has become the owner already", owner.name))
}

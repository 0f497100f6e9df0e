//! Setup in a browser. The token is swapped for a cookie, and only that browser can go on.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde_json::json;
use wicket_link::Role;

use super::NewOwner;
use crate::clock::DAY;
use crate::credentials::SignIn;
use crate::secret::{random_id, random_secret};
use crate::sign_in::Newcomer;
use crate::{
    Actor, Authority, Client, Error, Issued, Member, NewCommunity, Origin, ProviderChange, ResourceKind, Resources,
    Result, digest_of, passwords,
};

pub const WIZARD_LIFETIME: Duration = DAY;

/// Proof that a browser gave the setup token, and how far it has come.
pub struct Wizard {
    pub secret: SecretString,
    pub owner: Option<Member>,
    selector: String,
}

impl Authority {
    /// Consumes the token, and gives the secret for the browser's cookie.
    pub async fn open_wizard(&self, token: &str, client: &Client) -> Result<SecretString> {
        let (mut tx, selector) = self.present_setup_token(token, client).await?;
        let secret = random_secret();
        tx.consume_setup_token(&selector, client).await?;
        let bind = "UPDATE setup_tokens SET browser = $1 WHERE selector = $2";
        tx.run(sql!(bind, digest_of(secret.expose_secret()), selector)).await?;
        tx.commit().await?;
        Ok(secret)
    }

    pub async fn wizard(&self, secret: &str) -> Result<Option<Wizard>> {
        self.require_setup_mode().await?;
        let mut db = self.store.read()?;
        let select = "SELECT selector, owner_id FROM setup_tokens WHERE browser = $1 AND consumed_at > $2";
        let select = sql!(select, digest_of(secret), db.now - WIZARD_LIFETIME);
        let Some(row) = db.optional(select).await? else { return Ok(None) };
        let owner = match row.get::<Option<String>>("owner_id")? {
            Some(id) => db.member_by_id(&id).await?.filter(|member| member.role == Role::Owner),
            None => None,
        };
        Ok(Some(Wizard { secret: secret.into(), owner, selector: row.get("selector")? }))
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
    pub(crate) async fn crown(
        &self,
        resources: &dyn Resources,
        secret: &str,
        known: Option<&Member>,
        newcomer: &Newcomer<'_>,
    ) -> Result<()> {
        let closed = || Error::Forbidden("a newer setup token has closed this wizard".to_owned());
        let wizard = self.wizard(secret).await?.ok_or_else(closed)?;
        match (known, &wizard.owner) {
            (Some(known), Some(owner)) if known.id == owner.id => Ok(()),
            (_, Some(owner)) => Err(has_owner(owner)),
            (Some(known), None) => self.promote(resources, &wizard.selector, known, json!({})).await.map(drop),
            (None, None) => {
                let id = random_id();
                self.name_owner(&wizard.selector, &id).await?;
                self.enrol(resources, newcomer, &id, Role::Owner, None).await.map(drop)
            }
        }
    }

    /// For an installation without a provider. Gives the owner's session.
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
        let hash = passwords::hash_password(owner.password.clone()).await?;
        let member = self.declare_owner(resources, &wizard.selector, &owner).await?;
        let mut tx = self.store.write().await?;
        tx.require_setup_mode().await?;
        tx.set_password_hash(&member, &hash, &Actor::named(&member.name, client.address)).await?;
        let session = self.start_session(&mut tx, &member, SignIn::new(Origin::Password), client).await?;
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
            self.found_community(resources, owner, community).await?;
        }
        let mut tx = self.store.write().await?;
        self.close_setup(&mut tx, &Actor::named(&owner.name, client.address), "wizard").await?;
        tx.commit().await
    }
}

fn has_owner(owner: &Member) -> Error {
    Error::Forbidden(format!("{} has become the owner already", owner.name))
}

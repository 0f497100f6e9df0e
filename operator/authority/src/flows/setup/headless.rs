//! Setup in one call.

use super::NewOwner;
use crate::authority::Authority;
use crate::credentials::{Source, TokenRequest, draft_token};
use crate::flows::community_administration::NewCommunity;
use crate::keys::hashing;
use crate::model::clock::MINUTE;
use crate::model::{ADMIN_SCOPE, Actor, Client, Issued, Member, Origin, Resources, Result, Terms};

impl Authority {
    /// Returns the owner and an admin token. The setup token is reserved meanwhile, and a failure leaves it usable.
    pub async fn set_up(
        &self,
        resources: &dyn Resources,
        token: &str,
        owner: NewOwner,
        community: Option<NewCommunity>,
        client: &Client,
    ) -> Result<(Member, Issued)> {
        let (mut tx, selector) = self.verify_setup_token(token, client).await?;
        let until = tx.now + MINUTE;
        tx.reserve_setup_token(&selector, Some(until)).await?;
        tx.commit().await?;

        let outcome = self.set_up_reserved(resources, &selector, owner, community, client).await;
        if outcome.is_err() {
            let mut tx = self.store.write().await?;
            tx.reserve_setup_token(&selector, None).await?;
            tx.commit().await?;
        }
        outcome
    }

    async fn set_up_reserved(
        &self,
        resources: &dyn Resources,
        selector: &str,
        owner: NewOwner,
        community: Option<NewCommunity>,
        client: &Client,
    ) -> Result<(Member, Issued)> {
        community.as_ref().map(NewCommunity::checked_name).transpose()?;
        let hash = hashing::hash_password(owner.password.clone()).await?;
        let mut member = self.declare_owner(resources, selector, &owner).await?;
        if let Some(community) = &community {
            member = self.create_first_community(resources, &member, community).await?;
        }
        let actor = Actor::named(&member.name, client.address);
        let terms = Terms { scopes: vec![ADMIN_SCOPE.to_owned()], ..Terms::default() };
        let request = TokenRequest { label: Some("setup".to_owned()), terms, expires_at: None };
        let mut tx = self.store.write().await?;
        tx.require_setup_mode().await?;
        tx.consume_setup_token(selector, client).await?;
        tx.save_password(&member, &hash, &actor).await?;
        self.mark_setup_finished(&mut tx, &actor, "headless").await?;
        let mut token = draft_token(&self.settings, tx.now, &member, request, Origin::Setup, &actor)?;
        token.credential.set_client(client);
        tx.add_token(&mut token.credential, Source::SignIn, &member.name, &actor).await?;
        tx.commit().await?;
        Ok((member, token))
    }
}

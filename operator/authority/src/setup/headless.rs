//! Setup in one call.

use jiff::Timestamp;

use super::NewOwner;
use crate::clock::MINUTE;
use crate::credentials::Source;
use crate::{
    ADMIN_SCOPE, Actor, Authority, Client, Issued, Member, NewCommunity, Origin, Resources, Result, Terms,
    TokenRequest, passwords,
};

impl Authority {
    /// Gives the owner and an admin token. The setup token is reserved meanwhile, and a failure leaves it usable.
    pub async fn set_up(
        &self,
        resources: &dyn Resources,
        token: &str,
        owner: NewOwner,
        community: Option<NewCommunity>,
        client: &Client,
    ) -> Result<(Member, Issued)> {
        const RESERVE: &str = "UPDATE setup_tokens SET reserved_until = $1 WHERE selector = $2";
        let (mut tx, selector) = self.present_setup_token(token, client).await?;
        let reserve = sql!(RESERVE, tx.now + MINUTE, selector);
        tx.run(reserve).await?;
        tx.commit().await?;

        let outcome = self.set_up_reserved(resources, &selector, owner, community, client).await;
        if outcome.is_err() {
            let mut tx = self.store.write().await?;
            tx.run(sql!(RESERVE, None::<Timestamp>, selector)).await?;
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
        let hash = passwords::hash_password(owner.password.clone()).await?;
        let mut member = self.declare_owner(resources, selector, &owner).await?;
        if let Some(community) = &community {
            member = self.found_community(resources, &member, community).await?;
        }
        let actor = Actor::named(&member.name, client.address);
        let terms = Terms { scopes: vec![ADMIN_SCOPE.to_owned()], ..Terms::default() };
        let request = TokenRequest { label: Some("setup".to_owned()), terms, expires_at: None };
        let mut tx = self.store.write().await?;
        tx.require_setup_mode().await?;
        tx.consume_setup_token(selector, client).await?;
        tx.set_password_hash(&member, &hash, &actor).await?;
        self.close_setup(&mut tx, &actor, "headless").await?;
        let mut token = self.draft_token(tx.now, &member, request, Origin::Setup, &actor)?;
        token.credential.set_client(client);
        tx.add_token(&mut token.credential, Source::SignIn, &member.name, &actor).await?;
        tx.commit().await?;
        Ok((member, token))
    }
}

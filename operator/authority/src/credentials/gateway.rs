//! Gateway tokens, for WebSocket clients that cannot set headers. Each is good for one Member, community and Gate.

use std::time::Duration;

use secrecy::ExposeSecret;
use wicket_link::GateKey;
use wicket_link::protocol::{Answer, GatewayToken, Presented};

use super::grants::to_answer;
use super::source::Source;
use crate::authority::Authority;
use crate::model::clock::earliest;
use crate::model::secret::random_gateway_token;
use crate::model::{Actor, Caller, Client, Credential, Error, Issued, Kind, Origin, Result};
use crate::store::CredentialFilter;

impl Authority {
    /// A session or an access token earns a new one. A gateway token is swapped for one.
    pub async fn issue_gateway_token(
        &self,
        caller: &Caller,
        gate: Option<GateKey>,
        community: Option<&str>,
    ) -> Result<Issued> {
        let Caller { credential: parent, member, client } = caller;
        if !matches!(parent.kind, Kind::Session | Kind::Access | Kind::Gateway) {
            return Err(Error::Forbidden("a gateway token comes from a session or an access token".to_owned()));
        }
        let mut tx = self.store.write().await?;
        let parent = &tx.parent(parent).await?;
        let (gate, community) = tx.derived_audience(parent, member, gate, community).await?;
        let gate = gate.ok_or_else(|| Error::Invalid("name the gate, as namespace/name".to_owned()))?;
        let lifetime = Duration::from_secs(tx.gate_rules(&gate).await?.gateway_token.lifetime_seconds);
        let session = tx.credential(CredentialFilter::Id(parent.root_id())).await?;

        let mut issued = Issued::new(Kind::Gateway, Origin::Derived, &member.id, random_gateway_token(), tx.now);
        let token = &mut issued.credential;
        token.gate = Some(gate);
        token.terms.community = community.map(|community| community.name);
        token.expires_at = earliest(Some(tx.now + lifetime), session.and_then(|session| session.expires_by));
        token.set_client(client);
        let mut action = "gateway_token.created";
        if parent.kind == Kind::Gateway {
            tx.revoke(CredentialFilter::Id(&parent.id)).await?;
            action = "gateway_token.refreshed";
        }
        tx.derive(token, Source::Session(parent)).await?;
        tx.audit(&caller.actor(), token.event(action, &member.name)).await?;
        tx.commit().await?;
        Ok(issued)
    }

    pub async fn gateway_token_at_gate(&self, gate: &GateKey, presented: &Presented) -> Result<Answer<GatewayToken>> {
        to_answer(async {
            let admitted = self.admit(&mut self.store.read()?, gate, &presented.digest).await?;
            let client = Client::at(presented.address.as_deref());
            let caller = Caller { member: admitted.member, credential: admitted.credential, client };
            match self.issue_gateway_token(&caller, Some(gate.clone()), None).await {
                // A full quota is a refusal to pass on, not an outage.
                Err(Error::Conflict(reason)) => Err(Error::Forbidden(reason)),
                issued => Ok(issued?.as_gateway_token()),
            }
        })
        .await
    }

    /// Ends the gateway token that a socket's refresh has replaced. One that has ended already is no error.
    pub async fn revoke_gateway_token_at_gate(&self, gate: &GateKey, presented: &Presented) -> Result<()> {
        let found = self.store.read()?.credential(CredentialFilter::DigestAtGate(&presented.digest, gate)).await?;
        let Some(token) = found.filter(|found| found.kind == Kind::Gateway) else { return Ok(()) };
        let mut tx = self.store.write().await?;
        let member = tx.holder_name(&token).await?;
        let actor = Actor::named(&member, Client::at(presented.address.as_deref()).address);
        tx.revoke_and_audit(CredentialFilter::Id(&token.id), &actor, "gateway_token.revoked", &member).await?;
        tx.commit().await
    }

    pub async fn gateway_tokens(&self, caller: &Caller, member: &str) -> Result<Vec<Credential>> {
        caller.require_full_authority()?;
        let member = self.accessible_member(caller, member).await?;
        self.store.read()?.unexpired_credentials(CredentialFilter::MemberAndKind(&member.id, Kind::Gateway)).await
    }

    /// Revokes one of a Member's gateway tokens, or all. Returns how many.
    pub async fn revoke_gateway_tokens(&self, caller: &Caller, member: &str, id: Option<&str>) -> Result<usize> {
        caller.require_full_authority()?;
        let member = self.accessible_member(caller, member).await?;
        self.revoke_of_kind(caller, &member, Kind::Gateway, id, "gateway_token.revoked").await
    }
}

impl Issued {
    pub fn as_gateway_token(&self) -> GatewayToken {
        GatewayToken {
            gateway_token: self.secret.expose_secret().to_owned(),
            expires_at: self.credential.expires_at.map(|expiry| expiry.to_string()).unwrap_or_default(),
        }
    }
}

//! The clients that a person has consented to: listing and revoking them.

use std::collections::HashSet;

use crate::authority::Authority;
use crate::model::{Caller, Credential, Error, Kind, Result};
use crate::store::CredentialFilter;

impl Authority {
    /// One for each client and Gate: its newest authorization, with the scopes and the last use of them all.
    pub async fn oauth_clients(&self, caller: &Caller, member: &str) -> Result<Vec<Credential>> {
        caller.require_full_authority()?;
        let member = self.accessible_member(caller, member).await?;
        let filter = CredentialFilter::MemberAndKind(&member.id, Kind::OAuthCode);
        let mut clients: Vec<Credential> = Vec::new();
        for authorization in self.store.read()?.unexpired_credentials(filter).await? {
            let Some(newest) = clients.iter_mut().find(|newest| is_same_client(newest, &authorization)) else {
                clients.push(authorization);
                continue;
            };
            newest.last_used_at = newest.last_used_at.max(authorization.last_used_at);
            let held: HashSet<String> = newest.terms.scopes.iter().cloned().collect();
            newest.terms.scopes.extend(authorization.terms.scopes.into_iter().filter(|scope| !held.contains(scope)));
        }
        Ok(clients)
    }

    /// Ends every authorization of the client and Gate that `id` is of, or without it of all. Returns how many.
    pub async fn revoke_oauth_clients(&self, caller: &Caller, member: &str, id: Option<&str>) -> Result<usize> {
        caller.require_full_authority()?;
        let member = self.accessible_member(caller, member).await?;
        caller.require_at_least(member.role)?;
        let mut tx = self.store.write().await?;
        let mut ended = tx.credentials(CredentialFilter::MemberAndKind(&member.id, Kind::OAuthCode)).await?;
        if let Some(id) = id {
            let named = ended.iter().find(|authorization| authorization.id == id).cloned();
            let named = named.ok_or_else(|| Error::NotFound(format!("{} has no such client", member.name)))?;
            ended.retain(|authorization| is_same_client(authorization, &named));
        }
        for authorization in &ended {
            tx.end_authorization(&authorization.id, &caller.actor(), "it was revoked").await?;
        }
        tx.commit().await?;
        Ok(ended.len())
    }
}

fn is_same_client(one: &Credential, other: &Credential) -> bool {
    let [one, other] = [one, other].map(|own| (own.consent.as_ref().map(|consent| &consent.client_id), &own.gate));
    one == other
}

//! Access tokens and their rotating refresh tokens.
//!
//! An access token is a JWT so that others can verify it, but Wicket finds it by digest like any credential, so it can
//! be revoked as promptly.

use std::time::Duration;

use serde_json::json;
use wicket_link::GateKey;

use super::grants::unix_seconds;
use super::source::{Parent, Source};
use crate::keys::{Vault, sign_jwt};
use crate::model::clock::earliest;
use crate::model::secret::{random_id, random_suffixed_secret};
use crate::model::{Issued, Kind, Member, Origin, Result, Settings};
use crate::store::Tx;

const ACCESS_LIFETIME: Duration = Duration::from_secs(15 * 60);

#[derive(Debug)]
pub struct AccessTokens {
    pub access: Issued,
    pub refresh: Issued,
}

impl Tx {
    pub(crate) async fn issue_token_pair(
        &mut self,
        settings: &Settings,
        vault: &Vault,
        parent: &Parent,
        member: &Member,
        gate: Option<GateKey>,
        community: Option<&str>,
    ) -> Result<AccessTokens> {
        let (gate, community) = self.derived_audience(parent, member, gate, community).await?;
        let now = self.now;
        let expires_at = earliest(Some(now + ACCESS_LIFETIME), parent.expires_at);
        // A Gate is told the role in the community, and the portal the role in the installation.
        let role = match &community {
            Some(community) if gate.is_some() => community.role,
            _ => member.role,
        };
        let claims = json!({
            "iss": settings.portal_url,
            "aud": gate.as_ref().map_or_else(|| settings.portal_url.clone(), GateKey::to_string),
            "sub": member.id,
            "tenant_id": community.as_ref().map(|community| &community.id),
            "email": member.email,
            "role": role,
            "type": "access",
            "jti": random_id(),
            "iat": unix_seconds(now),
            "exp": expires_at.map(unix_seconds),
        });
        let family_id = parent.family_id.clone().unwrap_or_else(random_id);
        let draft = |kind, secret| {
            let mut issued = Issued::new(kind, Origin::Derived, &member.id, secret, now);
            let token = &mut issued.credential;
            token.gate = gate.clone();
            token.family_id = Some(family_id.clone());
            token.terms.community = community.as_ref().map(|community| community.name.clone());
            issued
        };
        let mut refresh = draft(Kind::Refresh, random_suffixed_secret());
        self.derive(&mut refresh.credential, Source::Session(parent)).await?;
        let mut access = draft(Kind::Access, sign_jwt(self, vault, &claims).await?.into());
        access.credential.expires_at = expires_at;
        self.derive(&mut access.credential, Source::Session(parent)).await?;
        Ok(AccessTokens { access, refresh })
    }
}

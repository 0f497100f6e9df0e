//! What a third-party client holds: a code, and the access and refresh tokens that it earns.
//!
//! All three are one family, whose id is the code's, and they end with the portal session in which the person consented.

use std::time::Duration;

use secrecy::SecretString;
use wicket_link::{Digest, GateKey};

use super::source::{Parent, Source};
use crate::model::clock::{DAY, HOUR, MINUTE, earliest};
use crate::model::secret::{random_id, random_suffixed_secret, random_token};
use crate::model::{Caller, Consent, Credential, Issued, Kind, Member, Origin, Result, Terms};
use crate::store::{CredentialFilter, Tx};

const CODE_LIFETIME: Duration = MINUTE;
/// Revocation does not wait for it, and a stream ends with it, so it need not be shorter.
const ACCESS_LIFETIME: Duration = HOUR;
/// A swapped one is kept as long, so that its reuse is noticed for as long as it would have worked.
const REFRESH_LIFETIME: Duration = DAY.saturating_mul(30);

pub(crate) struct NewAuthorization {
    pub gate: GateKey,
    pub terms: Terms,
    pub client_name: Option<String>,
    pub consent: Consent,
}

#[derive(Debug)]
pub struct OAuthTokens {
    pub access: Issued,
    pub refresh: Option<Issued>,
}

/// A code or a refresh token that a client has presented, spent or not.
pub(crate) struct Redemption {
    parent: Parent,
    pub member: Member,
}

impl std::ops::Deref for Redemption {
    type Target = Credential;

    fn deref(&self) -> &Credential {
        &self.parent
    }
}

impl Redemption {
    pub fn authorization_id(&self) -> &str {
        self.family_id.as_deref().unwrap_or_default()
    }
}

impl Tx {
    pub(crate) async fn issue_oauth_code(&mut self, caller: &Caller, new: NewAuthorization) -> Result<SecretString> {
        let session = self.parent(&caller.credential).await?;
        let mut issued =
            Issued::new(Kind::OAuthCode, Origin::Derived, &caller.member.id, random_suffixed_secret(), self.now);
        let code = &mut issued.credential;
        code.family_id = Some(code.id.clone());
        code.gate = Some(new.gate);
        code.terms = new.terms;
        code.label = new.client_name;
        code.consent = Some(new.consent);
        code.expires_at = Some(self.now + CODE_LIFETIME);
        code.set_client(&caller.client);
        self.derive(code, Source::Session(&session)).await?;
        self.audit(&caller.actor(), code.event("oauth_client.authorized", &caller.member.name)).await?;
        Ok(issued.secret)
    }

    pub(crate) async fn find_redemption(&mut self, digest: &Digest) -> Result<Option<Redemption>> {
        Ok(self.find_oauth_parent(digest).await?.map(|(parent, member)| Redemption { parent, member }))
    }

    /// Spends `presented`, unless it has been spent. `scopes` are the access token's, and the refresh token keeps them all.
    pub(crate) async fn issue_oauth_tokens(
        &mut self,
        presented: &Redemption,
        scopes: Vec<String>,
    ) -> Result<OAuthTokens> {
        let (authorization, now) = (presented.authorization_id(), self.now);
        if presented.spent_at.is_none() {
            // Those that a replay earned are spent too. Otherwise a thief's chain would never meet the client's again.
            self.spend_oauth_credentials(authorization).await?;
        }
        let session = self.credential(CredentialFilter::Id(presented.root_id())).await?;
        let session_limit = session.and_then(|session| session.expires_by);
        let draft = |kind, secret, lifetime| {
            let mut issued = Issued::new(kind, Origin::Derived, &presented.member_id, secret, now);
            let token = &mut issued.credential;
            token.id = format!("{authorization}:{}", random_id());
            token.gate.clone_from(&presented.gate);
            token.terms.clone_from(&presented.terms);
            token.consent.clone_from(&presented.consent);
            token.expires_at = earliest(Some(now + lifetime), session_limit);
            issued
        };
        let mut access = draft(Kind::OAuthAccess, random_token(), ACCESS_LIFETIME);
        access.credential.terms.scopes = scopes;
        let may_refresh = presented.consent.as_ref().is_some_and(|consent| consent.may_refresh);
        let mut refresh = may_refresh.then(|| draft(Kind::OAuthRefresh, random_suffixed_secret(), REFRESH_LIFETIME));
        for issued in std::iter::once(&mut access).chain(&mut refresh) {
            self.derive(&mut issued.credential, Source::Session(&presented.parent)).await?;
        }
        self.extend_authorization(authorization, refresh.as_ref().unwrap_or(&access).credential.expires_at).await?;
        Ok(OAuthTokens { access, refresh })
    }
}

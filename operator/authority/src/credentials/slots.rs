//! The entries of a Member's `tokens`. Each is a slot, which holds the tokens made or imported for it.

use super::source::Source;
use crate::authority::Authority;
use crate::model::clock::{after, earliest};
use crate::model::{
    ADMIN_SCOPE, Actor, Change, Credential, DeclaredToken, Error, Kind, Member, MemberDeclaration, Origin, Result,
    Terms, TokenSource,
};
use crate::store::{CredentialFilter, Tx};

impl Authority {
    /// Registers the entry `name`, which gives a digest. Doing so again changes nothing.
    /// `Conflict` says that the token has ended, and will never work again, or that it is someone else's.
    pub async fn import_token(&self, member_id: &str, name: &str) -> Result<()> {
        let (member, entry) = self.declared_token(member_id, name).await?;
        let TokenSource::Sha256(digest) = entry.source else {
            return Err(Error::Invalid(format!("the token {name} gives no sha256")));
        };
        let mut tx = self.store.write().await?;
        let is_retired = tx.is_token_retired(Some(&digest)).await?;
        match tx.credential(CredentialFilter::Digest(&digest)).await? {
            Some(token) if token.member_id == member.id && entry.holds(&token) => return Ok(()),
            Some(_) => return Err(Error::Conflict(format!("the sha256 of the token {name} is that of another token"))),
            None if is_retired => {
                return Err(Error::Conflict(format!(
                    "the token {name} was revoked or has expired, and cannot be imported again"
                )));
            }
            None => {}
        }
        let mut token = Credential::new(Kind::Token, Origin::Imported, &member.id, digest, tx.now);
        token.terms = entry.terms.for_member(&member, &self.settings)?;
        token.expires_at = entry.ttl.map(|ttl| after(tx.now, ttl));
        let source = Source::Declaration(entry.declaration(&member.id));
        token.slot = Some(entry.slot(&member.id));
        token.label = Some(entry.name);
        token.creator = Actor::RESOURCE.name.map(String::from);
        tx.add_token(&mut token, source, &member.name, &Actor::RESOURCE).await?;
        // A sidecar may have been told that this is none of Wicket's, and would pass it on to the application.
        tx.announce(Change::Member { id: member.id.clone() });
        tx.commit().await
    }

    pub(super) async fn declared_token(&self, member_id: &str, name: &str) -> Result<(Member, DeclaredToken)> {
        let member = self.store.read()?.member_by_id(member_id).await?;
        let entry = member.as_ref().and_then(|member| member.tokens.iter().find(|entry| entry.name == name)).cloned();
        member.zip(entry).ok_or_else(|| Error::NotFound(format!("the Member declares no token named {name}")))
    }
}

impl Tx {
    /// Brings the tokens that exist into line with their entries.
    pub(crate) async fn project_declared_tokens(&mut self, member: &MemberDeclaration) -> Result<()> {
        for token in self.unexpired_credentials(CredentialFilter::Declared(&member.id)).await? {
            // An imported token is known by its digest, so renaming its entry does not end it.
            let renamed = member.tokens.iter().find(|entry| entry.source == TokenSource::Sha256(token.digest));
            let Some(entry) = member.tokens.iter().find(|entry| entry.holds(&token)).or(renamed) else {
                self.revoke_and_audit(CredentialFilter::Id(&token.id), &Actor::RESOURCE, "token.revoked", &member.name)
                    .await?;
                continue;
            };
            let community = entry.terms.community.clone().or_else(|| token.terms.community.clone());
            let terms = Terms { community: community.or_else(|| member.sole_community()), ..entry.terms.clone() };
            let expires_at = entry.ttl.map(|ttl| after(token.created_at, ttl));
            if terms != token.terms || expires_at != token.expires_at || !entry.holds(&token) {
                self.set_token_slot(&token.id, &entry.slot(&member.id), &entry.name).await?;
                self.update_token(Credential { terms, expires_at, ..token }, member).await?;
            }
        }
        self.project_rotated_tokens(member).await
    }

    /// A replica of 0.1.0, in a rollout or after a rollback, removes a declaration without what was rotated from it.
    pub(crate) async fn sweep_rotated_tokens(&mut self) -> Result<()> {
        for token in self.revoke(CredentialFilter::RotatedFromDeletedRequest).await? {
            let holder = self.holder_name(&token).await?;
            self.audit(&Actor::SYSTEM, token.event("token.revoked", &holder)).await?;
        }
        for member_id in self.members_with_rotated_tokens().await? {
            if let Some(member) = self.member_by_id(&member_id).await? {
                self.project_rotated_tokens(&member).await?;
            }
        }
        Ok(())
    }

    /// A token that was rotated from an entry's ends with that entry, and loses what it loses.
    async fn project_rotated_tokens(&mut self, member: &MemberDeclaration) -> Result<()> {
        for token in self.unexpired_credentials(CredentialFilter::RotatedFromDeclared(&member.id)).await? {
            let entry = member.tokens.iter().find(|entry| token.declaration == Some(entry.declaration(&member.id)));
            let terms = entry.and_then(|entry| match entry.terms.has_scope(ADMIN_SCOPE) {
                true => Some(token.terms.clone()),
                false => token.terms.narrowed_to(&entry.terms),
            });
            let Some((entry, terms)) = entry.zip(terms) else {
                self.revoke_and_audit(CredentialFilter::Id(&token.id), &Actor::RESOURCE, "token.revoked", &member.name)
                    .await?;
                continue;
            };
            let expires_at = earliest(token.expires_at, entry.ttl.map(|ttl| after(token.created_at, ttl)));
            if terms != token.terms || expires_at != token.expires_at {
                self.update_token(Credential { terms, expires_at, ..token }, member).await?;
            }
        }
        Ok(())
    }

    /// Stores its terms and expiry, and tells the sidecars.
    async fn update_token(&mut self, token: Credential, member: &MemberDeclaration) -> Result<()> {
        self.set_token_terms(&token.id, &token.terms, token.expires_at).await?;
        self.announce(Change::Member { id: member.id.clone() });
        self.audit(&Actor::RESOURCE, token.event("token.updated", &member.name)).await
    }
}

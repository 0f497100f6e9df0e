//! Tokens made, listed and revoked through the API.

use std::collections::HashMap;

use jiff::Timestamp;

use super::source::{Source, exceeds_parent};
use crate::authority::Authority;
use crate::model::clock::LATEST;
use crate::model::secret::random_token;
use crate::model::{
    ADMIN_SCOPE, Actor, Caller, Credential, Error, Issued, Kind, Member, Origin, Result, Settings, Terms,
};
use crate::store::{CredentialFilter, Tx};

const MAX_LABEL: usize = 128;

#[derive(Clone, Debug, Default)]
pub struct TokenRequest {
    pub label: Option<String>,
    pub terms: Terms,
    pub expires_at: Option<Timestamp>,
}

impl TokenRequest {
    pub(crate) fn check_label(label: Option<&str>) -> Result<()> {
        match label {
            Some(label) if label.chars().count() > MAX_LABEL || label.contains(char::is_control) => {
                Err(Error::Invalid(format!("a label is one line of at most {MAX_LABEL} characters")))
            }
            _ => Ok(()),
        }
    }
}

impl Authority {
    pub async fn tokens(&self, caller: &Caller, member: &str) -> Result<Vec<Credential>> {
        let member = self.accessible_member(caller, member).await?;
        self.store.read()?.unexpired_credentials(CredentialFilter::MemberAndKind(&member.id, Kind::Token)).await
    }

    /// Everyone's tokens with the scope `admin`, each with its Member's name.
    pub async fn admin_tokens(&self, caller: &Caller) -> Result<Vec<(Credential, String)>> {
        caller.require_manager()?;
        let mut db = self.store.read()?;
        let candidates = CredentialFilter::MayHaveScope(ADMIN_SCOPE);
        let mut names = HashMap::new();
        let mut found = Vec::new();
        for token in db.unexpired_credentials(candidates).await? {
            if !names.contains_key(&token.member_id) {
                names.insert(token.member_id.clone(), db.member_by_id(&token.member_id).await?);
            }
            if token.terms.has_scope(ADMIN_SCOPE)
                && let Some(Some(member)) = names.get(&token.member_id)
            {
                found.push((token, member.name.clone()));
            }
        }
        Ok(found)
    }

    /// A token that an application may have seen cannot do this, or a copy would outlive its revocation.
    pub async fn create_token(&self, caller: &Caller, member: &str, request: TokenRequest) -> Result<Issued> {
        caller.require_full_authority()?;
        let member = self.accessible_member(caller, member).await?;
        caller.require_at_least(member.role)?;
        let mut tx = self.store.write().await?;
        let parent = tx.parent(&caller.credential).await?;
        let mut issued = draft_token(&self.settings, tx.now, &member, request, Origin::Api, &caller.actor())?;
        issued.credential.set_client(&caller.client);
        tx.add_token(&mut issued.credential, Source::Caller(&parent), &member.name, &caller.actor()).await?;
        tx.commit().await?;
        Ok(issued)
    }

    /// Revokes all of a Member's tokens and makes one. Without terms, a Member's own token gets the terms it had.
    pub async fn rotate_tokens(&self, caller: &Caller, member: &str, mut request: TokenRequest) -> Result<Issued> {
        let member = self.accessible_member(caller, member).await?;
        caller.require_at_least(member.role)?;
        let mut tx = self.store.write().await?;
        let parent = tx.parent(&caller.credential).await?;
        if parent.kind == Kind::Token && parent.member_id == member.id && request.terms == Terms::default() {
            request.terms = parent.terms.clone();
        }
        if !parent.has_full_authority() {
            request.terms.community = request.terms.community.or_else(|| parent.terms.community.clone());
            // Before the terms' own checks, so that reaching too far is always refused for that reason.
            if !request.terms.are_within(&parent.terms) {
                return Err(exceeds_parent());
            }
        }
        let mut issued = draft_token(&self.settings, tx.now, &member, request, Origin::Rotation, &caller.actor())?;
        issued.credential.set_client(&caller.client);
        let all = CredentialFilter::MemberAndKind(&member.id, Kind::Token);
        tx.revoke_and_audit(all, &caller.actor(), "token.revoked", &member.name).await?;
        tx.add_token(&mut issued.credential, Source::Rotation(&parent), &member.name, &caller.actor()).await?;
        tx.commit().await?;
        Ok(issued)
    }

    /// Revokes one of a Member's tokens, or all. Returns how many. Any token may revoke itself.
    pub async fn revoke_tokens(&self, caller: &Caller, member: &str, id: Option<&str>) -> Result<usize> {
        let member = if id == Some(&caller.credential.id) && caller.member.name == member {
            caller.member.clone()
        } else {
            self.accessible_member(caller, member).await?
        };
        self.revoke_of_kind(caller, &member, Kind::Token, id, "token.revoked").await
    }

    pub(super) async fn revoke_of_kind(
        &self,
        caller: &Caller,
        member: &Member,
        kind: Kind,
        id: Option<&str>,
        action: &'static str,
    ) -> Result<usize> {
        caller.require_at_least(member.role)?;
        let mut tx = self.store.write().await?;
        let filter = CredentialFilter::OneOrAll { member_id: &member.id, kind, id };
        let revoked = tx.revoke_and_audit(filter, &caller.actor(), action, &member.name).await?;
        if id.is_some() && revoked == 0 {
            return Err(Error::NotFound(format!("{} has no such token", member.name)));
        }
        tx.commit().await?;
        Ok(revoked)
    }
}

impl Tx {
    pub(crate) async fn add_token(
        &mut self,
        token: &mut Credential,
        source: Source<'_>,
        member: &str,
        creator: &Actor,
    ) -> Result<()> {
        self.derive(token, source).await?;
        self.audit(creator, token.event("token.created", member)).await
    }
}

/// A token that is not stored yet: see [`Tx::add_token`].
pub(crate) fn draft_token(
    settings: &Settings,
    now: Timestamp,
    member: &Member,
    request: TokenRequest,
    origin: Origin,
    creator: &Actor,
) -> Result<Issued> {
    TokenRequest::check_label(request.label.as_deref())?;
    if request.expires_at.is_some_and(|expiry| expiry <= now) {
        return Err(Error::Invalid("the token's expiry is in the past".to_owned()));
    }
    if request.expires_at.is_some_and(|expiry| expiry > LATEST) {
        return Err(Error::Invalid(format!("the token's expiry is after {LATEST}: give none for one that lasts")));
    }
    let mut issued = Issued::new(Kind::Token, origin, &member.id, random_token(), now);
    let token = &mut issued.credential;
    token.terms = request.terms.for_member(member, settings)?;
    token.label = request.label;
    token.expires_at = request.expires_at;
    token.creator = creator.name.as_deref().map(str::to_owned);
    Ok(issued)
}

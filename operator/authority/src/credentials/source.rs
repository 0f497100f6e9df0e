//! A credential never has more access than its source. [`Tx::derive`] is the only way to store one.

use jiff::Timestamp;
use wicket_link::Digest;

use crate::model::clock::earliest;
use crate::model::{Credential, Error, Kind, Member, Result, State};
use crate::store::Tx;

/// What a new credential comes from.
pub(crate) enum Source<'a> {
    /// A password, a provider's grant, a sign-in link or the setup token.
    SignIn,
    /// An entry of a Member's `tokens`, or an EnrollmentRequest. It ends with that.
    Declaration(String),
    /// A device's approval, with the expiry of the token that gave it.
    Approval { expires_at: Option<Timestamp> },
    /// A portal session, or something derived from one. It ends with that session.
    Session(&'a Parent),
    /// The caller of the API. It outlives that caller's sign-out or revocation, but not a token's expiry.
    Caller(&'a Parent),
    /// The caller of a rotation. If that is a token of the same Member, it also ends with that token's declaration.
    Rotation(&'a Parent),
}

/// A credential that was live when this transaction read it, with the terms and expiry that it had then.
pub(crate) struct Parent(Credential);

impl std::ops::Deref for Parent {
    type Target = Credential;

    fn deref(&self) -> &Credential {
        &self.0
    }
}

impl Tx {
    /// Reads a caller's credential again, since it may have been revoked or narrowed since it was checked.
    pub(crate) async fn parent(&mut self, credential: &Credential) -> Result<Parent> {
        self.find_parent(&credential.digest).await?.map(|(parent, _)| parent).ok_or_else(Error::invalid_credential)
    }

    pub(crate) async fn find_parent(&mut self, digest: &Digest) -> Result<Option<(Parent, Member)>> {
        Ok(self.find_live(digest).await?.map(|(credential, member)| (Parent(credential), member)))
    }

    /// A third-party client's code or refresh token, even one that has been spent: whether that may still earn tokens is
    /// the caller's to decide.
    pub(super) async fn find_oauth_parent(&mut self, digest: &Digest) -> Result<Option<(Parent, Member)>> {
        let found = self.find_in_state(digest, &[State::Live, State::Spent]).await?;
        let found = found.filter(|(credential, _)| matches!(credential.kind, Kind::OAuthCode | Kind::OAuthRefresh));
        Ok(found.map(|(credential, member)| (Parent(credential), member)))
    }

    /// Ties `new` to its source, cuts its expiry, refuses it if it is wider or over a quota, and stores it.
    pub(super) async fn derive(&mut self, new: &mut Credential, source: Source<'_>) -> Result<()> {
        match &source {
            Source::SignIn => {}
            Source::Declaration(declaration) => new.declaration = Some(declaration.clone()),
            Source::Approval { expires_at } => new.expires_at = earliest(new.expires_at, *expires_at),
            Source::Session(parent) => attach_to_session(new, parent)?,
            Source::Caller(parent) => limit_to_parent(new, parent)?,
            Source::Rotation(parent) => {
                limit_to_parent(new, parent)?;
                if parent.member_id == new.member_id {
                    new.declaration = parent.source_declaration();
                }
            }
        }
        self.enforce_quota(new, &source).await?;
        self.insert_credential(new).await
    }
}

fn attach_to_session(new: &mut Credential, parent: &Credential) -> Result<()> {
    let bound = &parent.terms.community;
    let wanted = &new.terms.community;
    // At a Gate that lists no communities a credential has none, and is refused if the Gate comes to list some.
    let keeps_community = bound.is_none() || bound == wanted || (wanted.is_none() && new.gate.is_some());
    let keeps_gate = parent.gate.is_none() || parent.gate == new.gate;
    // What a third-party client holds earns only more of the same, and nothing else earns its tokens.
    let keeps_consent = match new.kind {
        _ if parent.kind.is_third_party() => new.consent == parent.consent && new.terms.are_within(&parent.terms),
        Kind::OAuthCode => parent.kind == Kind::Session,
        kind => !kind.is_third_party(),
    };
    if parent.kind == Kind::Token || !keeps_community || !keeps_gate || !keeps_consent {
        return Err(exceeds_parent());
    }
    new.session_id = Some(parent.root_id().to_owned());
    new.family_id = new.family_id.take().or_else(|| parent.family_id.clone());
    new.parent_id = match parent.kind {
        // The old token ends in the swap, so the new one takes its place.
        Kind::Gateway => parent.parent_id.clone(),
        _ => Some(parent.id.clone()),
    };
    if (parent.kind, new.kind) == (Kind::Access, Kind::Session) {
        new.expires_at = earliest(new.expires_at, parent.expires_at);
    }
    Ok(())
}

fn limit_to_parent(new: &mut Credential, parent: &Credential) -> Result<()> {
    let is_within = new.member_id == parent.member_id
        && new.terms.are_within(&parent.terms)
        && new.terms.community == parent.terms.community;
    if !parent.has_full_authority() && !is_within {
        return Err(exceeds_parent());
    }
    new.parent_id = Some(parent.id.clone());
    new.expires_at = earliest(new.expires_at, parent.inherited_expiry());
    Ok(())
}

pub(super) fn exceeds_parent() -> Error {
    Error::Forbidden("a token cannot make a token that can do more than itself".to_owned())
}

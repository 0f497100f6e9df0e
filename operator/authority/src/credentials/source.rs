//! A credential never outranks its source. [`Tx::derive`] is the only way that one comes to be stored.

use jiff::Timestamp;
use wicket_link::Digest;

use super::{ADMIN_SCOPE, Credential, Kind};
use crate::clock::sooner;
use crate::store::Tx;
use crate::{Error, Member, Result};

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
        self.find_parent(&credential.digest).await?.map(|(parent, _)| parent).ok_or_else(Error::dead_credential)
    }

    pub(super) async fn find_parent(&mut self, digest: &Digest) -> Result<Option<(Parent, Member)>> {
        Ok(self.find_live(digest).await?.map(|(credential, member)| (Parent(credential), member)))
    }

    /// Ties `new` to its source, cuts its expiry, refuses it if it is wider or over a quota, and stores it.
    pub(super) async fn derive(&mut self, new: &mut Credential, source: Source<'_>) -> Result<()> {
        match &source {
            Source::SignIn => {}
            Source::Declaration(declaration) => new.declaration = Some(declaration.clone()),
            Source::Approval { expires_at } => new.expires_at = sooner(new.expires_at, *expires_at),
            Source::Session(parent) => join_session(new, parent)?,
            Source::Caller(maker) => keep_within(new, maker)?,
            Source::Rotation(maker) => {
                keep_within(new, maker)?;
                new.declaration = maker.ends_with().filter(|_| maker.member_id == new.member_id);
            }
        }
        self.make_room_for(new, &source).await?;
        self.insert_credential(new).await
    }
}

impl Credential {
    /// Whether this is a person's sign-in or a token with the scope `admin`: something that no application is shown.
    pub(crate) fn has_full_authority(&self) -> bool {
        self.kind != Kind::Token || self.terms.has_scope(ADMIN_SCOPE)
    }

    /// The latest that a token made by this credential may expire. A sign-in sets no limit.
    pub(crate) fn expiry_to_hand_on(&self) -> Option<Timestamp> {
        self.expires_at.filter(|_| self.kind == Kind::Token)
    }

    /// The community of something derived from it: the one that it is bound to, or else the one `wanted`.
    pub(super) fn community_to_hand_on<'a>(&'a self, wanted: Option<&'a str>) -> Result<Option<&'a str>> {
        let bound = self.terms.community.as_deref();
        if bound.is_some() && wanted.is_some() && wanted != bound {
            return Err(Error::Forbidden("the credential is bound to another community".to_owned()));
        }
        Ok(bound.or(wanted))
    }

    /// Its declaration. A row of the first format has only a slot to tell it by.
    pub(super) fn ends_with(&self) -> Option<String> {
        match self.origin {
            super::Origin::Imported => Some(import_of(&self.digest)),
            _ => self.declaration.clone().or_else(|| self.slot.clone()),
        }
    }
}

/// An import is known by its digest, so that renaming its entry ends nothing.
pub(super) fn import_of(digest: &Digest) -> String {
    format!("import/{digest}")
}

fn join_session(new: &mut Credential, parent: &Credential) -> Result<()> {
    let (bound, wanted) = (&parent.terms.community, &new.terms.community);
    // At a Gate that lists no communities a credential has none, and is refused if the Gate comes to list some.
    let keeps_community = bound.is_none() || bound == wanted || (wanted.is_none() && new.gate.is_some());
    let keeps_gate = parent.gate.is_none() || parent.gate == new.gate;
    if parent.kind == Kind::Token || !keeps_community || !keeps_gate {
        return Err(wider());
    }
    new.session_id = Some(parent.root_id().to_owned());
    new.family_id = new.family_id.take().or_else(|| parent.family_id.clone());
    new.parent_id = match parent.kind {
        // The old token ends in the swap, so the new one takes its place.
        Kind::Gateway => parent.parent_id.clone(),
        _ => Some(parent.id.clone()),
    };
    if (parent.kind, new.kind) == (Kind::Access, Kind::Session) {
        new.expires_at = sooner(new.expires_at, parent.expires_at);
    }
    Ok(())
}

fn keep_within(new: &mut Credential, maker: &Credential) -> Result<()> {
    let is_within = new.member_id == maker.member_id
        && new.terms.are_within(&maker.terms)
        && new.terms.community == maker.terms.community;
    if !maker.has_full_authority() && !is_within {
        return Err(wider());
    }
    new.parent_id = Some(maker.id.clone());
    new.expires_at = sooner(new.expires_at, maker.expiry_to_hand_on());
    Ok(())
}

pub(super) fn wider() -> Error {
    Error::Forbidden("a token cannot make a token that can do more than itself".to_owned())
}

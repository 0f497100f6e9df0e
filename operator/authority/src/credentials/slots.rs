//! The entries of a Member's `tokens`. Each is a slot, which holds the tokens made or imported for it.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use wicket_link::Digest;

use super::source::import_of;
use super::{ADMIN_SCOPE, Credential, Kind, Origin, Source, Terms};
use crate::clock::{after, sooner};
use crate::store::{Json, Tx};
use crate::{Actor, Authority, Change, Error, Member, MemberDeclaration, Result};

/// A request that is newer than a token by more than replicas' clocks can differ is a successor of the token's own.
const CLOCK_SLACK_MILLISECONDS: i64 = 1000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeclaredToken {
    pub name: String,
    pub source: TokenSource,
    pub terms: Terms,
    pub ttl: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum TokenSource {
    /// Wicket makes it: see [`Authority::deliver_member_token`].
    Secret,
    /// Another system made it: see [`Authority::import_token`].
    Sha256(Digest),
}

impl DeclaredToken {
    pub(super) fn slot(&self, member_id: &str) -> String {
        format!("member/{member_id}/{}", self.name)
    }

    fn declaration(&self, member_id: &str) -> String {
        match &self.source {
            TokenSource::Secret => self.slot(member_id),
            TokenSource::Sha256(digest) => import_of(digest),
        }
    }

    fn holds(&self, token: &Credential) -> bool {
        token.slot.as_ref() == Some(&self.slot(&token.member_id))
            && match &self.source {
                TokenSource::Secret => token.origin == Origin::Declared,
                TokenSource::Sha256(digest) => token.digest == *digest,
            }
    }
}

impl Authority {
    /// Registers the entry `name`, which gives a digest. Doing so again changes nothing.
    /// `Conflict` says that the token has ended, and will never work again, or that it is someone else's.
    pub async fn import_token(&self, member_id: &str, name: &str) -> Result<()> {
        let (member, entry) = self.declared_token(member_id, name).await?;
        let TokenSource::Sha256(digest) = entry.source else {
            return Err(Error::Invalid(format!("the token {name} gives no sha256")));
        };
        let mut tx = self.store.write().await?;
        let retired = tx.optional(sql!("SELECT digest FROM retired_tokens WHERE digest = $1", digest)).await?;
        match tx.credentials(sql!("digest = $1", digest)).await?.pop() {
            Some(token) if token.member_id == member.id && entry.holds(&token) => return Ok(()),
            Some(_) => return Err(Error::Conflict(format!("the sha256 of the token {name} is that of another token"))),
            None if retired.is_some() => {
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
        (token.slot, token.label) = (Some(entry.slot(&member.id)), Some(entry.name));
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
        let declared = sql!("member_id = $1 AND origin IN ($2, $3)", member.id, Origin::Declared, Origin::Imported);
        for token in self.unexpired_credentials(declared).await? {
            // An imported token is known by its digest, so renaming its entry does not end it.
            let renamed = member.tokens.iter().find(|entry| entry.source == TokenSource::Sha256(token.digest));
            let Some(entry) = member.tokens.iter().find(|entry| entry.holds(&token)).or(renamed) else {
                self.revoke_and_audit(sql!("id = $1", token.id), &Actor::RESOURCE, "token.revoked", &member.name)
                    .await?;
                continue;
            };
            let community = entry.terms.community.clone().or_else(|| token.terms.community.clone());
            let terms = Terms { community: community.or_else(|| member.sole_community()), ..entry.terms.clone() };
            let expires_at = entry.ttl.map(|ttl| after(token.created_at, ttl));
            if terms != token.terms || expires_at != token.expires_at || !entry.holds(&token) {
                let rename = "UPDATE credentials SET slot = $1, label = $2 WHERE id = $3";
                self.run(sql!(rename, entry.slot(&member.id), entry.name, token.id)).await?;
                self.update_token(Credential { terms, expires_at, ..token }, member).await?;
            }
        }
        self.project_rotated_tokens(member).await
    }

    /// A replica of 0.1.0, in a rollout or after a rollback, removes a declaration without what was rotated from it.
    pub(crate) async fn sweep_rotated_tokens(&mut self) -> Result<()> {
        let orphans = "declaration IS NOT NULL AND slot IS NULL AND declaration LIKE 'enrollment/%' AND NOT EXISTS (SELECT 1 FROM enrollments e \
                       WHERE 'enrollment/' || e.request = declaration AND e.created_at <= credentials.created_at + $1)";
        for token in self.revoke(sql!(orphans, CLOCK_SLACK_MILLISECONDS)).await? {
            let holder = self.holder(&token).await?;
            self.audit(&Actor::SYSTEM, token.event("token.revoked", &holder)).await?;
        }
        let holders = sql!("SELECT DISTINCT member_id FROM credentials WHERE declaration IS NOT NULL AND slot IS NULL");
        for row in self.all(holders).await? {
            if let Some(member) = self.member_by_id(&row.get::<String>("member_id")?).await? {
                self.project_rotated_tokens(&member).await?;
            }
        }
        Ok(())
    }

    /// A token that was rotated from an entry's ends with that entry, and loses what it loses.
    async fn project_rotated_tokens(&mut self, member: &MemberDeclaration) -> Result<()> {
        let rotated =
            "member_id = $1 AND slot IS NULL AND (declaration LIKE 'member/%' OR declaration LIKE 'import/%')";
        for token in self.unexpired_credentials(sql!(rotated, member.id)).await? {
            let entry = member.tokens.iter().find(|entry| token.declaration == Some(entry.declaration(&member.id)));
            let terms = entry.and_then(|entry| match entry.terms.has_scope(ADMIN_SCOPE) {
                true => Some(token.terms.clone()),
                false => token.terms.narrowed_to(&entry.terms),
            });
            let Some((entry, terms)) = entry.zip(terms) else {
                self.revoke_and_audit(sql!("id = $1", token.id), &Actor::RESOURCE, "token.revoked", &member.name)
                    .await?;
                continue;
            };
            let expires_at = sooner(token.expires_at, entry.ttl.map(|ttl| after(token.created_at, ttl)));
            if terms != token.terms || expires_at != token.expires_at {
                self.update_token(Credential { terms, expires_at, ..token }, member).await?;
            }
        }
        Ok(())
    }

    /// Stores its terms and expiry, and tells the sidecars.
    async fn update_token(&mut self, token: Credential, member: &MemberDeclaration) -> Result<()> {
        let update = "UPDATE credentials SET terms = $1, expires_at = $2 WHERE id = $3";
        self.run(sql!(update, Json(&token.terms), token.expires_at, token.id)).await?;
        self.announce(Change::Member { id: member.id.clone() });
        self.audit(&Actor::RESOURCE, token.event("token.updated", &member.name)).await
    }
}

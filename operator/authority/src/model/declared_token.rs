//! An entry of a Member's `tokens`.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use wicket_link::Digest;

use super::credential::{Credential, Origin, import_of};
use super::terms::Terms;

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
    /// Wicket makes it: see [`crate::Authority::deliver_member_token`].
    Secret,
    /// Another system made it: see [`crate::Authority::import_token`].
    Sha256(Digest),
}

impl DeclaredToken {
    pub(crate) fn slot(&self, member_id: &str) -> String {
        format!("member/{member_id}/{}", self.name)
    }

    pub(crate) fn declaration(&self, member_id: &str) -> String {
        match &self.source {
            TokenSource::Secret => self.slot(member_id),
            TokenSource::Sha256(digest) => import_of(digest),
        }
    }

    pub(crate) fn holds(&self, token: &Credential) -> bool {
        token.slot.as_ref() == Some(&self.slot(&token.member_id))
            && match &self.source {
                TokenSource::Secret => token.origin == Origin::Declared,
                TokenSource::Sha256(digest) => token.digest == *digest,
            }
    }
}

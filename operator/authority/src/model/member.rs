use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wicket_link::{Identity, Role};

use super::declared_token::DeclaredToken;
use super::error::{Error, Result};
use super::names::truncate;
use super::settings::Settings;
use super::terms::{ADMIN_SCOPE, Terms};
use super::workload::DeclaredWorkload;

/// A Member as its resource declares it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct MemberDeclaration {
    pub id: String,
    pub name: String,
    pub display_name: Option<String>,
    pub email: Option<String>,
    pub role: Role,
    pub groups: Vec<String>,
    pub communities: Vec<Membership>,
    pub identities: Vec<IdentityClaim>,
    pub tokens: Vec<DeclaredToken>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub workloads: Vec<DeclaredWorkload>,
    pub suspended: bool,
    /// Helm, Argo CD or Flux, if one of them would undo an edit.
    pub managed_by: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub name: String,
    pub role: Role,
}

/// How a Member is found at a provider: by one of `subject`, `login` and `email`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct IdentityClaim {
    pub provider: String,
    pub subject: Option<String>,
    pub login: Option<String>,
    pub email: Option<String>,
}

/// Which state of which resource a declaration is. It keeps a replica that lags from undoing a newer one.
#[derive(Clone, Debug, PartialEq)]
pub struct Revision {
    pub uid: String,
    pub generation: i64,
}

/// A declared Member, with what Wicket has learnt of them since.
#[derive(Clone, Debug)]
pub struct Member {
    pub declared: MemberDeclaration,
    /// Each starts with its provider's name and a colon.
    pub provider_groups: Vec<String>,
    pub has_password: bool,
    /// The password comes from a Secret, so it cannot be changed here.
    pub password_is_declared: bool,
    pub created_at: Timestamp,
    /// Saves most lookups a query.
    pub(crate) has_active_requests: bool,
}

impl std::ops::Deref for Member {
    type Target = MemberDeclaration;

    fn deref(&self) -> &MemberDeclaration {
        &self.declared
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// How many there are on all pages.
    pub total: i64,
}

impl MemberDeclaration {
    /// What people are shown.
    pub fn title(&self) -> &str {
        self.display_name.as_deref().unwrap_or(&self.name)
    }

    /// The community that a credential is bound to when none is named.
    pub(crate) fn sole_community(&self) -> Option<String> {
        match self.communities.as_slice() {
            [only] => Some(only.name.clone()),
            _ => None,
        }
    }

    pub fn role_in(&self, community: &str) -> Option<Role> {
        self.communities.iter().find(|membership| membership.name == community).map(|membership| membership.role)
    }

    pub fn is_in(&self, community: &str) -> bool {
        self.communities.iter().any(|membership| membership.name == community)
    }

    pub(crate) fn target(&self) -> String {
        format!("member/{}", self.name)
    }
}

impl Member {
    /// Without the groups that access requests gave.
    pub fn identity(&self) -> Identity {
        Identity {
            id: self.id.clone(),
            name: self.name.clone(),
            display_name: self.display_name.clone(),
            email: self.email.clone(),
            role: self.role,
            groups: [self.groups.as_slice(), &self.provider_groups].concat(),
        }
    }
}

pub(crate) fn unknown_member(name: &str) -> Error {
    Error::NotFound(format!("there is no Member named {name}"))
}

impl Terms {
    /// These terms as `member` can hold them, bound to their only community if they name none.
    pub(crate) fn for_member(&self, member: &MemberDeclaration, settings: &Settings) -> Result<Self> {
        self.check_form()?;
        let name = &member.name;
        if self.has_scope(ADMIN_SCOPE) {
            if member.role < wicket_link::Role::Admin {
                return Err(Error::Invalid(format!("the scope admin is for owners and admins, and {name} is neither")));
            }
        } else if settings.require_gates && self.gates.is_empty() {
            return Err(Error::Invalid("this installation requires every token to list its gates".to_owned()));
        }
        match &self.community {
            Some(community) if !member.communities.iter().any(|membership| membership.name == *community) => {
                Err(Error::Invalid(format!("{name} is not in the community {}", truncate(community))))
            }
            Some(_) => Ok(self.clone()),
            None => Ok(Self { community: member.sole_community(), ..self.clone() }),
        }
    }
}

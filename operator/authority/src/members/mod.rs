mod projection;

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wicket_link::{Identity, Role};

use crate::store::{Db, Row, Tolerant};
use crate::{Authority, Caller, DeclaredToken, Error, Result};

/// What [`Member::from_row`] reads, from the table `members` called `m`.
pub(crate) const COLUMNS: &str = "m.id AS member_key, m.name AS member_name, m.declared, m.provider_groups, \
                                  m.password_source, m.created_at AS member_since, \
                                  CAST(CASE WHEN m.password_hash IS NULL THEN 0 ELSE 1 END AS BIGINT) AS has_password";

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
    /// A damaged row is read as a suspended Member, until the resource is projected over it.
    fn from_row(row: &Row) -> Result<Self> {
        let mut tolerant = Tolerant::new(row);
        let declared = tolerant.json("declared");
        match tolerant.damaged {
            false => Ok(declared),
            true => Ok(Self { id: row.get("member_key")?, name: row.get("member_name")?, suspended: true, ..declared }),
        }
    }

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

    pub fn is_in(&self, community: &str) -> bool {
        self.communities.iter().any(|membership| membership.name == community)
    }

    pub(crate) fn target(&self) -> String {
        format!("member/{}", self.name)
    }
}

impl Member {
    pub(crate) fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            declared: MemberDeclaration::from_row(row)?,
            provider_groups: Tolerant::new(row).json("provider_groups"),
            has_password: row.get("has_password")?,
            password_is_declared: row.get::<Option<String>>("password_source")?.is_some(),
            created_at: row.get("member_since")?,
        })
    }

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

impl Authority {
    pub async fn member(&self, name: &str) -> Result<Option<Member>> {
        self.store.read()?.member_named(name).await
    }

    /// Members whose name, display name or email contains `search`, in order of name.
    pub async fn search_members(&self, caller: &Caller, search: &str, offset: i64, limit: i64) -> Result<Page<Member>> {
        const MATCHING: &str = "FROM members m WHERE absent_since IS NULL AND search LIKE $1 ESCAPE '!'";
        caller.require_manager()?;
        let pattern =
            format!("%{}%", search.trim().to_lowercase().replace('!', "!!").replace('%', "!%").replace('_', "!_"));
        let mut db = self.store.read()?;
        let total = db.one(sql!(format!("SELECT COUNT(*) AS total {MATCHING}"), pattern)).await?.get("total")?;
        let select = format!("SELECT {COLUMNS} {MATCHING} ORDER BY name LIMIT $2 OFFSET $3");
        let rows = db.all(sql!(select, pattern, limit.clamp(1, 500), offset.max(0))).await?;
        Ok(Page { items: rows.iter().map(Member::from_row).collect::<Result<_>>()?, total })
    }

    /// Waits for a write to a Member's resource to be reconciled, which another replica may do.
    pub async fn await_member(&self, name: &str, reconciled: impl Fn(&Member) -> bool) -> Result<Member> {
        until_reconciled(|| async { Ok(self.member(name).await?.filter(&reconciled)) }).await
    }

    /// The Member `name`, if the caller is that Member or manages them.
    pub async fn member_in_care_of(&self, caller: &Caller, name: &str) -> Result<Member> {
        caller.require_self_or_manager(name)?;
        self.member(name).await?.ok_or_else(|| unknown(name))
    }
}

pub(crate) async fn until_reconciled<T, F>(look: impl Fn() -> F) -> Result<T>
where
    F: Future<Output = Result<Option<T>>>,
{
    for _ in 0..400 {
        if let Some(found) = look().await? {
            return Ok(found);
        }
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
    Err(Error::Unavailable("the change is saved, but the operator has not applied it yet".to_owned()))
}

pub(crate) fn unknown(name: &str) -> Error {
    Error::NotFound(format!("there is no Member named {name}"))
}

impl Db {
    pub(crate) async fn member_named(&mut self, name: &str) -> Result<Option<Member>> {
        self.member_where("name", name).await
    }

    pub(crate) async fn member_by_id(&mut self, id: &str) -> Result<Option<Member>> {
        self.member_where("id", id).await
    }

    async fn member_where(&mut self, column: &'static str, value: &str) -> Result<Option<Member>> {
        let select = format!("SELECT {COLUMNS} FROM members m WHERE {column} = $1 AND absent_since IS NULL");
        self.optional(sql!(select, value)).await?.as_ref().map(Member::from_row).transpose()
    }
}

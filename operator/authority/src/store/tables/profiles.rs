//! The email and name that a provider reports for an identity, until they are copied to its Member.

use crate::model::{ProviderDeclaration, Result};
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::{BATCH, Tx};

/// Empty text stands for nothing.
#[derive(Default)]
pub(crate) struct Contact {
    pub email: String,
    pub name: String,
}

pub(crate) struct ChangedProfile {
    pub member_id: String,
    pub reported: Contact,
    /// What had been reported when the Member was last brought in line.
    pub copied: Contact,
    /// Whether the Member's declaration is still as it was made.
    pub is_unedited: bool,
}

impl Db {
    /// A batch of those of Members that Wicket made. With `member_id`, that Member's alone.
    pub async fn changed_profiles(&mut self, member_id: Option<&str>) -> Result<Vec<ChangedProfile>> {
        let select = "SELECT i.*, m.generation FROM identities i JOIN members m ON m.id = i.member_id WHERE made_member = 1 \
                      AND (reported_email <> copied_email OR reported_name <> copied_name) \
                      AND member_id = COALESCE($1, member_id) LIMIT $2";
        let read = |row: &Row| {
            Ok(ChangedProfile {
                member_id: row.get("member_id")?,
                is_unedited: row.get::<i64>("generation")? == 1,
                reported: Contact { email: row.get("reported_email")?, name: row.get("reported_name")? },
                copied: Contact { email: row.get("copied_email")?, name: row.get("copied_name")? },
            })
        };
        self.all(sql!(select, member_id, BATCH)).await?.iter().map(read).collect()
    }

    pub async fn is_email_of_another(&mut self, email: &str, member_id: &str) -> Result<bool> {
        Ok(self
            .optional(sql!("SELECT id FROM members WHERE email = $1 AND id <> $2", email, member_id))
            .await?
            .is_some())
    }
}

impl Tx {
    /// What is `None` stays as it was.
    pub async fn set_reported_profile(
        &mut self,
        provider: &ProviderDeclaration,
        subject: &str,
        email: Option<&str>,
        name: Option<&str>,
    ) -> Result<()> {
        let update = "UPDATE identities SET reported_email = COALESCE($4, reported_email), \
                      reported_name = COALESCE($5, reported_name) WHERE provider = $1 AND issuer = $2 AND subject = $3";
        self.run(sql!(update, provider.name, provider.issuer(), subject, email, name)).await.map(drop)
    }

    /// The Member has just been made from what was reported.
    pub async fn mark_made_member(&mut self, provider: &ProviderDeclaration, subject: &str) -> Result<()> {
        let update = "UPDATE identities SET made_member = 1, copied_email = reported_email, copied_name = reported_name \
                      WHERE provider = $1 AND issuer = $2 AND subject = $3";
        self.run(sql!(update, provider.name, provider.issuer(), subject)).await.map(drop)
    }

    /// A report that differs from `copied` is dropped, so that it is tried again only when it is next made.
    pub async fn set_copied_profile(&mut self, member_id: &str, copied: &Contact) -> Result<()> {
        let update = "UPDATE identities SET copied_email = $2, reported_email = $2, copied_name = $3, reported_name = $3 \
                      WHERE member_id = $1 AND made_member = 1";
        self.run(sql!(update, member_id, copied.email, copied.name)).await.map(drop)
    }
}

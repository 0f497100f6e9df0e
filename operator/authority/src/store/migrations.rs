//! sqlx's own migrator locks by session, which PgBouncer strands, and refuses a schema newer than the program, which
//! every rolling upgrade has.

use super::Tx;
use crate::model::{Error, Result};

struct Migration {
    script: &'static str,
    /// The oldest version whose program still works once this has run. Raise it only for a change that is not additive.
    readable_since: i64,
}

/// A migration's version is its position, from 1. Never edit one that has been released.
const MIGRATIONS: &[Migration] = &[
    Migration { script: include_str!("../../migrations/0001_initial.sql"), readable_since: 1 },
    Migration { script: include_str!("../../migrations/0002_sources_and_bounds.sql"), readable_since: 1 },
    Migration { script: include_str!("../../migrations/0003_restrictions.sql"), readable_since: 1 },
    Migration { script: include_str!("../../migrations/0004_observations.sql"), readable_since: 1 },
    Migration { script: include_str!("../../migrations/0005_return_addresses.sql"), readable_since: 1 },
    Migration { script: include_str!("../../migrations/0006_session_grants.sql"), readable_since: 1 },
    Migration { script: include_str!("../../migrations/0007_workloads.sql"), readable_since: 1 },
    Migration { script: include_str!("../../migrations/0008_oauth.sql"), readable_since: 1 },
    Migration { script: include_str!("../../migrations/0009_access_requests.sql"), readable_since: 1 },
];

pub(super) const VERSION: i64 = MIGRATIONS.len() as i64;

/// The tables at `version`, each after those that it refers to.
pub(super) fn table_names(version: i64) -> impl Iterator<Item = &'static str> {
    let lines = MIGRATIONS.iter().take(version as usize).flat_map(|migration| migration.script.lines());
    lines.filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split(' ').next())
}

impl Tx {
    pub async fn migrate(&mut self) -> Result<()> {
        self.migrate_to(VERSION).await.map(drop)
    }

    /// Returns the version that the database is then at, which a newer program may have made higher.
    pub(super) async fn migrate_to(&mut self, target: i64) -> Result<i64> {
        self.run_script(
            "CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY, readable_since BIGINT NOT NULL)",
        )
        .await?;
        let found = self
            .one(sql!(
                "SELECT COALESCE(MAX(version), 0) AS version, COALESCE(MAX(readable_since), 0) AS needs FROM migrations"
            ))
            .await?;
        let (applied, needs): (i64, i64) = (found.get("version")?, found.get("needs")?);
        if needs > VERSION {
            return Err(Error::Conflict(format!(
                "the database is at format {applied}, which this Wicket (format {VERSION}) cannot read: upgrade Wicket"
            )));
        }
        for (version, migration) in
            (1_i64..).zip(MIGRATIONS).filter(|(version, _)| (applied + 1..=target).contains(version))
        {
            self.run_script(migration.script).await?;
            self.run(sql!("INSERT INTO migrations VALUES ($1, $2)", version, migration.readable_since)).await?;
        }
        Ok(applied.max(target))
    }
}

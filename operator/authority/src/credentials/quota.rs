//! How fast a Member's credentials may be made, and how many there may be.
//!
//! What is meant for a Gate is counted for that Gate, so that one pod cannot use up a Member's share at another.

use super::{Credential, Kind, Source};
use crate::clock::{HOUR, MINUTE};
use crate::store::{Statement, Tx};
use crate::{Actor, Error, Limit, Result};

const SESSIONS: Limit = Limit { name: "sessions", attempts: 600, per: MINUTE };
const REFRESHES: Limit = Limit { name: "refreshes", attempts: 600, per: MINUTE };
const GATEWAY_TOKENS: Limit = Limit { name: "gateway-tokens", attempts: 600, per: MINUTE };
const TOKENS: Limit = Limit { name: "tokens", attempts: 20_000, per: HOUR };
/// Apart from `TOKENS`, so that a stolen token cannot keep its Member from replacing it.
const SELF_ROTATIONS: Limit = Limit { name: "rotations", attempts: 600, per: HOUR };

/// Of one Member's tokens; and of their sessions and gateway tokens, at each place.
const MAX_HELD: i64 = 10_000;
/// A swapped one counts for as long as it is kept. A client that refreshes every 15 minutes needs 672.
const MAX_REFRESH_TOKENS_OF_SESSION: i64 = 20_000;
const MAX_REFRESH_TOKENS: i64 = 100_000;

impl Tx {
    pub(super) async fn make_room_for(&mut self, new: &Credential, source: &Source<'_>) -> Result<()> {
        let gate = new.gate.as_ref().map(ToString::to_string).unwrap_or_default();
        let at_gate = format!("{} {gate}", new.member_id);
        let of_kind = || sql!("member_id = $1 AND kind = $2", new.member_id, new.kind);
        let here = || sql!("member_id = $1 AND kind = $2 AND COALESCE(gate, '') = $3", new.member_id, new.kind, gate);
        match new.kind {
            Kind::Session => {
                self.meter(SESSIONS, &at_gate, 1).await?;
                self.end_least_used_session(here()).await
            }
            Kind::Gateway => {
                self.meter(GATEWAY_TOKENS, &at_gate, 1).await?;
                self.require_fewer(new, here(), MAX_HELD, "gateway tokens for this Gate: revoke some first").await
            }
            Kind::Refresh => {
                // By session, so that one stolen refresh token cannot keep its Member from signing in.
                self.meter(REFRESHES, new.root_id(), 1).await?;
                let held = self.count(sql!("session_id = $1 AND kind = $2", new.session_id, new.kind)).await?;
                if held >= MAX_REFRESH_TOKENS_OF_SESSION {
                    return Err(Error::Conflict(format!("this session has {held} refresh tokens: sign in again")));
                }
                if held == 0 {
                    return Ok(());
                }
                self.require_fewer(new, of_kind(), MAX_REFRESH_TOKENS, "refresh tokens: end some sessions first").await
            }
            Kind::Token => {
                if let Source::Caller(maker) | Source::Rotation(maker) = source {
                    let limit = if maker.has_full_authority() { TOKENS } else { SELF_ROTATIONS };
                    self.meter(limit, &format!("{} {}", new.member_id, maker.member_id), 1).await?;
                }
                self.require_fewer(new, of_kind(), MAX_HELD, "tokens: revoke some first").await
            }
            // An access token comes with a refresh token, and only a program that holds the database makes a link.
            Kind::Access | Kind::SignInLink => Ok(()),
        }
    }

    async fn count(&mut self, mut filter: Statement) -> Result<i64> {
        filter.text = format!("SELECT COUNT(*) AS held FROM credentials WHERE {}", filter.text).into();
        self.one(filter).await?.get("held")
    }

    async fn require_fewer(&mut self, new: &Credential, filter: Statement, most: i64, what: &str) -> Result<()> {
        match self.count(filter).await? < most {
            true => Ok(()),
            false => Err(Error::Conflict(format!("{} has {most} {what}", self.holder(new).await?))),
        }
    }

    /// A refusal would lock out whoever never signs out, such as a script.
    async fn end_least_used_session(&mut self, mut filter: Statement) -> Result<()> {
        filter.text = format!(
            "SELECT id FROM credentials WHERE {} ORDER BY COALESCE(last_used_at, created_at) DESC, id LIMIT 1 OFFSET {}",
            filter.text,
            MAX_HELD - 1
        )
        .into();
        let Some(row) = self.optional(filter).await? else { return Ok(()) };
        let id: String = row.get("id")?;
        for session in self.revoke(sql!("id = $1 OR session_id = $1", id)).await? {
            if session.id == id {
                let event = session.event("session.revoked", &self.holder(&session).await?);
                self.audit(&Actor::SYSTEM, event.with("reason", "too many sessions")).await?;
            }
        }
        Ok(())
    }
}

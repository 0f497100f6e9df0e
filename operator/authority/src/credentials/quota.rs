//! How fast a Member's credentials may be made, and how many there may be.
//!
//! What is meant for a Gate is counted for that Gate, so that one pod cannot use up a Member's share at another.

use super::source::Source;
use crate::model::clock::{HOUR, MINUTE};
use crate::model::{Actor, Credential, Error, Kind, Limit, Result};
use crate::store::{CredentialFilter, Tx};

const SESSIONS: Limit = Limit { name: "sessions", attempts: 600, per: MINUTE };
const REFRESHES: Limit = Limit { name: "refreshes", attempts: 600, per: MINUTE };
const GATEWAY_TOKENS: Limit = Limit { name: "gateway-tokens", attempts: 600, per: MINUTE };
const TOKENS: Limit = Limit { name: "tokens", attempts: 20_000, per: HOUR };
/// Apart from `TOKENS`, so that a stolen token cannot keep its Member from replacing it.
const SELF_ROTATIONS: Limit = Limit { name: "rotations", attempts: 600, per: HOUR };

const CONSENTS: Limit = Limit { name: "consents", attempts: 60, per: MINUTE };
const OAUTH_TOKENS: Limit = Limit { name: "oauth-tokens", attempts: 60, per: MINUTE };

const MAX_AUTHORIZATIONS: i64 = 200;
/// A swapped refresh token counts for as long as it is kept. A client that refreshes every hour needs 720.
const MAX_TOKENS_OF_AUTHORIZATION: i64 = 10_000;
/// The most tokens that a Member holds, and the most sessions or gateway tokens at the portal or at one Gate.
const MAX_HELD: i64 = 10_000;
/// A swapped one counts for as long as it is kept. A client that refreshes every 15 minutes needs 672.
const MAX_REFRESH_TOKENS_OF_SESSION: i64 = 20_000;
const MAX_REFRESH_TOKENS: i64 = 100_000;

impl Tx {
    pub(super) async fn enforce_quota(&mut self, new: &Credential, source: &Source<'_>) -> Result<()> {
        let gate = new.gate.as_ref().map(ToString::to_string).unwrap_or_default();
        let at_gate = format!("{} {gate}", new.member_id);
        let of_kind = CredentialFilter::MemberAndKind(&new.member_id, new.kind);
        let of_kind_at_gate =
            CredentialFilter::AtGate { member_id: &new.member_id, kind: new.kind, gate: new.gate.as_ref() };
        match new.kind {
            Kind::Session => {
                self.consume_limit(SESSIONS, &at_gate, 1).await?;
                self.end_least_used_session(of_kind_at_gate).await
            }
            Kind::Gateway => {
                self.consume_limit(GATEWAY_TOKENS, &at_gate, 1).await?;
                self.require_below_limit(
                    new,
                    of_kind_at_gate,
                    MAX_HELD,
                    "gateway tokens for this Gate: revoke some first",
                )
                .await
            }
            Kind::Refresh => {
                // By session, so that one stolen refresh token cannot keep its Member from signing in.
                self.consume_limit(REFRESHES, new.root_id(), 1).await?;
                let held =
                    self.count_credentials(CredentialFilter::RefreshTokensOfSession(new.session_id.as_deref())).await?;
                if held >= MAX_REFRESH_TOKENS_OF_SESSION {
                    return Err(Error::Conflict(format!("this session has {held} refresh tokens: sign in again")));
                }
                if held == 0 {
                    return Ok(());
                }
                self.require_below_limit(new, of_kind, MAX_REFRESH_TOKENS, "refresh tokens: end some sessions first")
                    .await
            }
            Kind::Token => {
                if let Source::Caller(parent) | Source::Rotation(parent) = source {
                    let limit = if parent.has_full_authority() { TOKENS } else { SELF_ROTATIONS };
                    self.consume_limit(limit, &format!("{} {}", new.member_id, parent.member_id), 1).await?;
                }
                self.require_below_limit(new, of_kind, MAX_HELD, "tokens: revoke some first").await
            }
            Kind::OAuthCode => {
                self.consume_limit(CONSENTS, &new.member_id, 1).await?;
                self.end_least_used_authorization(of_kind).await
            }
            Kind::OAuthAccess => {
                // By authorization, so that one client cannot keep another from refreshing.
                let family = new.family_id.as_deref();
                self.consume_limit(OAUTH_TOKENS, family.unwrap_or_default(), 1).await?;
                let advice = "tokens for this client: authorize it again";
                self.require_below_limit(new, CredentialFilter::Family(family), MAX_TOKENS_OF_AUTHORIZATION, advice)
                    .await
            }
            Kind::OAuthRefresh => {
                self.require_below_limit(new, of_kind, MAX_REFRESH_TOKENS, "clients' refresh tokens: revoke a client")
                    .await
            }
            // An access token comes with a refresh token, and only a program that holds the database makes a link.
            Kind::Access | Kind::SignInLink => Ok(()),
        }
    }

    async fn require_below_limit(
        &mut self,
        new: &Credential,
        filter: CredentialFilter<'_>,
        most: i64,
        what: &str,
    ) -> Result<()> {
        if self.count_credentials(filter).await? < most {
            Ok(())
        } else {
            Err(Error::Conflict(format!("{} has {most} {what}", self.holder_name(new).await?)))
        }
    }

    /// Many clients ask again rather than keep their tokens, and never revoke the old ones.
    async fn end_least_used_authorization(&mut self, filter: CredentialFilter<'_>) -> Result<()> {
        let Some(id) = self.nth_most_recently_used(filter, MAX_AUTHORIZATIONS).await? else { return Ok(()) };
        self.end_authorization(&id, &Actor::SYSTEM, "too many authorizations").await
    }

    /// Evicts rather than refuses: a refusal would lock out whoever never signs out, such as a script.
    async fn end_least_used_session(&mut self, filter: CredentialFilter<'_>) -> Result<()> {
        let Some(id) = self.nth_most_recently_used(filter, MAX_HELD).await? else { return Ok(()) };
        for session in self.revoke(CredentialFilter::SessionAndDerived(&id)).await? {
            if session.id == id {
                let event = session.event("session.revoked", &self.holder_name(&session).await?);
                self.audit(&Actor::SYSTEM, event.with("reason", "too many sessions")).await?;
            }
        }
        Ok(())
    }
}

//! What a sidecar is told about a credential.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;
use wicket_link::protocol::Answer;
use wicket_link::{CommunityRole, CredentialKind, Digest, GateKey, GateRules, Grant, Scopes};

use super::requested_groups::with_requested_groups;
use crate::authority::Authority;
use crate::keys::{Vault, sign_jwt};
use crate::model::clock::MINUTE;
use crate::model::{ADMIN_SCOPE, AccessRequest, Credential, Error, Kind, Member, Result, Settings};
use crate::store::Db;

/// Changes are pushed, so refreshing only renews assertions and moves rolling expiries.
const REFRESH_AFTER: Duration = Duration::from_secs(10 * 60);
/// A long `outageGrace` must not make an assertion outlive its key's publication.
const MAX_ASSERTION_GRACE: Duration = Duration::from_secs(24 * 60 * 60);

/// A credential that is good at one Gate.
pub(crate) struct Admitted {
    pub credential: Credential,
    pub member: Member,
    pub community: Option<CommunityRole>,
    pub rules: GateRules,
}

impl Authority {
    pub async fn lookup(&self, gate: &GateKey, digest: &Digest) -> Result<Answer<Grant>> {
        to_answer(async {
            let mut db = self.store.read()?;
            let admitted = self.admit(&mut db, gate, digest).await?;
            self.grant(&mut db, gate, admitted).await
        })
        .await
    }

    pub(super) async fn grant(&self, db: &mut Db, gate: &GateKey, admitted: Admitted) -> Result<Grant> {
        let Admitted { credential, member, community, rules } = admitted;
        self.usage.record(&credential.id);
        let mut grant = base_grant(credential.id, &member, community, db.now);
        grant.expires_at = credential.expires_at.map(unix_seconds);
        grant.kind = match credential.kind {
            Kind::Token if credential.terms.webhook_path.is_some() => CredentialKind::WebhookToken,
            Kind::Token => CredentialKind::Token,
            Kind::Access => CredentialKind::AccessToken,
            Kind::Gateway => CredentialKind::GatewayToken,
            Kind::Session => CredentialKind::Session,
            Kind::OAuthAccess => CredentialKind::OAuth,
            Kind::Refresh | Kind::SignInLink | Kind::OAuthCode | Kind::OAuthRefresh => {
                return Err(Error::invalid_credential());
            }
        };
        if credential.kind.has_scopes() {
            grant.scopes = Scopes::Only(credential.terms.scopes);
            grant.webhook_path = credential.terms.webhook_path;
        }
        let holder = Holder { workload: None, requests: db.requests_in_effect(&member).await? };
        with_headers(db, &self.settings, &self.vault, grant, holder, gate, &rules).await
    }

    /// The Gate comes first, so that a pod without one learns nothing of the credential.
    pub(crate) async fn admit(&self, db: &mut Db, gate: &GateKey, digest: &Digest) -> Result<Admitted> {
        let rules = db.gate_rules(gate).await?;
        let live = db.find_live(digest).await?.ok_or_else(Error::invalid_credential)?;
        self.admit_live(db, gate, rules, live).await
    }

    pub(super) async fn admit_live(
        &self,
        db: &mut Db,
        gate: &GateKey,
        rules: GateRules,
        (credential, member): (Credential, Member),
    ) -> Result<Admitted> {
        check_audience(&credential, gate, &self.settings)?;
        let community = match (&credential.terms.community, credential.kind) {
            _ if rules.communities.is_empty() => None,
            (Some(community), _) => db.select_community(&member, &rules, Some(community)).await?,
            (None, Kind::Token) => {
                return Err(Error::Forbidden(
                    "this Gate admits communities, and the token is bound to none".to_owned(),
                ));
            }
            // Made before the Gate listed communities. Signing in again picks one.
            (None, _) => return Err(Error::invalid_credential()),
        };
        Ok(Admitted { credential, member, community, rules })
    }
}

/// The grant for a Gate's static token, if it has one and its Member may enter.
pub(crate) async fn static_grant(
    db: &mut Db,
    settings: &Settings,
    vault: &Vault,
    gate: &GateKey,
    rules: &GateRules,
) -> Result<Option<Grant>> {
    let Some(token) = &rules.static_token else { return Ok(None) };
    let Some(member) = db.member_named(&token.member).await?.filter(|member| !member.suspended) else {
        return Ok(None);
    };
    let community = match db.select_community(&member, rules, None).await {
        Err(Error::Forbidden(_) | Error::Invalid(_)) => return Ok(None),
        other => other?,
    };
    let grant = base_grant(format!("static:{gate}"), &member, community, db.now);
    // A sidecar keeps this grant through any outage, so it gets no group that must end on time.
    with_headers(db, settings, vault, grant, Holder::default(), gate, rules).await.map(Some)
}

/// What a grant says of its caller, beside their Member.
#[derive(Default)]
pub(super) struct Holder<'a> {
    /// The ServiceAccount or the subject whose token the grant is for.
    pub workload: Option<&'a str>,
    /// The access requests that give them a group.
    pub requests: Vec<AccessRequest>,
}

pub(super) async fn with_headers(
    db: &mut Db,
    settings: &Settings,
    vault: &Vault,
    mut grant: Grant,
    Holder { workload, requests }: Holder<'_>,
    gate: &GateKey,
    rules: &GateRules,
) -> Result<Grant> {
    // The grant ends with the first of those groups, so a sidecar drops it on time without hearing from the operator.
    let group_ends_at = requests.iter().map(|request| unix_seconds(request.due_at())).min();
    grant.expires_at = grant.expires_at.into_iter().chain(group_ends_at).min();
    grant.member = with_requested_groups(grant.member, &requests);
    grant.headers = rules.identity_headers(&grant.member, grant.community.as_ref());
    grant.headers.extend(workload.and_then(|workload| rules.workload_header(workload)));
    if let Some(header) = &rules.assertion_header {
        let grace = Duration::from_secs(rules.outage_grace_seconds).min(MAX_ASSERTION_GRACE);
        let stale_at = db.now + REFRESH_AFTER + grace;
        let mut claims = json!({
            "iss": settings.portal_url,
            "aud": gate,
            "sub": grant.member.id,
            "preferred_username": grant.member.name,
            "email": grant.member.email,
            "role": grant.role(),
            "groups": groups_within_header_limit(&grant.member.groups),
            "tenant_id": grant.community.as_ref().map(|community| &community.id),
            "type": "assertion",
            "iat": unix_seconds(db.now),
            "exp": unix_seconds(stale_at + MINUTE).min(group_ends_at.unwrap_or(u64::MAX)),
        });
        if let Some(workload) = workload {
            claims["workload"] = workload.into();
        }
        grant.headers.push((header.to_ascii_lowercase(), sign_jwt(db, vault, &claims).await?));
        // The sidecar must ask again rather than pass on an assertion that has expired.
        grant.expires_at = Some(grant.expires_at.unwrap_or(u64::MAX).min(unix_seconds(stale_at)));
    }
    Ok(grant)
}

/// Whoever controls a pod sees the credentials sent to it, so each opens only what it was made for.
fn check_audience(credential: &Credential, gate: &GateKey, settings: &Settings) -> Result<()> {
    let terms = &credential.terms;
    let refusal = match credential.kind {
        Kind::Token if terms.has_scope(ADMIN_SCOPE) => "a token with the scope admin works at the portal only",
        Kind::Token if terms.gates.is_empty() && settings.require_gates => {
            "this installation requires a token to list its Gates"
        }
        Kind::Token if !terms.gates.is_empty() && !terms.gates.contains(gate) => "the token is not meant for this Gate",
        Kind::Token => return Ok(()),
        _ if !credential.is_of_allowed_client(settings) => return Err(Error::invalid_credential()),
        kind if kind.grants_access() && credential.gate.as_ref() == Some(gate) => return Ok(()),
        _ => return Err(Error::invalid_credential()),
    };
    Err(Error::Forbidden(refusal.to_owned()))
}

pub(super) fn base_grant(
    credential: String,
    member: &Member,
    community: Option<CommunityRole>,
    now: Timestamp,
) -> Grant {
    Grant {
        credential,
        kind: CredentialKind::GatewayToken,
        member: member.identity(),
        community,
        scopes: Scopes::All,
        webhook_path: None,
        expires_at: None,
        refresh_at: unix_seconds(now + REFRESH_AFTER),
        headers: Vec::new(),
    }
}

/// An assertion is a header too, so it has the same bound on groups.
fn groups_within_header_limit(groups: &[String]) -> Vec<&String> {
    let mut length = 0;
    let fits = |group: &&String| {
        length += group.len() + 3;
        length <= wicket_link::MAX_GROUPS_HEADER
    };
    groups.iter().take_while(fits).collect()
}

pub(super) fn unix_seconds(time: Timestamp) -> u64 {
    time.as_second().unsigned_abs()
}

/// Separates refusals, which a sidecar passes on, from outages, during which it serves from its cache.
pub(super) async fn to_answer<T>(outcome: impl Future<Output = Result<T>>) -> Result<Answer<T>> {
    match outcome.await {
        Ok(granted) => Ok(Answer::Granted(granted)),
        Err(Error::Unauthenticated(_)) => Ok(Answer::Dead),
        Err(Error::Forbidden(reason) | Error::NotFound(reason) | Error::Invalid(reason)) => {
            Ok(Answer::Forbidden(reason))
        }
        Err(outage) => Err(outage),
    }
}

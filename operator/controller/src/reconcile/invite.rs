//! Reconciles an Invite: stores it, and keeps its link in a Secret.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use wicket_authority::{Error as AuthorityError, InviteDeclaration, InvitePhase};
use wicket_crds::InviteSpec;

use super::restore::awaiting_secret;
use super::{Controller, Report};
use crate::object::RECORDED_UID;
use crate::{Error, Object, Reason, convert};

const LINK_KEY: &str = "link";

impl Controller {
    pub(super) async fn reconcile_invite(&self, object: &Object, report: &mut Report) -> Result<(), Error> {
        let spec: InviteSpec = object.spec()?;
        let recorded_uid = object.annotations.get(RECORDED_UID);
        if recorded_uid.is_some_and(|uid| *uid != object.uid)
            && self.authority.is_invite_deleted(&object.key.name).await?
        {
            report.set("phase", "Revoked");
            let message = format!(
                "this is a copy of an Invite that was deleted. For a new link, remove the annotation {RECORDED_UID}"
            );
            return Err(Reason::Revoked.because(message));
        }
        let secret = spec.secret_name.unwrap_or_else(|| format!("{}-invite", object.key.name));
        let expires_at = spec.ttl.map(|ttl| object.created + Duration::from(ttl));
        report.set("secretName", &secret);
        report.set("expiresAt", expires_at.map(Time));
        let declared = InviteDeclaration {
            name: object.key.name.clone(),
            uid: object.uid.clone(),
            community: spec.community,
            role: convert::via_json(&spec.role),
            max_uses: spec.max_uses,
            expires_at,
        };
        let held = report.track_read(object, self.read_owned_secret(object, &secret, LINK_KEY).await)?;
        let kept = match held.is_none() && self.may_await_secret(object) {
            true => report.track_write(self.authority.keep_restored_invite(&declared).await)?,
            false => None,
        };
        let is_awaiting_secret = kept.is_some();
        let applied = match kept {
            Some(status) => Ok(status),
            None => self.authority.apply_invite(&declared, held.as_ref()).await,
        };
        let status = match applied {
            // This is no failed revocation, since nobody can join a Community that does not exist.
            Err(error @ AuthorityError::NotFound(_)) => return Err(error.into()),
            applied => report.track_write(applied)?,
        };
        if let Some(link) = &status.write {
            self.write_owned_secret(object, &secret, (LINK_KEY, link)).await?;
        }
        // A copy stays marked as one, since the database that knows of a deletion may be restored after it.
        if recorded_uid.is_none() {
            self.backend.record_uid(object).await?;
        }
        report.set("phase", format!("{:?}", status.phase));
        report.set("uses", status.uses);
        report.set("expiresAt", status.expires_at.map(Time));
        let reason = match status.phase {
            InvitePhase::Expired => Reason::Expired,
            InvitePhase::UsedUp => Reason::UsedUp,
            InvitePhase::Revoked => Reason::Revoked,
            InvitePhase::Open if is_awaiting_secret => return Err(awaiting_secret(&secret)),
            InvitePhase::Open => {
                report.requeue_by(status.expires_at);
                report.summary = format!("The link is in the Secret {secret}");
                return Ok(());
            }
        };
        Err(reason.because(status.phase))
    }
}

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use wicket_authority::{Error, InviteDeclaration, InvitePhase};
use wicket_crds::InviteSpec;

use super::{Controller, Report};
use crate::{Fault, Object, Reason, convert};

const LINK_KEY: &str = "link";

impl Controller {
    pub(super) async fn reconcile_invite(&self, object: &Object, report: &mut Report) -> Result<(), Fault> {
        let spec: InviteSpec = object.spec()?;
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
        let held = report.preparing(object, self.read_own(object, &secret, LINK_KEY).await)?;
        let status = match self.authority.apply_invite(&declared, held.as_ref()).await {
            // Nobody can join a Community that does not exist.
            Err(error @ Error::NotFound(_)) => return Err(error.into()),
            applied => report.storing(applied)?,
        };
        if let Some(link) = &status.write {
            self.write_own(object, &secret, (LINK_KEY, link)).await?;
        }
        report.set("phase", format!("{:?}", status.phase));
        report.set("uses", status.uses);
        let reason = match status.phase {
            InvitePhase::Expired => Reason::Expired,
            InvitePhase::UsedUp => Reason::UsedUp,
            InvitePhase::Revoked => Reason::Revoked,
            InvitePhase::Open => {
                report.wake_at(expires_at);
                report.summary = format!("The link is in the Secret {secret}");
                return Ok(());
            }
        };
        Err(reason.because(status.phase))
    }
}

//! Deciding on a device's request at the portal. It writes the same resource that kubectl patches.

use serde_json::{Value, json};
use wicket_link::{GateKey, Role};

use crate::authority::Authority;
use crate::flows::resource_writes::{Write, until_reconciled, update_resource};
use crate::model::clock::MINUTE;
use crate::model::{
    Caller, Enrollment, Error, Limit, MemberDeclaration, Phase, Resource, ResourceKind, Resources, Result, Terms,
    UserCode, unknown_member,
};

const WRONG_CODES: Limit = Limit { name: "user-code", attempts: 10, per: MINUTE };

#[derive(Clone, Debug, Default)]
pub struct Approval {
    pub member: String,
    /// Creates the Member, with this role, instead of binding to one.
    pub create_member: Option<Role>,
    /// Some of those that the device asked for. Absent: all of them.
    pub scopes: Option<Vec<String>>,
    pub gates: Vec<GateKey>,
    pub community: Option<String>,
}

impl Authority {
    pub async fn pending_enrollments(&self, caller: &Caller) -> Result<Vec<Enrollment>> {
        caller.require_manager()?;
        self.store.read()?.pending_enrollments().await
    }

    /// The waiting request with this code, for someone who may decide on it. Wrong codes are limited.
    pub async fn pending_enrollment(&self, caller: &Caller, typed: &str) -> Result<Enrollment> {
        self.require_approver(caller)?;
        let code: UserCode = typed.parse()?;
        self.require_attempts_left(WRONG_CODES, &caller.actor()).await?;
        match self.store.read()?.enrollment(&self.request_of(code)).await?.filter(|found| found.user_code.is_some()) {
            Some(found) if found.phase == Phase::Pending => Ok(found),
            Some(found) if found.phase == Phase::Expired => {
                Err(Error::Conflict(format!("the code {code} has expired")))
            }
            Some(_) => Err(Error::Conflict(format!("the code {code} has been decided on already"))),
            None => {
                self.attempt(WRONG_CODES, &caller.actor()).await?;
                Err(Error::NotFound(format!("no device is waiting with the code {code}")))
            }
        }
    }

    pub async fn approve_enrollment(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        code: &str,
        approval: Approval,
    ) -> Result<Enrollment> {
        self.approve_enrollment_by_uid(resources, caller, code, None, approval).await
    }

    /// With a `uid`, approves only the request that has it: the one that the approver was shown.
    pub async fn approve_enrollment_by_uid(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        code: &str,
        uid: Option<&str>,
        approval: Approval,
    ) -> Result<Enrollment> {
        let enrollment = self.pending_enrollment(caller, code).await?;
        let member = self.member_to_enroll(caller, &approval).await?;
        let scopes = approval.scopes.unwrap_or_else(|| enrollment.terms.scopes.clone());
        let terms = Terms { scopes, gates: approval.gates, community: approval.community, webhook_path: None };
        if !terms.are_within(&enrollment.terms) {
            return Err(Error::Invalid(
                "an approver can narrow the scopes that the device asked for, not add to them".to_owned(),
            ));
        }
        terms.for_member(&member, &self.settings)?;
        let spec = json!({
            "decision": "Approved",
            "member": member.name,
            "createMember": approval.create_member.map(|role| json!({"role": role})),
            "scopes": terms.scopes,
            "gates": terms.gates,
            "community": terms.community,
        });
        if approval.create_member.is_some() {
            caller.require_non_expiring("add a Member")?;
            self.require_capacity_for(ResourceKind::Member, &caller.actor()).await?;
        }
        let uid = uid.or(enrollment.uid());
        if enrollment.uid().is_some() && enrollment.uid() != uid {
            return Err(replaced());
        }
        self.cap_token_expiry(caller, &enrollment).await?;
        self.decide(resources, caller, code.parse()?, uid, spec).await
    }

    pub async fn reject_enrollment(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        code: &str,
    ) -> Result<Enrollment> {
        let enrollment = self.pending_enrollment(caller, code).await?;
        self.decide(resources, caller, code.parse()?, enrollment.uid(), json!({"decision": "Denied"})).await
    }

    fn require_approver(&self, caller: &Caller) -> Result<()> {
        if self.settings.self_approval && !self.settings.separate_approver {
            caller.require_full_authority()
        } else {
            caller.require_manager()
        }
    }

    async fn member_to_enroll(&self, caller: &Caller, approval: &Approval) -> Result<MemberDeclaration> {
        let name = &approval.member;
        if *name != caller.member.name {
            caller.require_manager()?;
        } else if self.settings.separate_approver {
            return Err(Error::Forbidden("this installation needs someone else to approve your devices".to_owned()));
        }
        let member = match (self.member(name).await?, approval.create_member) {
            (Some(member), None) if member.suspended => return Err(Error::Conflict(format!("{name} is suspended"))),
            (Some(member), None) => member.declared,
            (None, Some(role)) => MemberDeclaration { name: name.clone(), role, ..MemberDeclaration::default() },
            (Some(_), Some(_)) => return Err(Error::Conflict(format!("a Member named {name} exists already"))),
            (None, None) => return Err(unknown_member(name)),
        };
        caller.require_at_least(member.role)?;
        Ok(member)
    }

    /// This comes before the decision is written, so that no poll can come between the two. It is never raised, since
    /// of two approvers who race, either may be the one who decides.
    async fn cap_token_expiry(&self, caller: &Caller, enrollment: &Enrollment) -> Result<()> {
        let mut tx = self.store.write().await?;
        if let Some(expiry) = tx.parent(&caller.credential).await?.inherited_expiry() {
            tx.cap_enrollment_token_expiry(&enrollment.request, expiry).await?;
        }
        tx.commit().await
    }

    /// Returns once the decision is in the database, so that the device's next poll finds it.
    async fn decide(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        code: UserCode,
        uid: Option<&str>,
        spec: Value,
    ) -> Result<Enrollment> {
        let if_still_waiting = |read: &Resource| {
            if uid.is_some_and(|uid| uid != read.uid) || !read.text("secretName").is_empty() {
                return Err(replaced());
            }
            match read.text("decision") {
                "" | "Pending" => Ok(Write::Patch(spec.clone())),
                _ => Err(Error::Conflict(format!("the code {code} has been decided on already"))),
            }
        };
        update_resource(
            resources,
            (ResourceKind::EnrollmentRequest, &code.resource_name()),
            &caller.actor(),
            if_still_waiting,
        )
        .await?;
        let request = self.request_of(code);
        until_reconciled(|| async {
            Ok(self.store.read()?.enrollment(&request).await?.filter(|found| found.phase != Phase::Pending))
        })
        .await
    }
}

fn replaced() -> Error {
    Error::Conflict("this is not the request that you were shown: look at it again".to_owned())
}

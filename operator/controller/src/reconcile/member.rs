use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use wicket_authority::{DeclaredPassword, ResourceKind};
use wicket_crds::{MemberSpec, Token, TokenStatus};

use super::{Controller, Report};
use crate::{Fault, Object, Owner, Reason, specs};

impl Controller {
    pub(super) async fn reconcile_member(&self, object: &mut Object, report: &mut Report) -> Result<(), Fault> {
        let read = object.spec().and_then(|spec: MemberSpec| Ok((specs::member(object, &spec)?, spec)));
        if read.is_err() {
            // The edit that cannot be read may have been meant to take access away.
            report.storing(self.authority.suspend_member(&object.key.name, &object.revision()).await)?;
        }
        let (declared, spec) = read?;
        report.storing(self.authority.apply_member(&declared, &object.revision()).await)?;
        self.keep_id(object, report).await?;
        report.summary = self.summarise(&spec);

        // One part that fails holds up no other.
        let mut outcome = self.follow_password(object, &spec, report).await;
        let mut tokens = Vec::new();
        for token in &spec.tokens {
            let kept = self.keep_token(object, token, report).await;
            let named = |fault: Fault| fault.reason.because(format!("token {}: {fault}", token.name));
            outcome = outcome.and(kept.map(|status| tokens.extend(status)).map_err(named));
        }
        report.set("tokens", tokens);
        self.delete_unused_secrets(object, &spec).await?;
        outcome?;
        self.require_communities(spec.communities.iter().map(|membership| &membership.name).collect()).await
    }

    fn summarise(&self, spec: &MemberSpec) -> String {
        let is_missing = |name: &&String| self.cache.get(&self.own_key(ResourceKind::OAuthProvider, name)).is_none();
        match spec.identities.iter().map(|identity| &identity.provider).find(is_missing) {
            _ if spec.suspended => "Suspended: every credential is refused".to_owned(),
            Some(name) => format!("In effect, but there is no OAuthProvider named {name}"),
            None => "In effect".to_owned(),
        }
    }

    async fn follow_password(&self, member: &Object, spec: &MemberSpec, report: &mut Report) -> Result<(), Fault> {
        let Some(reference) = &spec.password_secret_ref else {
            return report.storing(self.authority.apply_password(member.id(), None).await);
        };
        match self.read_key(member, &reference.name, &reference.key).await {
            Ok((password, version)) => {
                let version = format!("{}/{}/{version}", reference.name, reference.key);
                report.storing(
                    self.authority.apply_password(member.id(), Some(DeclaredPassword { password, version })).await,
                )
            }
            Err(fault) if fault.reason == Reason::Unavailable => Err(fault),
            Err(fault) => {
                report.storing(self.authority.apply_password(member.id(), None).await)?;
                Err(fault)
            }
        }
    }

    async fn keep_token(
        &self,
        member: &Object,
        token: &Token,
        report: &mut Report,
    ) -> Result<Option<TokenStatus>, Fault> {
        let (id, name) = (member.id(), &token.name);
        self.cache.note_token_holder(&member.key, id);
        let Some(secret_name) = token.secret_name.clone() else {
            self.authority.import_token(id, name).await?;
            return Ok(None);
        };
        let step = |held: Option<_>| async move { self.authority.deliver_member_token(id, name, held.as_ref()).await };
        let delivered = self.deliver(member, &secret_name, step).await?;
        report.wake_at(delivered.renew_at);
        Ok(Some(TokenStatus { name: name.clone(), secret_name, expires_at: delivered.expires_at.map(Time) }))
    }

    async fn delete_unused_secrets(&self, member: &Object, spec: &MemberSpec) -> Result<(), Fault> {
        for earlier in member.status["tokens"].as_array().into_iter().flatten() {
            if let Some(name) = earlier["secretName"].as_str()
                && spec.tokens.iter().all(|token| token.secret_name.as_deref() != Some(name))
            {
                self.backend.secrets().delete_secret(&member.key.namespace, name, &Owner::of(member)).await?;
            }
        }
        Ok(())
    }
}

//! Reconciles a Member, with its password and its declared tokens.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use wicket_authority::{DeclaredPassword, Error as AuthorityError, MemberDeclaration, ResourceKind};
use wicket_crds::{MemberSpec, Token, TokenStatus};

use super::restore::awaiting_secret;
use super::secrets::TOKEN_KEY;
use super::{Controller, Report};
use crate::{Error, Object, Owner, Reason, specs};

impl Controller {
    pub(super) async fn reconcile_member(&self, object: &mut Object, report: &mut Report) -> Result<(), Error> {
        let read = object.spec().and_then(|spec: MemberSpec| Ok((specs::member(object, &spec)?, spec)));
        if read.is_err() {
            // An invalid Member is suspended, since the edit may have been meant to take access away.
            report.track_write(self.authority.suspend_member(&object.key.name, &object.revision()).await)?;
        }
        let (declared, spec) = read?;
        self.store_member(object, &declared, report).await?;
        self.persist_id(object, report).await?;
        report.summary = self.member_summary(&spec);

        // The workloads, the password and every token are attempted even if one fails. One error is reported.
        let workloads = self.reconcile_workloads(object, &declared, &spec.workloads, report).await;
        let mut outcome = self.reconcile_password(object, &spec, report).await;
        let mut tokens = Vec::new();
        for token in &spec.tokens {
            match self.reconcile_token(object, token, report).await {
                Ok(status) => tokens.extend(status),
                Err(error) if outcome.is_ok() => {
                    outcome = Err(error.reason.because(format!("token {}: {error}", token.name)))
                }
                Err(_) => {}
            }
        }
        report.set("tokens", tokens);
        self.delete_unused_secrets(object, &spec).await?;
        outcome.and(workloads)?;
        self.require_communities(spec.communities.iter().map(|membership| &membership.name).collect()).await
    }

    /// A Member that has a status but is not stored may have been deleted, by a watch or a replica that is ahead of the
    /// cache. Storing it again would bring back its password without its second factor, so the backend is asked first.
    async fn store_member(
        &self,
        object: &Object,
        declared: &MemberDeclaration,
        report: &mut Report,
    ) -> Result<(), Error> {
        if !object.status.is_null() {
            match self.authority.update_member(declared, &object.revision()).await {
                Err(AuthorityError::NotFound(_)) => {}
                updated => return report.track_write(updated),
            }
            if self.backend.get(&object.key).await?.is_none_or(|current| current.uid != object.uid) {
                return Err(Reason::Unavailable.because("it was deleted, and the watch has yet to report that"));
            }
        }
        report.track_write(self.authority.apply_member(declared, &object.revision()).await)
    }

    fn member_summary(&self, spec: &MemberSpec) -> String {
        let is_missing =
            |name: &&String| self.cache.get(&self.operator_key(ResourceKind::OAuthProvider, name)).is_none();
        match spec.identities.iter().map(|identity| &identity.provider).find(is_missing) {
            _ if spec.suspended => "Suspended: every credential is refused".to_owned(),
            Some(name) => format!("In effect, but there is no OAuthProvider named {name}"),
            None => "In effect".to_owned(),
        }
    }

    async fn reconcile_password(&self, member: &Object, spec: &MemberSpec, report: &mut Report) -> Result<(), Error> {
        let Some(reference) = &spec.password_secret_ref else {
            return report.track_write(self.authority.apply_password(member.id(), None).await);
        };
        match self.read_secret_key(member, &reference.name, &reference.key).await {
            Ok((password, version)) => {
                let version = format!("{}/{}/{version}", reference.name, reference.key);
                report.track_write(
                    self.authority.apply_password(member.id(), Some(DeclaredPassword { password, version })).await,
                )
            }
            Err(error) if error.reason == Reason::Unavailable => Err(error),
            Err(error) if error.reason == Reason::SecretMissing && self.is_member_being_restored(member).await? => {
                Err(awaiting_secret(&reference.name))
            }
            Err(error) => {
                report.track_write(self.authority.apply_password(member.id(), None).await)?;
                Err(error)
            }
        }
    }

    async fn reconcile_token(
        &self,
        member: &Object,
        token: &Token,
        report: &mut Report,
    ) -> Result<Option<TokenStatus>, Error> {
        let (id, name) = (member.id(), &token.name);
        self.cache.add_token_holder(&member.key, id);
        let Some(secret_name) = token.secret_name.clone() else {
            self.authority.import_token(id, name).await?;
            return Ok(None);
        };
        if self.is_member_being_restored(member).await?
            && self.authority.has_member_token(id, name).await?
            && self.read_owned_secret(member, &secret_name, TOKEN_KEY).await?.is_none()
        {
            return Err(awaiting_secret(&secret_name));
        }
        let step = |held: Option<_>| async move { self.authority.deliver_member_token(id, name, held.as_ref()).await };
        let delivered = self.deliver_token(member, &secret_name, step).await?;
        report.requeue_by(delivered.renew_at);
        Ok(Some(TokenStatus { name: name.clone(), secret_name, expires_at: delivered.expires_at.map(Time) }))
    }

    async fn delete_unused_secrets(&self, member: &Object, spec: &MemberSpec) -> Result<(), Error> {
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

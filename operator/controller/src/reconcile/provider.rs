//! Reconciles an OAuthProvider. One that is invalid, or whose Secret is missing, is disabled.

use secrecy::{ExposeSecret, SecretString};
use wicket_authority::{FailingRechecks, ProviderDeclaration};
use wicket_crds::OAuthProviderSpec;

use super::{Controller, Report};
use crate::object::RECHECKS_FAILING;
use crate::{Error, Object, Reason, convert};

impl Controller {
    pub(super) async fn reconcile_provider(&self, object: &Object, report: &mut Report) -> Result<(), Error> {
        report.set("callbackURL", self.authority.callback_url(&object.key.name));
        let read = report.track_read(object, self.read_provider(object).await);
        if read.as_ref().is_err_and(|error| error.reason != Reason::Unavailable) {
            report.track_write(self.authority.disable_provider(&object.key.name).await)?;
        }
        let (declared, client_secret) = read?;
        let applied = report.track_write(self.authority.apply_provider(&declared, &client_secret).await)?;
        let failing = self.authority.failing_rechecks().await?;
        if let Some(FailingRechecks { people, cause, .. }) = failing.iter().find(|each| each.provider == declared.name)
        {
            let whom = if *people == 1 { "1 person".to_owned() } else { format!("{people} people") };
            report.add_condition(
                RECHECKS_FAILING,
                true,
                "NoAnswer",
                format!("The last recheck of {whom} failed: {cause}"),
            );
        }
        if let Some(problem) = applied.fault {
            return Err(Reason::ProviderUnreachable.because(problem));
        }
        report.summary = if declared.enabled { "People can sign in" } else { "Disabled" }.to_owned();
        Ok(())
    }

    async fn read_provider(&self, object: &Object) -> Result<(ProviderDeclaration, SecretString), Error> {
        let spec: OAuthProviderSpec = object.spec()?;
        let (client_secret, _) =
            self.read_secret_key(object, &spec.client_secret_ref.name, &spec.client_secret_ref.key).await?;
        let ca_bundle = match &spec.ca_bundle_ref {
            Some(bundle) => {
                Some(self.read_secret_key(object, &bundle.name, &bundle.key).await?.0.expose_secret().to_owned())
            }
            None => None,
        };
        let (name, managed_by) = (object.key.name.clone(), object.managed_by.clone());
        Ok((ProviderDeclaration { name, managed_by, ca_bundle, ..convert::via_json(&spec) }, client_secret))
    }
}

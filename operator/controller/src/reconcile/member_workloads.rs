//! Reads the CA bundles of a Member's `workloads`, and reports the entries that give nothing.

use secrecy::ExposeSecret;
use wicket_authority::{MemberDeclaration, WorkloadSelector, WorkloadUse};
use wicket_crds::{CaBundleRef, Workload};

use super::{Controller, Report};
use crate::{Error, Object, Reason, workload_entries};

impl Controller {
    /// Every bundle is attempted once, even if one fails. The first error is the one reported.
    pub(super) async fn reconcile_workloads(
        &self,
        member: &Object,
        declared: &MemberDeclaration,
        entries: &[Workload],
        report: &mut Report,
    ) -> Result<(), Error> {
        if entries.is_empty() {
            return Ok(());
        }
        self.cache.add_workload_holder(&member.key, member.id());
        let mut outcome = Ok(());
        for (index, entry) in entries.iter().enumerate() {
            if let Some(bundle) = &entry.ca_bundle_ref
                && entries[..index].iter().all(|earlier| earlier.ca_bundle_ref != entry.ca_bundle_ref)
            {
                outcome = outcome.and(self.reconcile_ca_bundle(member, bundle, report).await.map_err(in_entry(index)));
            }
        }
        for (index, entry) in self.authority.workloads(declared).await?.iter().enumerate() {
            outcome = outcome.and(self.check_workload(declared, entry).map_err(in_entry(index)));
        }
        outcome
    }

    async fn reconcile_ca_bundle(
        &self,
        member: &Object,
        bundle: &CaBundleRef,
        report: &mut Report,
    ) -> Result<(), Error> {
        let read = match self.read_secret_key(member, &bundle.name, &bundle.key).await {
            Err(error) if error.reason == Reason::Unavailable => return Err(error),
            read => read,
        };
        let pem = read.as_ref().ok().map(|(pem, _)| pem.expose_secret());
        match self.authority.apply_workload_ca_bundle(member.id(), &workload_entries::reference(bundle), pem).await {
            Err(unusable @ wicket_authority::Error::Invalid(_)) => return Err(unusable.into()),
            written => report.track_write(written)?,
        }
        read.map(drop)
    }

    fn check_workload(&self, member: &MemberDeclaration, entry: &WorkloadUse) -> Result<(), Error> {
        let (selector, terms) = (&entry.declared.selector, &entry.declared.terms);
        if let Some(other) = entry.conflicts_with.first() {
            let problem = match selector {
                WorkloadSelector::ServiceAccount(account) => {
                    format!("the Member {other} claims {account} too, so neither gets it")
                }
                WorkloadSelector::Issuer { .. } => {
                    format!(
                        "an entry of the Member {other} overlaps this one, and a token that matches both opens nothing"
                    )
                }
            };
            return Err(Reason::WorkloadConflict.because(problem));
        }
        if terms.gates.is_empty() && self.authority.settings().require_gates {
            return Err(Reason::Invalid.because("this installation requires every entry to list its gates"));
        }
        match terms.community.as_ref().filter(|community| !member.is_in(community)) {
            Some(community) => {
                Err(Reason::Invalid.because(format!("{} is not in the community {community}", member.name)))
            }
            None => Ok(()),
        }
    }
}

fn in_entry(index: usize) -> impl Fn(Error) -> Error {
    move |error| error.reason.because(format!("spec.workloads[{index}]: {error}"))
}

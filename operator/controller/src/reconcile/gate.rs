//! Reconciles a Gate: stores its rules, and prepares its workloads.

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use secrecy::ExposeSecret;
use wicket_authority::{Error as AuthorityError, ResourceKind, digest_of};
use wicket_crds::{GateSpec, KeyRef};
use wicket_link::{GateRules, Mode, StaticToken};

use super::{Controller, Report};
use crate::{Error, Object, Reason, WorkloadStatus, empty_lists, restrictions, specs, urls};

/// A shorter token could be guessed.
const MIN_STATIC_TOKEN_LENGTH: usize = 16;
/// It is stored with the rules, and sent to each sidecar.
const MAX_CA_BUNDLE_BYTES: usize = 64 * 1024;
/// The most warnings that a status lists, so that it stays small.
const MAX_WARNINGS: usize = 10;

impl Controller {
    pub(super) async fn reconcile_gate(&self, object: &Object, report: &mut Report) -> Result<(), Error> {
        report.set("restrictions", restrictions::declared_or_reported(object));
        let read = self.read_gate(object);
        if let Err(error) = &read {
            let closed = self.write_gate(object, Err(error.message.clone()), report).await;
            if let Err(error) = self.workloads.protect_orphans(&object.key).await {
                tracing::warn!(resource = %object.key, "{error}");
            }
            closed?;
        }
        let (spec, rules) = read?;
        let closed_routes = empty_lists::warnings(&object.spec);
        if !closed_routes.is_empty() {
            report.warn("RoutesClosed", "EmptyList", closed_routes[..closed_routes.len().min(MAX_WARNINGS)].join(". "));
        }
        let stored = self.store_gate(object, &spec, rules.clone(), report).await;
        report.summary = match rules.mode {
            Mode::Enforce => "The rules are in effect".to_owned(),
            Mode::Observe => "Observing: every request is let through".to_owned(),
        };
        // This runs even if storing failed, since pods must be able to start while the database is down.
        let prepared =
            self.workloads.prepare(object, &spec).await.and_then(|workloads| report_workloads(workloads, report));
        let enforced = self.report_closed_pods(object, &rules, report).await;
        stored.and(prepared).and(enforced)?;
        self.workloads.check_environment(&object.key, &spec).await?;
        self.require_communities(spec.communities.iter().collect()).await
    }

    fn read_gate(&self, object: &Object) -> Result<(GateSpec, GateRules), Error> {
        self.policy.check_placement(&object.key)?;
        let spec = object.spec()?;
        let rules = specs::gate_rules(object, &spec, &self.policy)?;
        Ok((spec, rules))
    }

    /// Stores as much of the Gate as can be in effect. An error names the part that was left out.
    async fn store_gate(
        &self,
        object: &Object,
        spec: &GateSpec,
        mut rules: GateRules,
        report: &mut Report,
    ) -> Result<(), Error> {
        let mut outcome = Ok(());
        match report.track_read(object, self.static_token(object, spec).await) {
            Ok(token) => rules.static_token = token,
            Err(error) if error.reason == Reason::Unavailable => return Err(error),
            Err(error) => outcome = Err(error),
        }
        let ca_bundle_ref = spec.upstream.as_ref().and_then(|upstream| upstream.tls.as_ref()?.ca_bundle_ref.as_ref());
        if let Some((secret, tls)) = ca_bundle_ref.zip(rules.upstream_tls.as_mut()) {
            match report.track_read(object, self.ca_bundle(object, secret).await) {
                Ok(bundle) => tls.ca_bundle = bundle,
                Err(error) if error.reason == Reason::Unavailable => return Err(error),
                Err(error) => outcome = Err(error),
            }
        }
        let _url_claims = self.url_claims.lock().await;
        for (url, holder) in report.track_write(self.urls_taken(object, &rules).await)? {
            rules.urls.retain(|own| *own != url);
            outcome = Err(Reason::UrlTaken.because(format!("the Gate {holder} has the older claim to {url}")));
        }
        let effective_rules = match &outcome {
            Err(error) if rules.urls.is_empty() => Err(error.message.clone()),
            _ => Ok(rules),
        };
        self.write_gate(object, effective_rules, report).await?;
        outcome
    }

    /// Writes the rules, or the reason why there are none. A Gate that has lost a restriction is closed instead.
    async fn write_gate(
        &self,
        object: &Object,
        rules: Result<GateRules, String>,
        report: &mut Report,
    ) -> Result<(), Error> {
        let (gate, declared) = (object.key.gate(), restrictions::declared(object));
        let checked = match report.track_write(self.authority.gate_restrictions(&gate).await)? {
            Some(recorded) if self.backend.prunes_unknown_fields() => restrictions::check_none_lost(object, &recorded),
            _ => Ok(()),
        };
        let mode = rules.as_ref().ok().filter(|_| checked.is_ok()).map(|rules| rules.mode);
        let written = match &checked {
            Ok(()) => self.authority.apply_restricted_gate(&gate, rules, declared.clone()).await,
            Err(lost) => self.authority.apply_gate(&gate, Err(lost.message.clone())).await,
        };
        report.track_write(written)?;
        report.set("restrictions", declared.names);
        report.set("mode", mode);
        checked
    }

    /// Closes those of `gates` whose stored rules date from before a rollback. Each replica calls it as it starts, or it
    /// would serve those rules until a replica of this version leads.
    pub async fn close_rolled_back_gates(&self, gates: &[Object]) -> Result<(), Error> {
        for object in gates {
            let gate = object.key.gate();
            if let Some(recorded) = self.authority.gate_restrictions(&gate).await?
                && restrictions::is_outdated_by_rollback(object, &recorded)
            {
                self.authority
                    .close_gate_if_unchanged(&gate, &recorded, "the Gate has changed since a rollback")
                    .await?;
            }
        }
        Ok(())
    }

    async fn static_token(&self, object: &Object, spec: &GateSpec) -> Result<Option<StaticToken>, Error> {
        let Some(declared) = &spec.static_token else { return Ok(None) };
        specs::check_static_token(object, spec, &self.policy)?;
        let (token, _) = self.read_secret_key(object, &declared.secret_ref.name, &declared.secret_ref.key).await?;
        if token.expose_secret().trim().len() < MIN_STATIC_TOKEN_LENGTH {
            let message = format!("the static token must have at least {MIN_STATIC_TOKEN_LENGTH} characters");
            return Err(Reason::Invalid.because(message));
        }
        Ok(Some(StaticToken { digest: digest_of(token.expose_secret()), member: declared.member.clone() }))
    }

    /// Only the certificates, since the same file may hold a private key.
    async fn ca_bundle(&self, object: &Object, secret: &KeyRef) -> Result<String, Error> {
        let (text, _) = self.read_secret_key(object, &secret.name, &secret.key).await?;
        let (begin, end) = ("-----BEGIN CERTIFICATE-----", "-----END CERTIFICATE-----");
        let blocks = text.expose_secret().split(begin).skip(1).filter_map(|rest| rest.split_once(end));
        let bundle: String = blocks.map(|(base64, _)| format!("{begin}{base64}{end}\n")).collect();
        let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(bundle.as_bytes()).collect();
        if !parsed.is_ok_and(|certificates| !certificates.is_empty()) || bundle.len() > MAX_CA_BUNDLE_BYTES {
            return Err(Reason::Invalid.because(format!(
                "spec.upstream.tls.caBundleRef: the key {} of the Secret {} must hold PEM certificates, at most 64 KB",
                secret.key, secret.name
            )));
        }
        Ok(bundle)
    }

    /// The Gate's URLs that belong to other Gates, each with that Gate. A URL stays with the Gate that holds it, so an
    /// older Gate cannot take it by an edit. A free URL goes to the oldest Gate that claims it.
    async fn urls_taken(&self, gate: &Object, rules: &GateRules) -> Result<Vec<(String, String)>, Error> {
        let mut taken = Vec::new();
        let held = self.urls_held(gate).await?;
        let wanted: Vec<&String> = rules.urls.iter().filter(|url| !held.contains(url)).collect();
        if wanted.is_empty() {
            return Ok(taken);
        }
        for other in self.cache.list(ResourceKind::Gate)? {
            let claimed = self.read_gate(&other).map(|(_, rules)| rules.urls).unwrap_or_default();
            let is_same_namespace = other.key.namespace == gate.key.namespace;
            let conflicts =
                |url: &str, theirs: &[String]| theirs.iter().any(|their| urls::conflict(url, their, is_same_namespace));
            for url in wanted.iter().filter(|url| other.key != gate.key && conflicts(url, &claimed)) {
                let is_older = (other.created, other.key.path()) < (gate.created, gate.key.path());
                if is_older || conflicts(url, &self.urls_held(&other).await?) {
                    taken.push(((*url).clone(), other.key.path()));
                }
            }
        }
        Ok(taken)
    }

    async fn urls_held(&self, gate: &Object) -> Result<Vec<String>, Error> {
        match self.authority.gate_rules(&gate.key.gate()).await {
            Err(AuthorityError::NotFound(_)) => Ok(Vec::new()),
            rules => Ok(rules?.urls),
        }
    }
}

fn report_workloads(workloads: WorkloadStatus, report: &mut Report) -> Result<(), Error> {
    report.set("pods", &workloads.pods);
    report.set("unguardedPorts", &workloads.unguarded_ports);
    let Some(pods) = workloads.pods else { return Ok(()) };
    let (reason, message) = match pods.outdated.as_slice() {
        [] => ("Current", "Every sidecar was injected for the present settings".to_owned()),
        names => ("RestartNeeded", format!("Restart these pods, which were injected earlier: {}", names.join(", "))),
    };
    report.add_condition("PodsCurrent", pods.outdated.is_empty(), reason, message);
    if workloads.exposed_by.is_empty() {
        report.add_condition("Exposed", false, "Guarded", "No Service goes past the sidecar".to_owned());
    } else {
        let services = workloads.exposed_by.join(", ");
        let message =
            format!("these Services reach the application directly: {services}. Set targetPort to a port's name");
        report.add_condition("Exposed", true, "DirectService", message.clone());
        return Err(Reason::Exposed.because(message));
    }
    match pods.unguarded.as_slice() {
        [] => Ok(()),
        names => {
            Err(Reason::UnguardedPods
                .because(format!("restart these pods, which have no sidecar: {}", names.join(", "))))
        }
    }
}

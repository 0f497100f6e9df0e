use secrecy::ExposeSecret;
use wicket_authority::{Error, ResourceKind, digest_of};
use wicket_crds::GateSpec;
use wicket_link::{GateRules, StaticToken};

use super::{Controller, Report};
use crate::{Fault, Object, Reason, Survey, empty_lists, specs};

/// A shorter one could be guessed.
const MIN_STATIC_TOKEN: usize = 16;
/// Keeps a status small, however many routes there are.
const MAX_WARNINGS: usize = 10;

impl Controller {
    pub(super) async fn reconcile_gate(&self, object: &Object, report: &mut Report) -> Result<(), Fault> {
        let read = self.read_gate(object);
        if let Err(fault) = &read {
            let closed =
                report.storing(self.authority.apply_gate(&object.key.gate(), Err(fault.message.clone())).await);
            if let Err(fault) = self.workloads.protect_remains(&object.key).await {
                tracing::warn!(resource = %object.key, "{fault}");
            }
            closed?;
        }
        let (spec, rules) = read?;
        let closed_routes = empty_lists::warnings(&object.spec);
        if !closed_routes.is_empty() {
            report.warn("RoutesClosed", "EmptyList", closed_routes[..closed_routes.len().min(MAX_WARNINGS)].join(". "));
        }
        let projected = self.project_gate(object, &spec, rules, report).await;
        // Pods must be able to start while the database is down.
        let surveyed = self.workloads.prepare(object, &spec).await.and_then(|survey| describe(survey, report));
        projected.and(surveyed)?;
        self.require_communities(spec.communities.iter().collect()).await
    }

    fn read_gate(&self, object: &Object) -> Result<(GateSpec, GateRules), Fault> {
        self.policy.check_placement(&object.key)?;
        let spec = object.spec()?;
        let rules = specs::gate_rules(object, &spec, &self.policy)?;
        Ok((spec, rules))
    }

    /// Whatever of the Gate can be in effect is, and the fault says what is not.
    async fn project_gate(
        &self,
        object: &Object,
        spec: &GateSpec,
        mut rules: GateRules,
        report: &mut Report,
    ) -> Result<(), Fault> {
        let mut outcome = match report.preparing(object, self.static_token(object, spec).await) {
            Err(fault) if fault.reason == Reason::Unavailable => return Err(fault),
            read => read.map(|token| rules.static_token = token),
        };
        let _claiming = self.claiming.lock().await;
        for (url, holder) in report.storing(self.urls_taken(object, &rules).await)? {
            rules.urls.retain(|own| *own != url);
            outcome = Err(Reason::UrlTaken.because(format!("the Gate {holder} has the older claim to {url}")));
        }
        let standing = match &outcome {
            Err(fault) if rules.urls.is_empty() => Err(fault.message.clone()),
            _ => Ok(rules),
        };
        report.storing(self.authority.apply_gate(&object.key.gate(), standing).await)?;
        outcome
    }

    async fn static_token(&self, object: &Object, spec: &GateSpec) -> Result<Option<StaticToken>, Fault> {
        let Some(declared) = &spec.static_token else { return Ok(None) };
        specs::check_static_token(object, spec, &self.policy)?;
        let (token, _) = self.read_key(object, &declared.secret_ref.name, &declared.secret_ref.key).await?;
        if token.expose_secret().trim().len() < MIN_STATIC_TOKEN {
            let message = format!("the static token must have at least {MIN_STATIC_TOKEN} characters");
            return Err(Reason::Invalid.because(message));
        }
        Ok(Some(StaticToken { digest: digest_of(token.expose_secret()), member: declared.member.clone() }))
    }

    /// A URL stays with the Gate that holds it, so an old Gate cannot take one by an edit. A free one goes to the oldest.
    async fn urls_taken(&self, gate: &Object, rules: &GateRules) -> Result<Vec<(String, String)>, Fault> {
        let (mut taken, mine) = (Vec::new(), self.urls_held(gate).await?);
        let wanted: Vec<&String> = rules.urls.iter().filter(|url| !mine.contains(url)).collect();
        if wanted.is_empty() {
            return Ok(taken);
        }
        for rival in self.cache.list(ResourceKind::Gate)? {
            let claimed = self.read_gate(&rival).map(|(_, rules)| rules.urls).unwrap_or_default();
            for url in wanted.iter().filter(|url| rival.key != gate.key && claimed.contains(url)) {
                let is_older = (rival.created, rival.key.path()) < (gate.created, gate.key.path());
                if is_older || self.urls_held(&rival).await?.contains(url) {
                    taken.push(((*url).clone(), rival.key.path()));
                }
            }
        }
        Ok(taken)
    }

    async fn urls_held(&self, gate: &Object) -> Result<Vec<String>, Fault> {
        match self.authority.gate_rules(&gate.key.gate()).await {
            Err(Error::NotFound(_)) => Ok(Vec::new()),
            rules => Ok(rules?.urls),
        }
    }
}

fn describe(survey: Survey, report: &mut Report) -> Result<(), Fault> {
    report.summary = "The rules are in effect".to_owned();
    report.set("pods", &survey.pods);
    report.set("unguardedPorts", &survey.unguarded_ports);
    let Some(pods) = survey.pods else { return Ok(()) };
    let (reason, message) = match pods.outdated.as_slice() {
        [] => ("Current", "Every sidecar was injected for the present settings".to_owned()),
        names => ("RestartNeeded", format!("Restart these pods, which were injected earlier: {}", names.join(", "))),
    };
    report.add_condition("PodsCurrent", pods.outdated.is_empty(), reason, message);
    if survey.exposed_by.is_empty() {
        report.add_condition("Exposed", false, "Guarded", "No Service goes past the sidecar".to_owned());
    } else {
        let services = survey.exposed_by.join(", ");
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

//! Counts the refusals of programs that cannot sign in, such as a health check, so that `wicket doctor` can name them.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use crate::http::forwarded::AddressSource;
use crate::http::{Headers, UserAgent};
use crate::refusal::Refusal;
use crate::util::clock;

/// Longer than any usual interval between checks or scrapes. After so much quiet, the count starts again.
const QUIET_MILLIS: u64 = 5 * 60 * 1000;

/// The starts of user agents.
const HEALTH_CHECKS: &[&str] = &[
    "ELB-HealthChecker",
    "Amazon-Route53-Health-Check-Service",
    "GoogleHC",
    "Load Balancer Agent",
    "Edge Health Probe",
    "Azure Traffic Manager",
    "Envoy/HC",
    "Consul Health Check",
    "kube-probe",
];
const SCRAPERS: &[&str] =
    &["Prometheus", "vm_promscrape", "Alloy", "GrafanaAgent", "otelcol", "Datadog Agent", "Blackbox", "Telegraf"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Program {
    HealthCheck,
    Scraper,
    /// Any other that calls the pod directly and has no credential, as an application's own peers do.
    Direct,
}

impl Program {
    pub const ALL: [Self; 3] = [Self::HealthCheck, Self::Scraper, Self::Direct];

    pub fn label(self) -> &'static str {
        match self {
            Self::HealthCheck => "health-check",
            Self::Scraper => "scraper",
            Self::Direct => "direct",
        }
    }

    pub fn of_refused(headers: Headers, source: AddressSource, refusal: &Refusal) -> Option<Self> {
        let name = headers.user_agent();
        let is_among = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
        if !refusal.is_access_denied() && !matches!(refusal, Refusal::Denied(_)) {
            None
        } else if is_among(HEALTH_CHECKS) {
            Some(Self::HealthCheck)
        } else if is_among(SCRAPERS) {
            Some(Self::Scraper)
        } else {
            let is_direct = source == AddressSource::Connection && UserAgent::of(headers) == UserAgent::OtherProgram;
            (is_direct && refusal.code() == Refusal::ANONYMOUS.code()).then_some(Self::Direct)
        }
    }
}

/// It belongs to one version of the Gate, so an edit that lets the programs in clears it.
#[derive(Default)]
pub struct RefusedPrograms([Tally; Program::ALL.len()]);

#[derive(Default)]
struct Tally {
    count: AtomicU32,
    until: AtomicU64,
}

impl RefusedPrograms {
    pub fn record(&self, program: Program) {
        let tally = &self.0[program as usize];
        tally.count.store(self.recent(program).saturating_add(1), Relaxed);
        tally.until.store(clock::millis() + QUIET_MILLIS, Relaxed);
    }

    pub fn recent(&self, program: Program) -> u32 {
        let tally = &self.0[program as usize];
        if clock::millis() < tally.until.load(Relaxed) { tally.count.load(Relaxed) } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use http::header::USER_AGENT;
    use http::{HeaderMap, HeaderValue};

    use super::*;
    use crate::tests::harness;

    #[test]
    fn only_a_program_that_the_rules_turn_away_counts() {
        use AddressSource::{Connection, TrustedProxy};
        for (name, source, refusal, expected) in [
            ("ELB-HealthChecker/2.0", Connection, Refusal::ANONYMOUS, Some(Program::HealthCheck)),
            ("GoogleHC/1.0", TrustedProxy, Refusal::NOT_FOUND, Some(Program::HealthCheck)),
            ("GoogleHC/1.0", Connection, Refusal::BadGateway, None),
            ("Prometheus/3.5.0", Connection, Refusal::InvalidCredential, Some(Program::Scraper)),
            ("Go-http-client/1.1", Connection, Refusal::ANONYMOUS, Some(Program::Direct)),
            ("Go-http-client/1.1", Connection, Refusal::InvalidCredential, None),
            ("Go-http-client/1.1", TrustedProxy, Refusal::ANONYMOUS, None),
            ("Mozilla/5.0", Connection, Refusal::ANONYMOUS, None),
        ] {
            let headers = HeaderMap::from_iter([(USER_AGENT, HeaderValue::from_static(name))]);
            assert_eq!(Program::of_refused(Headers::of(&headers), source, &refusal), expected, "{name} {refusal}");
        }
    }

    #[test]
    fn the_count_starts_again_after_five_quiet_minutes() {
        harness::run(async {
            let refused = RefusedPrograms::default();
            for (seconds, expected) in [(299, 1), (299, 2), (300, 0), (0, 1)] {
                refused.record(Program::Scraper);
                tokio::time::sleep(Duration::from_secs(seconds)).await;
                assert_eq!(refused.recent(Program::Scraper), expected);
            }
        });
    }
}

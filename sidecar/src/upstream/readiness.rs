//! Whether the application is ready, for a Gate's `healthPath`.

use std::sync::{Arc, OnceLock};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, join_all};
use http::StatusCode;
use parking_lot::Mutex;
use wicket_link::{Probe, ProbeTarget};

use super::probes;
use crate::util::clock;

/// Anyone can ask, so callers share a check: the application gets one at a time, and one a second at most.
const REUSE_MILLIS: u64 = 1000;

#[derive(Default)]
pub struct Readiness {
    probes: OnceLock<Arc<[Probe]>>,
    latest: Mutex<Option<Check>>,
}

struct Check {
    started: u64,
    is_ready: Shared<BoxFuture<'static, bool>>,
}

impl Readiness {
    /// Takes the readiness probes among `probes`.
    pub fn set_probes(&self, probes: &[Probe]) {
        self.probes.get_or_init(|| probes.iter().filter(|probe| probe.name.ends_with("/readiness")).cloned().collect());
    }

    /// Whether every readiness probe passes. With none, whether `port` takes connections.
    pub fn is_ready(&self, port: u16) -> impl Future<Output = bool> + use<> {
        let (mut latest, now) = (self.latest.lock(), clock::millis());
        latest.take_if(|check| check.is_ready.peek().is_some() && now >= check.started + REUSE_MILLIS);
        latest.get_or_insert_with(|| Check { started: now, is_ready: self.start_check(port) }).is_ready.clone()
    }

    fn start_check(&self, port: u16) -> Shared<BoxFuture<'static, bool>> {
        let connects = || Probe { name: "healthPath".to_owned(), port, timeout_seconds: 1, target: ProbeTarget::Tcp };
        let probes =
            self.probes.get().filter(|probes| !probes.is_empty()).cloned().unwrap_or_else(|| [connects()].into());
        let check = async move { join_all(probes.iter().map(probes::run)).await.iter().all(StatusCode::is_success) };
        let is_ready = check.boxed().shared();
        // It must finish even if its callers go away, or a later one would get its stale result.
        tokio::spawn(is_ready.clone());
        is_ready
    }
}

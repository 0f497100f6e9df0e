//! A proxy for each Gate, on loopback at the port of its first URL.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use tokio_util::sync::{CancellationToken, DropGuard};
use url::Url;
use wicket_controller::{Error as ControllerError, Key, Object, Reason, WorkloadStatus, Workloads};
use wicket_crds::GateSpec;
use wicket_sidecar::{Options, Sidecar};

use super::link::Link;
use crate::server::bind;

const FIRST_SYNC_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Gates {
    link: Link,
    access_log: bool,
    proxies: Mutex<HashMap<Key, Proxy>>,
}

struct Proxy {
    port: u16,
    sidecar: Arc<Sidecar>,
    _serving: DropGuard,
}

impl Gates {
    pub fn new(link: Link, access_log: bool) -> Self {
        Self { link, access_log, proxies: Mutex::default() }
    }

    fn proxies(&self) -> MutexGuard<'_, HashMap<Key, Proxy>> {
        self.proxies.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start(&self, gate: &Key, port: u16) -> Result<Arc<Sidecar>, ControllerError> {
        let operator = self.link.connect(&gate.gate())?;
        let unavailable = |error: anyhow::Error| {
            Reason::PortUnavailable.because(format!("{error:#}. It is the port of the first URL"))
        };
        let listener = bind((Ipv4Addr::LOCALHOST, port).into()).map_err(unavailable)?;
        let sidecar = Arc::new(Sidecar::start(
            gate.gate(),
            operator,
            Options { access_log: self.access_log, ..Options::default() },
        ));
        let (serving, stop) = (sidecar.clone(), CancellationToken::new());
        self.proxies()
            .insert(gate.clone(), Proxy { port, sidecar: sidecar.clone(), _serving: stop.clone().drop_guard() });
        tokio::spawn(async move { serving.serve(listener, stop).await });
        tracing::info!("{gate} listens on http://localhost:{port}");
        Ok(sidecar)
    }
}

#[async_trait]
impl Workloads for Gates {
    async fn prepare(&self, gate: &Object, spec: &GateSpec) -> Result<WorkloadStatus, ControllerError> {
        let port = spec.urls.first().and_then(|url| Url::parse(url).ok()?.port_or_known_default()).unwrap_or_default();
        if spec.ports().contains(&port) {
            self.forget(&gate.key);
            return Err(
                Reason::PortUnavailable.because(format!("the Gate and the application cannot both have port {port}"))
            );
        }
        let running =
            self.proxies().get(&gate.key).filter(|proxy| proxy.port == port).map(|proxy| proxy.sidecar.clone());
        let sidecar = match running {
            Some(sidecar) => sidecar,
            None => self.start(&gate.key, port)?,
        };
        let synced = tokio::time::timeout(FIRST_SYNC_TIMEOUT, sidecar.ready()).await;
        synced
            .map(|()| WorkloadStatus::default())
            .map_err(|_| Reason::Unavailable.because("the proxy has no rules yet"))
    }

    fn forget(&self, gate: &Key) {
        self.proxies().remove(gate);
    }
}

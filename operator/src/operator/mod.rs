//! `wicket operator`: one replica.

mod args;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result};
use async_trait::async_trait;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Router};
use secrecy::ExposeSecret;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use wicket_authority::{Authority, EncryptionKeys, Error, ResourceKind, ServiceAccounts};
use wicket_controller::cluster::{Cluster, Lease, list};
use wicket_controller::{Controller, Error as ControllerError};
use wicket_link::GateKey;
use wicket_portal::link::Peers;

pub use self::args::Args;
use crate::proxy_variables::kube_client;
use crate::server::{self, Core, Format, Server, Traces, bind};

const KEY_POLL: Duration = Duration::from_secs(5);
/// How long readiness waits for the database, so that in a rollout a new replica can answer before the old one goes.
const DATABASE_WAIT: Duration = Duration::from_secs(5);
/// For the requests in flight. The chart's `terminationGracePeriodSeconds` must be longer.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(30);
/// Lets sidecars read the announcement of a restart before their link closes.
const RESTART_NOTICE: Duration = Duration::from_millis(250);

pub async fn run(args: Args) -> Result<()> {
    args.server.start_logging(Format::Json)?;
    let traces = Traces::start(args.server.otlp_endpoint.as_ref())?;
    let client = kube_client(kube::Config::infer().await.context("cannot find the cluster")?)?;
    let portal_metrics = wicket_portal::Metrics::default();
    let metrics = wicket_controller::Metrics::default();
    let cluster = Cluster::new(client.clone(), args.policy(), args.cluster(), metrics.clone());
    let database_url = args.database_url.expose_secret().trim();
    let authority = Authority::new(database_url, args.server.settings(args.listen.port()))?;
    let controller =
        Controller::new(authority.clone(), cluster.clone(), cluster.clone(), args.policy(), metrics.clone());

    // There are two servers, since shutdown waits for requests but not for streams.
    let (requests, streams) = (Server::default(), Server::default());
    let ready = Arc::new(AtomicBool::new(false));
    let tls = |cluster: Arc<Cluster>| move || cluster.tls();
    streams.serve(bind(args.admin)?, server::metrics_route(&portal_metrics, &metrics).merge(probes(ready.clone())));
    let link = server::link(&authority, Arc::new(ClusterPeers(cluster.clone())), &portal_metrics);
    streams.serve_tls(bind(args.link)?, traces.instrument(link), tls(cluster.clone()));
    let webhooks = cluster.clone().webhooks().layer(Extension(controller.clone()));
    requests.serve_tls(bind(args.webhooks)?, traces.instrument(webhooks), tls(cluster.clone()));
    let (key_secret, generate_key) = args.encryption_secret();
    let is_shared = !database_url.starts_with("sqlite:");
    let core = Core::new(authority, controller, args.server, portal_metrics);
    requests.serve(bind(args.listen)?, traces.instrument(core.portal()));

    let mut lease = None;
    let work = async {
        retry_until_ok(|| cluster.check_definitions()).await;
        cluster.establish_trust().await;
        let keys = retry_until_ok(|| cluster.encryption_keys(&key_secret, generate_key)).await;
        let open_database = async || {
            core.open_database(&keys).await?;
            retry_until_ok(async || {
                core.controller.close_rolled_back_gates(&list(&client, ResourceKind::Gate).await?).await
            })
            .await;
            anyhow::Ok(())
        };
        let is_open = timeout(DATABASE_WAIT, open_database()).await.ok().transpose()?.is_some();
        // On SQLite there is one replica, and a lease would only delay it after a crash.
        let leading = if is_shared {
            let joined = Lease::join_election(&cluster, &gethostname::gethostname().to_string_lossy()).await;
            lease.insert(joined).leading.clone()
        } else {
            watch::channel(true).1
        };
        ready.store(true, Relaxed);
        tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
        let with_database = async {
            if !is_open {
                open_database().await?;
            }
            tokio::select! {
                outcome = core.run() => outcome,
                () = cluster.watch_token_bindings(&core.authority) => Ok(()),
                () = watch_encryption_keys(&cluster, &core.authority, &key_secret, keys.clone()) => Ok(()),
            }
        };
        tokio::select! {
            outcome = with_database => outcome,
            _ = async { tokio::join!(core.controller.clone().run(leading), cluster.renew_certificates()) } => Ok(()),
        }
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        outcome = server::shutdown_signal() => outcome,
    };
    core.authority.announce_restart();
    if let Some(lease) = lease {
        lease.release().await;
    }
    // Sidecars that are linked here must go on hearing of revocations meanwhile.
    let follow_changes = async {
        if core.authority.check_health().await.is_ok() {
            tokio::join!(core.authority.run(), cluster.watch_token_bindings(&core.authority));
        }
        std::future::pending().await
    };
    tokio::select! {
        _ = async { tokio::join!(requests.stop(SHUTDOWN_GRACE), sleep(RESTART_NOTICE)) } => {}
        () = follow_changes => {}
    }
    // The link's streams do not finish by themselves, and sidecars reconnect as soon as theirs is closed.
    streams.stop(Duration::from_millis(100)).await;
    core.authority.stop().await;
    outcome
}

fn probes(ready: Arc<AtomicBool>) -> Router {
    let readiness = async move || if ready.load(Relaxed) { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    Router::new().route("/live", get(async || StatusCode::OK)).route("/ready", get(readiness))
}

async fn retry_until_ok<T, Try: Future<Output = Result<T, ControllerError>>>(attempt: impl Fn() -> Try) -> T {
    loop {
        match attempt().await {
            Ok(value) => return value,
            Err(error) => tracing::warn!("not ready: {error}"),
        }
        sleep(Duration::from_secs(1)).await;
    }
}

async fn watch_encryption_keys(cluster: &Cluster, authority: &Authority, secret: &str, mut in_use: EncryptionKeys) {
    loop {
        sleep(KEY_POLL).await;
        let adopt = async {
            let mut keys = cluster.encryption_keys(secret, false).await?;
            if keys.current.expose_secret() != in_use.current.expose_secret() {
                keys.previous.push(in_use.current.clone());
                authority.use_encryption_keys(&keys).await?;
                tracing::info!("took up a new encryption key");
                in_use = keys;
            }
            anyhow::Ok(())
        };
        if let Err(error) = adopt.await {
            tracing::warn!("keeping the encryption key in use: {error}");
        }
    }
}

struct ClusterPeers(Arc<Cluster>);

#[async_trait]
impl Peers for ClusterPeers {
    async fn authorize(&self, token: &str, gate: &GateKey) -> Result<(), Error> {
        self.0.authorize_pod(token, gate).await
    }

    fn pod_name(&self, token: &str) -> Option<String> {
        self.0.pod_name(token)
    }

    fn service_accounts(&self) -> Option<&dyn ServiceAccounts> {
        Some(&*self.0)
    }
}

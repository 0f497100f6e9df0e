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
use wicket_authority::{Authority, EncryptionKeys, Error};
use wicket_controller::cluster::{Cluster, Lease};
use wicket_controller::{Controller, Error as ControllerError};
use wicket_link::GateKey;
use wicket_portal::link::Peers;

pub use self::args::Args;
use crate::server::{self, Core, Format, Server, Traces, listen};

const KEY_POLL: Duration = Duration::from_secs(5);
/// How long readiness waits for the database, so that in a rollout a new replica can answer before the old one goes.
const DATABASE_PATIENCE: Duration = Duration::from_secs(5);

pub async fn run(args: Args) -> Result<()> {
    args.server.start_logging(Format::Json)?;
    let traces = Traces::start(args.server.otlp_endpoint.as_ref())?;
    let client = kube::Client::try_default().await.context("cannot find the cluster")?;
    let (portal_metrics, metrics) = Default::default();
    let cluster = Cluster::new(client, args.policy(), args.cluster(), wicket_controller::Metrics::clone(&metrics));
    let database_url = args.database_url.expose_secret().trim();
    let authority = Authority::new(database_url, args.server.settings(args.listen.port()))?;
    let controller =
        Controller::new(authority.clone(), cluster.clone(), cluster.clone(), args.policy(), metrics.clone());

    let (requests, streams, ready) = (Server::default(), Server::default(), Arc::new(AtomicBool::new(false)));
    let tls = |cluster: Arc<Cluster>| move || cluster.tls();
    streams.serve(listen(args.admin)?, server::metrics_route(&portal_metrics, &metrics).merge(probes(ready.clone())));
    let link = server::link(&authority, Arc::new(Pods(cluster.clone())), &portal_metrics);
    streams.serve_tls(listen(args.link)?, traces.around(link), tls(cluster.clone()));
    let webhooks = cluster.clone().webhooks().layer(Extension(controller.clone()));
    requests.serve_tls(listen(args.webhooks)?, traces.around(webhooks), tls(cluster.clone()));
    let (key_secret, is_shared) = (args.encryption_secret(), !database_url.starts_with("sqlite:"));
    let core = Core::new(authority, controller, args.server, portal_metrics);
    requests.serve(listen(args.listen)?, traces.around(core.portal()));

    let mut lease = None;
    let work = async {
        until_done(|| cluster.check_definitions()).await;
        cluster.establish_trust().await;
        let keys = until_done(|| cluster.encryption_keys(&key_secret.0, key_secret.1)).await;
        if let Ok(opened) = timeout(DATABASE_PATIENCE, core.open_database(&keys)).await {
            opened?;
        }
        // On SQLite there is one replica, and a lease would only delay it after a crash.
        let leading = match is_shared {
            true => lease
                .insert(Lease::join_election(&cluster, &gethostname::gethostname().to_string_lossy()).await)
                .leading
                .clone(),
            false => watch::channel(true).1,
        };
        ready.store(true, Relaxed);
        tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
        let with_database = async {
            if core.authority.check_health().await.is_err() {
                core.open_database(&keys).await?;
            }
            tokio::select! {
                outcome = core.run() => outcome,
                () = follow_keys(&cluster, &core.authority, &key_secret.0, keys.clone()) => Ok(()),
            }
        };
        tokio::select! {
            outcome = with_database => outcome,
            _ = async { tokio::join!(core.controller.clone().run(leading), cluster.renew_certificates()) } => Ok(()),
        }
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        outcome = server::interrupted() => outcome,
    };
    if let Some(lease) = lease {
        lease.release().await;
    }
    requests.stop(Duration::from_secs(10)).await;
    // The link's streams never end, and their sidecars move on as soon as they are cut.
    streams.stop(Duration::from_millis(100)).await;
    core.authority.stop().await;
    outcome
}

fn probes(ready: Arc<AtomicBool>) -> Router {
    let readiness = async move || if ready.load(Relaxed) { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    Router::new().route("/live", get(async || StatusCode::OK)).route("/ready", get(readiness))
}

async fn until_done<T, Try: Future<Output = Result<T, ControllerError>>>(attempt: impl Fn() -> Try) -> T {
    loop {
        match attempt().await {
            Ok(value) => return value,
            Err(fault) => tracing::warn!("not ready: {fault}"),
        }
        sleep(Duration::from_secs(1)).await;
    }
}

async fn follow_keys(cluster: &Cluster, authority: &Authority, secret: &str, mut in_use: EncryptionKeys) {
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

struct Pods(Arc<Cluster>);

#[async_trait]
impl Peers for Pods {
    async fn authorize(&self, token: &str, gate: &GateKey) -> Result<(), Error> {
        self.0.authorize_pod(token, gate).await
    }
}

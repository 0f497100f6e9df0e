//! What `wicket operator` and `wicket dev` have in common.

mod http;
pub mod logging;
mod nats;
mod settings;
mod traces;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use prometheus_client::registry::Registry;
use wicket_authority::{Authority, EncryptionKeys, Error};
use wicket_controller::Controller;
use wicket_portal::link::Peers;

pub use self::http::{Server, bind, serve_connection};
pub use self::logging::Format;
pub use self::settings::Args;
pub use self::traces::Traces;

const RETRY: Duration = Duration::from_secs(1);

/// The authority and the controller, with the portal's settings.
pub struct Core {
    pub authority: Authority,
    pub controller: Arc<Controller>,
    args: Args,
    metrics: wicket_portal::Metrics,
}

impl Core {
    pub fn new(authority: Authority, controller: Arc<Controller>, args: Args, metrics: wicket_portal::Metrics) -> Self {
        Self { authority, controller, args, metrics }
    }

    pub fn portal(&self) -> Router {
        let options = wicket_portal::Options {
            trusted_proxies: self.args.trusted_proxies.clone(),
            cors_origins: self.args.cors_origins.clone(),
            metrics: self.metrics.clone(),
        };
        wicket_portal::router(self.authority.clone(), self.controller.clone(), options)
    }

    /// Retries for as long as the database is unavailable. Any other error is returned.
    pub async fn open_database(&self, keys: &EncryptionKeys) -> Result<()> {
        loop {
            match self.authority.start(keys).await {
                Err(Error::Unavailable(cause)) => tracing::warn!("waiting for the database: {cause}"),
                outcome => return Ok(outcome?),
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    /// The work that needs an open database. It ends only with an error in the settings.
    pub async fn run(&self) -> Result<()> {
        let maintenance = async {
            self.authority.run().await;
            Ok(())
        };
        tokio::try_join!(maintenance, self.seed_providers(), self.args.nats.consume_events(&self.authority)).map(drop)
    }

    async fn seed_providers(&self) -> Result<()> {
        let environment = || {
            std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
        };
        loop {
            match self.authority.seed_providers(self.controller.as_ref(), environment().collect::<Vec<_>>()).await {
                // A conflict means that another replica is seeding at the same time.
                Err(Error::Unavailable(_) | Error::Conflict(_)) => tokio::time::sleep(RETRY).await,
                outcome => return Ok(outcome?),
            }
        }
    }
}

pub fn link(authority: &Authority, peers: Arc<dyn Peers>, metrics: &wicket_portal::Metrics) -> Router {
    wicket_portal::link::router(authority.clone(), peers, metrics.clone())
}

pub fn metrics_route(portal: &wicket_portal::Metrics, controller: &wicket_controller::Metrics) -> Router {
    let mut registry = Registry::default();
    portal.register(&mut registry);
    controller.register(&mut registry);
    let registry = Arc::new(registry);
    let scrape = async move || {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).expect("writing to a string cannot fail");
        ([("content-type", "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
    };
    Router::new().route("/metrics", axum::routing::get(scrape))
}

pub async fn shutdown_signal() -> Result<()> {
    let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
    tokio::select! {
        _ = terminate.recv() => Ok(()),
        outcome = tokio::signal::ctrl_c() => Ok(outcome?),
    }
}

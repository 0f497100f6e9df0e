//! [`Authority`], and those of its calls that need nothing from the layers above.

mod attempts;
mod audit_log;
mod communities;
mod gates;
mod keys;
mod members;
mod providers;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use secrecy::ExposeSecret;
use tokio::sync::{Notify, watch};
use url::Url;

use crate::audit::Usage;
use crate::changes::{Changes, Feed};
use crate::idp::{ClientDocuments, Connections, WorkloadIssuers, check_ca_bundle};
use crate::keys::Vault;
use crate::model::clock::Clock;
use crate::model::{Error, FailingRechecks, Result, Settings};
use crate::sidecars::OutdatedSidecars;
use crate::store::{EPOCH, Store};

/// A handle on one installation. Clones share everything.
#[derive(Clone)]
pub struct Authority {
    pub(crate) store: Store,
    pub(crate) settings: Arc<Settings>,
    pub(crate) vault: Arc<Vault>,
    pub(crate) feed: Feed,
    pub(crate) usage: Arc<Usage>,
    pub(crate) connections: Arc<Connections>,
    pub(crate) workload_issuers: Arc<WorkloadIssuers>,
    pub(crate) client_documents: Arc<ClientDocuments>,
    /// Signalled when this replica has stored a ServiceAccount's token.
    pub(crate) token_reviewed: Arc<Notify>,
    pub(crate) outdated_sidecars: Arc<OutdatedSidecars>,
    pub(crate) failing_rechecks: watch::Sender<Vec<FailingRechecks>>,
    /// Set once this replica has been told to stop.
    pub(crate) is_stopping: watch::Sender<bool>,
    /// Set once setup is known to have finished.
    pub(crate) setup_finished: Arc<AtomicBool>,
}

impl Authority {
    /// Touches no database: until [`Authority::start`] succeeds, every call answers [`crate::Error::Unavailable`].
    ///
    /// `database_url` is `postgres://…` or `sqlite://PATH`.
    pub fn new(database_url: &str, settings: Settings) -> Result<Self> {
        if settings.max_unconfirmed.is_some_and(|limit| limit <= settings.recheck_interval) {
            let problem = "session.maxUnconfirmed (--max-unconfirmed) must be longer than the recheck interval";
            return Err(Error::Invalid(problem.to_owned()));
        }
        if let Some(Err(problem)) = settings.oauth.ca_bundle.as_deref().map(check_ca_bundle) {
            return Err(Error::Invalid(format!("oauth.caBundle (--oauth-ca-bundle): {problem}")));
        }
        let is_web_address =
            |text: &str| Url::parse(text.trim()).is_ok_and(|url| ["http", "https"].contains(&url.scheme()));
        if settings.access_webhook_url.as_ref().is_some_and(|url| !is_web_address(url.expose_secret())) {
            return Err(Error::Invalid("the access requests' webhook must be an http or https URL".to_owned()));
        }
        let store = Store::new(database_url)?;
        let settings = Arc::new(settings);
        Ok(Self {
            connections: Arc::new(Connections::new(settings.clone(), store.clock.clone())),
            workload_issuers: Arc::new(WorkloadIssuers::new(store.clock.clone())),
            client_documents: Arc::new(ClientDocuments::new(settings.clone(), store.clock.clone())),
            token_reviewed: Arc::default(),
            store,
            settings,
            vault: Arc::default(),
            feed: Feed::default(),
            usage: Arc::default(),
            outdated_sidecars: Arc::default(),
            failing_rechecks: watch::Sender::default(),
            is_stopping: watch::Sender::default(),
            setup_finished: Arc::default(),
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn clock(&self) -> &Clock {
        &self.store.clock
    }

    pub fn changes(&self) -> Changes {
        self.feed.changes()
    }

    pub async fn check_health(&self) -> Result<()> {
        self.store.read()?.installation_value(EPOCH).await.map(drop)
    }

    /// For work in the background. The change log's reader reports an outage, so that is not repeated here.
    pub(crate) async fn report_failure(&self, work: &str, error: &Error) {
        match self.check_health().await {
            Ok(()) => tracing::error!(%error, "{work} failed, and will be tried again"),
            Err(_) => tracing::debug!(%error, "{work} failed"),
        }
    }
}

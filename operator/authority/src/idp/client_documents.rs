//! Fetches client ID metadata documents: a client's id is an https URL, and its metadata is served there.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use quick_cache::sync::Cache;
use reqwest::Client;
use serde::Deserialize;
use tokio::sync::{OnceCell, Semaphore};
use url::{Host, Url};

use super::http::{Http, read_json};
use super::public_address::{NO_PUBLIC_ADDRESS, PublicResolver, is_public};
use super::{IdpError, IdpResult};
use crate::model::clock::{Clock, MINUTE};
use crate::model::{ClientMetadata, Settings};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 16 * 1024;
const MAX_URL_LENGTH: usize = 512;
const MAX_CONCURRENT: usize = 16;
const MAX_CACHED: usize = 1000;
/// Long enough for one consent, and short enough that a client can soon withdraw a redirect URI.
const CACHE_LIFETIME: Duration = MINUTE.saturating_mul(5);

pub(crate) struct ClientDocuments {
    settings: Arc<Settings>,
    clock: Clock,
    cache: Cache<String, (ClientMetadata, Timestamp)>,
    permits: Semaphore,
    /// Reaches only public addresses. It uses no proxy, which would resolve the name again.
    guarded: OnceCell<Http>,
    /// For the hosts that the installation lists.
    unguarded: OnceCell<Http>,
}

#[derive(Deserialize)]
struct Document {
    client_id: String,
    token_endpoint_auth_method: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    #[serde(flatten)]
    metadata: ClientMetadata,
}

impl ClientDocuments {
    pub fn new(settings: Arc<Settings>, clock: Clock) -> Self {
        let (guarded, unguarded) = Default::default();
        Self {
            settings,
            clock,
            cache: Cache::new(MAX_CACHED),
            permits: Semaphore::new(MAX_CONCURRENT),
            guarded,
            unguarded,
        }
    }

    pub fn cached(&self, url: &str) -> Option<ClientMetadata> {
        self.cache.get(url).filter(|(_, until)| self.clock.now() < *until).map(|(metadata, _)| metadata)
    }

    pub async fn fetch(&self, url: &str) -> IdpResult<ClientMetadata> {
        let http = self.client_for(&parse_document_url(url)?).await?;
        let _permit =
            self.permits.try_acquire().map_err(|_| unusable("too many documents are being fetched: try again"))?;
        let document: Document = read_json(url, &http.get(url, None).await?)?;
        if document.client_id != url {
            return Err(unusable("its client_id is not its own address"));
        }
        let is_public_client = document.token_endpoint_auth_method.is_none_or(|method| method == "none")
            || document.token_endpoint_auth_methods_supported.iter().flatten().any(|method| method == "none");
        if !is_public_client {
            return Err(unusable("its token_endpoint_auth_method must be none"));
        }
        let metadata = document.metadata.normalised().map_err(|error| unusable(&error.description))?;
        self.cache.insert(url.to_owned(), (metadata.clone(), self.clock.now() + CACHE_LIFETIME));
        Ok(metadata)
    }

    async fn client_for(&self, url: &Url) -> IdpResult<&Http> {
        let settings = &self.settings.oauth;
        let builder = Client::builder().timeout(TIMEOUT).pool_max_idle_per_host(0);
        let build = async |builder| Http::with(builder, settings.ca_bundle.as_deref(), MAX_BYTES);
        let bare = |host: &str| host.trim_matches(['[', ']']).to_ascii_lowercase();
        if settings.private_hosts.iter().any(|listed| Some(bare(listed)) == url.host_str().map(bare)) {
            return self.unguarded.get_or_try_init(|| build(builder)).await;
        }
        // An address in the URL never comes before the resolver.
        match url.host() {
            Some(Host::Ipv4(address)) if !is_public(address.into()) => Err(unusable(NO_PUBLIC_ADDRESS)),
            Some(Host::Ipv6(address)) if !is_public(address.into()) => Err(unusable(NO_PUBLIC_ADDRESS)),
            _ => self.guarded.get_or_try_init(|| build(builder.no_proxy().dns_resolver(PublicResolver))).await,
        }
    }
}

/// It must be in its normal form, so that the host that is checked and shown is the one that is fetched.
fn parse_document_url(text: &str) -> IdpResult<Url> {
    let is_plain = |url: &Url| {
        (url.as_str(), url.scheme(), url.username()) == (text, "https", "")
            && url.path() != "/"
            && url.password().or(url.fragment()).is_none()
    };
    let url = Url::parse(text).ok().filter(|url| text.len() <= MAX_URL_LENGTH && is_plain(url));
    url.ok_or_else(|| unusable("its address must be a plain https URL with a path, of at most 512 characters"))
}

fn unusable(reason: &str) -> IdpError {
    IdpError::Unusable(reason.to_owned())
}

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use secrecy::SecretString;
use serde::de::DeserializeOwned;
use wicket_controller::cluster::{self, CERTIFICATES_SECRET, SidecarSettings};
use wicket_controller::{Policy, SETUP_TOKEN_SECRET, Tenant};
use wicket_crds::SidecarResources;

use crate::{duration, server};

const GENERATED_KEY_SECRET: &str = "wicket-encryption-key";

#[derive(clap::Args)]
pub struct Args {
    /// `postgres://…` or `sqlite://PATH`
    #[arg(long, env = "WICKET_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    pub database_url: SecretString,
    /// Your own Secret with the encryption key [default: wicket-encryption-key, which is generated]
    #[arg(long, env = "WICKET_ENCRYPTION_SECRET", value_name = "NAME")]
    encryption_secret: Option<String>,
    /// More Secrets that no resource may name, such as the database's
    #[arg(long, env = "WICKET_PROTECTED_SECRETS", value_name = "NAME", value_delimiter = ',')]
    protected_secrets: Vec<String>,
    /// Namespaces beside the operator's where Secrets may be read and written
    #[arg(long, env = "WICKET_SECRET_NAMESPACES", value_name = "NAMESPACE", value_delimiter = ',')]
    secret_namespaces: Vec<String>,
    /// From a namespace to the `hosts`, `communities` and `members` that it may use
    #[arg(long, env = "WICKET_TENANTS", value_name = "JSON", default_value = "{}", value_parser = json::<BTreeMap<String, Tenant>>)]
    tenants: BTreeMap<String, Tenant>,
    /// The image to inject
    #[arg(long, env = "WICKET_SIDECAR_IMAGE", value_name = "IMAGE")]
    sidecar_image: String,
    /// Its imagePullPolicy
    #[arg(long, env = "WICKET_SIDECAR_PULL_POLICY", value_name = "POLICY", default_value = "IfNotPresent")]
    sidecar_pull_policy: String,
    /// Secrets to pull it with, in each pod's own namespace
    #[arg(long, env = "WICKET_SIDECAR_PULL_SECRETS", value_name = "NAME", value_delimiter = ',')]
    sidecar_pull_secrets: Vec<String>,
    /// Its `requests` and `limits`
    #[arg(long, env = "WICKET_SIDECAR_RESOURCES", value_name = "JSON", default_value = "{}", value_parser = json::<SidecarResources>)]
    sidecar_resources: SidecarResources,
    /// Make sidecars log every request
    #[arg(long, env = "WICKET_SIDECAR_ACCESS_LOG")]
    sidecar_access_log: bool,
    /// How long a new CA is published before it signs
    #[arg(long, env = "WICKET_CA_OVERLAP", value_name = "DURATION", default_value = "10m", value_parser = duration)]
    ca_overlap: Duration,
    /// The portal's address
    #[arg(long, value_name = "ADDR", default_value = "[::]:8080")]
    pub listen: SocketAddr,
    /// The link's address
    #[arg(long, value_name = "ADDR", default_value = "[::]:8443")]
    pub link: SocketAddr,
    /// The webhooks' address
    #[arg(long, value_name = "ADDR", default_value = "[::]:9443")]
    pub webhooks: SocketAddr,
    /// The address for metrics and probes
    #[arg(long, value_name = "ADDR", default_value = "[::]:9090")]
    pub admin: SocketAddr,
    #[command(flatten)]
    pub server: server::Args,
}

impl Args {
    /// The name of the encryption key's Secret, and whether to generate it.
    pub fn encryption_secret(&self) -> (String, bool) {
        match &self.encryption_secret {
            Some(name) => (name.clone(), false),
            None => (GENERATED_KEY_SECRET.to_owned(), true),
        }
    }

    pub fn policy(&self) -> Policy {
        let own = [CERTIFICATES_SECRET, SETUP_TOKEN_SECRET, GENERATED_KEY_SECRET].map(str::to_owned);
        Policy {
            namespace: self.server.namespace.clone(),
            secret_namespaces: self.secret_namespaces.clone(),
            tenants: self.tenants.clone(),
            own_secrets: own.iter().chain(&self.encryption_secret).chain(&self.protected_secrets).cloned().collect(),
            cors_origin: None,
        }
    }

    pub fn cluster(&self) -> cluster::Settings {
        let sidecar = SidecarSettings {
            image: self.sidecar_image.clone(),
            pull_policy: self.sidecar_pull_policy.clone(),
            pull_secrets: self.sidecar_pull_secrets.clone(),
            resources: self.sidecar_resources.clone(),
            access_log: self.sidecar_access_log,
        };
        cluster::Settings { sidecar, ca_overlap: self.ca_overlap, separate_approver: self.server.separate_approver }
    }
}

fn json<T: DeserializeOwned>(text: &str) -> Result<T, serde_json::Error> {
    serde_json::from_str(text)
}

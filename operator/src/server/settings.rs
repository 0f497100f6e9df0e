use std::time::Duration;

use anyhow::Result;
use ipnet::IpNet;
use secrecy::SecretString;
use url::Url;
use wicket_authority::{OAuthSettings, Settings};

use super::{Format, logging, nats};
use crate::duration;

#[derive(clap::Args)]
#[group(id = "settings")]
#[command(next_help_heading = "Settings")]
pub struct Args {
    /// The portal's public address [default: http://localhost, at its port]
    #[arg(long, env = "WICKET_PORTAL_URL", value_name = "URL", value_parser = origin)]
    portal_url: Option<String>,
    /// The operator's namespace
    #[arg(long, env = "WICKET_NAMESPACE", default_value = "wicket")]
    pub namespace: String,
    /// The installation's name, for pages
    #[arg(long, env = "WICKET_TITLE", default_value = "Wicket")]
    title: String,
    /// An image for pages, as an http, https or data: address
    #[arg(long, env = "WICKET_LOGO_URL", value_name = "URL")]
    logo_url: Option<String>,
    /// The session cookie's name
    #[arg(long, env = "WICKET_COOKIE_NAME", value_name = "NAME", default_value = "wicket_session", value_parser = cookie_name)]
    cookie_name: String,
    /// How long a session lasts after its last use
    #[arg(long, env = "WICKET_SESSION_LIFETIME", value_name = "DURATION", default_value = "30d", value_parser = duration)]
    session_lifetime: Duration,
    /// How long a session lasts however much it is used
    #[arg(long, env = "WICKET_SESSION_LIMIT", value_name = "DURATION", value_parser = duration)]
    session_limit: Option<Duration>,
    /// How often providers are asked whether those who signed in there still may
    #[arg(long, env = "WICKET_RECHECK_INTERVAL", value_name = "DURATION", default_value = "15m", value_parser = duration)]
    recheck_interval: Duration,
    /// How long a person may go without their provider vouching for them, before they must sign in again
    #[arg(long, env = "WICKET_MAX_UNCONFIRMED", value_name = "DURATION", value_parser = duration)]
    max_unconfirmed: Option<Duration>,
    /// How far a provider's clock may be from ours
    #[arg(long, env = "WICKET_CLOCK_LEEWAY", value_name = "DURATION", default_value = "60s", value_parser = duration)]
    clock_leeway: Duration,
    /// Refuse tokens that list no Gates
    #[arg(long, env = "WICKET_REQUIRE_GATES")]
    require_gates: bool,
    /// Password tries a minute for each address
    #[arg(long, env = "WICKET_LOGINS_PER_MINUTE", value_name = "N", default_value_t = 10)]
    logins_per_minute: u32,
    /// Device requests an hour for each address
    #[arg(long, env = "WICKET_ENROLLMENTS_PER_HOUR", value_name = "N", default_value_t = 10)]
    enrollments_per_hour: u32,
    /// How many requests may wait for a decision
    #[arg(long, env = "WICKET_MAX_PENDING_ENROLLMENTS", value_name = "N", default_value_t = 200)]
    max_pending_enrollments: u32,
    /// Let Members who do not manage others approve their own devices
    #[arg(long, env = "WICKET_SELF_APPROVAL")]
    self_approval: bool,
    /// Require an approver other than the Member and whoever applied the request
    #[arg(long, env = "WICKET_SEPARATE_APPROVER")]
    pub separate_approver: bool,
    /// Refuse OAuth clients that register themselves
    #[arg(long, env = "WICKET_NO_OAUTH_REGISTRATION")]
    no_oauth_registration: bool,
    /// Refuse OAuth clients whose id is the URL of a metadata document
    #[arg(long, env = "WICKET_NO_OAUTH_METADATA_DOCUMENTS")]
    no_oauth_metadata_documents: bool,
    /// The only OAuth clients to allow: a metadata document's URL, or a registered client's redirect URI [default: any]
    #[arg(long, env = "WICKET_OAUTH_ALLOWED_CLIENTS", value_name = "URL", value_delimiter = ',', value_parser = absolute_url)]
    oauth_allowed_clients: Vec<String>,
    /// Hosts whose metadata documents are fetched although their addresses are not public
    #[arg(long, env = "WICKET_OAUTH_PRIVATE_HOSTS", value_name = "HOST", value_delimiter = ',', value_parser = host)]
    oauth_private_hosts: Vec<String>,
    /// More certificates to trust for metadata documents
    #[arg(long, env = "WICKET_OAUTH_CA_BUNDLE", value_name = "PEM", allow_hyphen_values = true)]
    oauth_ca_bundle: Option<String>,
    /// A webhook, such as Slack's, that is told of new access requests
    #[arg(long, env = "WICKET_ACCESS_WEBHOOK_URL", value_name = "URL", hide_env_values = true)]
    access_webhook_url: Option<SecretString>,
    /// How long audit records are kept
    #[arg(long, env = "WICKET_AUDIT_RETENTION", value_name = "DURATION", default_value = "90d", value_parser = duration)]
    audit_retention: Duration,
    /// MiB of audit records kept for one party, such as the pods of a namespace
    #[arg(long, env = "WICKET_AUDIT_QUOTA_MIB", value_name = "N", default_value_t = 128, value_parser = clap::value_parser!(u32).range(1..))]
    audit_quota_mib: u32,
    /// Proxies before the portal whose X-Forwarded-For is believed
    #[arg(long, env = "WICKET_TRUSTED_PROXIES", value_name = "CIDR", value_delimiter = ',', value_parser = wicket_link::parse_network)]
    pub trusted_proxies: Vec<IpNet>,
    /// Origins whose scripts may call the portal's API
    #[arg(long, env = "WICKET_CORS_ORIGINS", value_name = "ORIGIN", value_delimiter = ',')]
    pub cors_origins: Vec<String>,
    #[command(flatten)]
    pub(super) nats: nats::Args,
    /// An OTLP/HTTP collector to send traces to, such as http://collector:4318
    #[arg(long, env = "WICKET_OTLP_ENDPOINT", value_name = "URL")]
    pub otlp_endpoint: Option<Url>,
    /// error, warn, info or debug
    #[arg(long, env = "WICKET_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: String,
    /// Log every request at the portal
    #[arg(long, env = "WICKET_PORTAL_ACCESS_LOG")]
    portal_access_log: bool,
    /// [default: json for the operator, text for dev]
    #[arg(long, env = "WICKET_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<Format>,
}

impl Args {
    pub fn start_logging(&self, default_format: Format) -> Result<()> {
        logging::start(self.log_format.unwrap_or(default_format), &self.log_level, self.portal_access_log)
    }

    pub fn settings(&self, portal_port: u16) -> Settings {
        Settings {
            portal_url: self.portal_url.clone().unwrap_or_else(|| format!("http://localhost:{portal_port}")),
            namespace: self.namespace.clone(),
            title: self.title.clone(),
            logo_url: self.logo_url.clone(),
            cookie_name: self.cookie_name.clone(),
            session_lifetime: self.session_lifetime,
            session_limit: self.session_limit,
            recheck_interval: self.recheck_interval,
            max_unconfirmed: self.max_unconfirmed,
            clock_leeway: self.clock_leeway,
            require_gates: self.require_gates,
            logins_per_minute: self.logins_per_minute,
            enrollments_per_hour: self.enrollments_per_hour,
            max_pending_enrollments: self.max_pending_enrollments,
            self_approval: self.self_approval,
            separate_approver: self.separate_approver,
            audit_retention: self.audit_retention,
            audit_quota: u64::from(self.audit_quota_mib) << 20,
            access_webhook_url: self.access_webhook_url.clone(),
            oauth: OAuthSettings {
                registration: !self.no_oauth_registration,
                metadata_documents: !self.no_oauth_metadata_documents,
                allowed_clients: self.oauth_allowed_clients.clone(),
                private_hosts: self.oauth_private_hosts.clone(),
                ca_bundle: self.oauth_ca_bundle.clone(),
            },
        }
    }
}

fn origin(text: &str) -> Result<String, &'static str> {
    let url = Url::parse(text.trim()).ok().filter(|url| ["http", "https"].contains(&url.scheme()) && url.path() == "/");
    url.map(|url| url.origin().ascii_serialization()).ok_or("must be like https://auth.example.com, without a path")
}

/// As it is written, since it is compared as text.
fn absolute_url(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    Url::parse(text)
        .map(|_| text.to_owned())
        .map_err(|_| "must be a whole URL, such as https://example.com/client.json")
}

fn host(text: &str) -> Result<String, &'static str> {
    let host = url::Host::parse(text.trim()).or_else(|_| url::Host::parse(&format!("[{}]", text.trim())));
    let host = host.ok().map(|host| host.to_string()).filter(|host| !host.contains('*'));
    host.ok_or("must be one host's name or address, without a scheme or a port")
}

fn cookie_name(text: &str) -> Result<String, &'static str> {
    let is_valid = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    is_valid.then(|| text.to_owned()).ok_or("must be made of letters, digits and -_.")
}

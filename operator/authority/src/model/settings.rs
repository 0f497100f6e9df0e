use std::time::Duration;

use secrecy::SecretString;

use super::clock::{DAY, MINUTE};
use super::oauth_client::OAuthSettings;

/// What an installation's administrator can choose.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The portal's public address, without a trailing slash. It is also the issuer of signed tokens.
    pub portal_url: String,
    /// The operator's namespace.
    pub namespace: String,
    /// The installation's name, for pages.
    pub title: String,
    /// An image for pages, as an http, https or `data:` address.
    pub logo_url: Option<String>,
    pub cookie_name: String,
    /// How long a session lasts after its last use.
    pub session_lifetime: Duration,
    /// How long a session lasts however much it is used.
    pub session_limit: Option<Duration>,
    /// How often providers are asked whether those who signed in there still may.
    pub recheck_interval: Duration,
    /// How long a person may go without their provider vouching for them, before they must sign in again.
    pub max_unconfirmed: Option<Duration>,
    /// How far a provider's clock may be from ours.
    pub clock_leeway: Duration,
    /// Refuse tokens that list no Gates.
    pub require_gates: bool,
    /// Password tries a minute for each address.
    pub logins_per_minute: u32,
    /// Device requests an hour for each address.
    pub enrollments_per_hour: u32,
    pub max_pending_enrollments: u32,
    /// Let Members who do not manage others approve their own devices.
    pub self_approval: bool,
    /// The approver must be someone other than the Member. It overrides `self_approval`.
    pub separate_approver: bool,
    pub audit_retention: Duration,
    /// The bytes of audit records that are kept for one party, such as the pods of a namespace.
    pub audit_quota: u64,
    pub oauth: OAuthSettings,
    /// Told of each new access request, in a form that Slack accepts.
    pub access_webhook_url: Option<SecretString>,
}

impl Settings {
    pub(crate) fn callback_url(&self, provider: &str) -> String {
        format!("{}/auth/callback/{provider}", self.portal_url)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            portal_url: "http://localhost:8080".to_owned(),
            namespace: "wicket".to_owned(),
            title: "Wicket".to_owned(),
            logo_url: None,
            recheck_interval: 15 * MINUTE,
            max_unconfirmed: None,
            clock_leeway: MINUTE,
            cookie_name: "wicket_session".to_owned(),
            session_lifetime: 30 * DAY,
            session_limit: None,
            require_gates: false,
            logins_per_minute: 10,
            enrollments_per_hour: 10,
            max_pending_enrollments: 200,
            self_approval: false,
            separate_approver: false,
            audit_retention: 90 * DAY,
            audit_quota: 128 << 20,
            oauth: OAuthSettings::default(),
            access_webhook_url: None,
        }
    }
}

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::GateKey;

/// Starts every API, device and webhook token that Wicket makes.
pub const TOKEN_PREFIX: &str = "wkt_";
/// Ends the 43 characters of a session or a refresh token, so that a sidecar can tell one from an application's own.
pub const SECRET_SUFFIX: &str = "-wkt-A";
/// Ends the 64 characters of a gateway token, for the same purpose.
pub const GATEWAY_TOKEN_SUFFIX: &str = "77696b74";
/// Starts every audience that is Wicket's: the link's, and each Gate's.
pub const AUDIENCE_PREFIX: &str = "wicket.auth/";
/// The longest token that a workload may show.
pub const MAX_WORKLOAD_TOKEN: usize = 8 * 1024;

/// The `ENTRY` of a workload's grant, whose id is `ENTRY.INSTANCE`.
pub fn workload_entry_id(credential: &str) -> Option<&str> {
    credential.split_once('.').map(|(entry, _)| entry)
}

impl GateKey {
    /// The audience that a workload's token must have to open this Gate.
    pub fn audience(&self) -> String {
        format!("{AUDIENCE_PREFIX}gates/{self}")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CredentialKind {
    Session,
    Token,
    WebhookToken,
    GatewayToken,
    AccessToken,
    /// What a third-party client gets by a person's consent.
    OAuth,
}

/// The SHA-256 of a credential's text: all that is stored of it, and all that a lookup sends.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Digest(#[serde(with = "hex::serde")] pub [u8; 32]);

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Digest(..)")
    }
}

impl std::str::FromStr for Digest {
    type Err = hex::FromHexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::FromHex::from_hex(text).map(Self)
    }
}

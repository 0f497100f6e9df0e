use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wicket_link::protocol::ObservationKey;
use wicket_link::{GateRules, KnownRules};

/// A Gate's rules, or the reason why it is closed and refuses everyone.
pub(crate) type GateState = std::result::Result<GateRules, String>;

/// The restrictions of a Gate that 0.1.0 lacks, and the revision of the resource that last declared them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Restrictions {
    pub names: BTreeSet<String>,
    pub uid: String,
    pub generation: i64,
}

impl Restrictions {
    pub const NETWORK_POLICY: &str = "networkPolicy";
    pub const EMPTY_LIST: &str = "emptyList";
    pub const GATEWAY_TOKEN_LIFETIME: &str = "gatewayToken.lifetime";

    /// False for a name that a newer Wicket recorded.
    pub fn is_known(name: &str) -> bool {
        [Self::NETWORK_POLICY, Self::EMPTY_LIST, Self::GATEWAY_TOKEN_LIFETIME].contains(&name)
            || KnownRules::current().knows(name)
    }
}

/// A linked sidecar that lacks some of this program's rules.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct OutdatedSidecar {
    pub pod: String,
    pub lacks: Vec<String>,
}

/// The requests of one caller, on one route, that a Gate under `Observe` would have refused for one reason.
#[derive(Clone, Debug, PartialEq)]
pub struct ObservedRefusal {
    pub key: ObservationKey,
    /// The method and path of a recent one.
    pub example: String,
    pub requests: i64,
    pub last_seen_at: Timestamp,
}

pub fn admits(rules: &GateRules, community: &str) -> bool {
    rules.communities.iter().any(|listed| listed == "*" || listed == community)
}

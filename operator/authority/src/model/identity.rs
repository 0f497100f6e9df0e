use jiff::Timestamp;

/// The account at a provider that an entry of a Member's `identities` has matched.
#[derive(Clone, Debug)]
pub struct PinnedIdentity {
    pub provider: String,
    pub subject: String,
    pub login: Option<String>,
    pub checked_at: Timestamp,
}

//! The entries of a Member's `workloads`, and which of them a caller matches.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use wicket_link::GateKey;

use super::error::{Error, Result};
use super::names::truncate;
use super::secret::short_digest;
use super::terms::Terms;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DeclaredWorkload {
    pub selector: WorkloadSelector,
    pub terms: Terms,
    /// The Secret and key that hold the issuer's CA, as `name/key`.
    pub ca_bundle_ref: Option<String>,
}

/// Which workloads an entry is for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum WorkloadSelector {
    /// As `namespace/name`.
    ServiceAccount(String),
    Issuer {
        url: String,
        claims: BTreeMap<String, String>,
    },
}

/// Who a workload's token says that it is.
#[derive(Clone, Debug, PartialEq)]
pub enum WorkloadIdentity {
    /// As `namespace/name`.
    ServiceAccount(String),
    Issuer {
        url: String,
        claims: Map<String, Value>,
    },
}

/// An entry, for the console.
#[derive(Clone, Debug)]
pub struct WorkloadUse {
    pub declared: DeclaredWorkload,
    pub last_used_at: Option<Timestamp>,
    /// The other Members who claim the same workloads.
    pub conflicts_with: Vec<String>,
}

impl WorkloadSelector {
    /// The ServiceAccount, or the issuer's URL. Only a URL has a colon, so the two cannot be confused.
    pub fn origin(&self) -> &str {
        match self {
            Self::ServiceAccount(origin) | Self::Issuer { url: origin, .. } => origin,
        }
    }

    /// Empty for a ServiceAccount.
    pub fn claims(&self) -> &BTreeMap<String, String> {
        static NONE: BTreeMap<String, String> = BTreeMap::new();
        match self {
            Self::ServiceAccount(_) => &NONE,
            Self::Issuer { claims, .. } => claims,
        }
    }

    pub(crate) fn id(&self) -> String {
        short_digest(&serde_json::json!(self).to_string())
    }

    pub fn matches(&self, identity: &WorkloadIdentity) -> bool {
        match (self, identity) {
            (Self::ServiceAccount(named), WorkloadIdentity::ServiceAccount(account)) => named == account,
            (Self::Issuer { url: named, claims: pinned }, WorkloadIdentity::Issuer { url, claims }) => {
                let holds =
                    |(name, value): (&String, &String)| claims.get(name).is_some_and(|held| equals(held, value));
                named == url && !pinned.is_empty() && pinned.iter().all(holds)
            }
            _ => false,
        }
    }

    /// Whether some token could match both.
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        let agrees = |(name, value): (&String, &String)| other.claims().get(name).is_none_or(|theirs| theirs == value);
        self.origin() == other.origin() && self.claims().iter().all(agrees)
    }

    /// Whether every token that matches one of them matches the other too.
    pub(crate) fn conflicts_with(&self, other: &Self) -> bool {
        let covers = |wide: &Self, narrow: &Self| wide.claims().keys().all(|name| narrow.claims().contains_key(name));
        self.may_overlap(other) && (covers(self, other) || covers(other, self))
    }
}

/// A resource can pin only text, so a number or a boolean is compared as JSON writes it.
fn equals(held: &Value, pinned: &str) -> bool {
    match held {
        Value::String(text) => text == pinned,
        Value::Number(number) => number.to_string() == pinned,
        Value::Bool(flag) => flag.to_string() == pinned,
        Value::Null | Value::Array(_) | Value::Object(_) => false,
    }
}

impl fmt::Display for WorkloadSelector {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.origin())?;
        self.claims().iter().try_for_each(|(name, value)| write!(formatter, " {name}={value}"))
    }
}

impl WorkloadIdentity {
    /// The ServiceAccount, or the issuer's subject.
    pub fn name(&self) -> &str {
        match self {
            Self::ServiceAccount(account) => account,
            Self::Issuer { claims, .. } => claims.get("sub").and_then(Value::as_str).unwrap_or_default(),
        }
    }

    /// The one among `claimants`, who are the Members with an entry that matches.
    pub fn sole_claimant<T>(&self, mut claimants: Vec<T>) -> Result<T> {
        match claimants.pop() {
            Some(only) if claimants.is_empty() => Ok(only),
            Some(_) => Err(Error::Unauthenticated(format!("more than one Member claims {self}, so none gets it"))),
            None => Err(Error::Unauthenticated(format!("no Member's workloads match {self}"))),
        }
    }

    /// What a Member's entries give this workload at a Gate. The scopes of those that match add up. The first community
    /// that one names counts, and an entry for another adds nothing.
    pub fn terms_at(&self, gate: &GateKey, entries: &[DeclaredWorkload], require_gates: bool) -> Result<Terms> {
        let opens = |terms: &&Terms| terms.gates.contains(gate) || (terms.gates.is_empty() && !require_gates);
        let matching = entries.iter().filter(|entry| entry.selector.matches(self));
        let opening: Vec<&Terms> = matching.map(|entry| &entry.terms).filter(opens).collect();
        if opening.is_empty() {
            return Err(Error::Forbidden(format!("the entry for {self} does not list this Gate")));
        }
        let community = opening.iter().find_map(|terms| terms.community.clone());
        let counted = opening.iter().filter(|terms| terms.community.is_none() || terms.community == community);
        let scopes = counted.flat_map(|terms| terms.scopes.clone()).collect();
        let mut terms = Terms { scopes, gates: vec![gate.clone()], community, webhook_path: None };
        terms.scopes.sort();
        terms.scopes.dedup();
        Ok(terms)
    }
}

impl fmt::Display for WorkloadIdentity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ServiceAccount(account) => write!(formatter, "the ServiceAccount {account}"),
            Self::Issuer { url, .. } if self.name().is_empty() => write!(formatter, "this token of {url}"),
            Self::Issuer { url, .. } => write!(formatter, "the subject {:?} of {url}", truncate(self.name())),
        }
    }
}

/// The id of a workload's grant. It starts with its selector's, so that a report of its use finds the entry, and one
/// revocation reaches all of an entry's grants.
pub(crate) fn workload_credential_id(selector: &WorkloadSelector, instance: &str) -> String {
    format!("{}.{}", selector.id(), short_digest(instance))
}

//! Converts a Member's `workloads` to the authority's type, with the checks and warnings that a CRD cannot express.

use serde::Deserialize;
use serde_json::Value;
use url::{Host, Url};
use wicket_authority::{ADMIN_SCOPE, DeclaredWorkload, Terms, WorkloadSelector};
use wicket_crds::{CaBundleRef, Workload};

use crate::Error;
use crate::error::FieldError;

/// Issuers that give anyone a token with any audience, and the claims of theirs that no stranger can come to hold.
const PUBLIC_ISSUERS: [(&str, &[&str]); 2] = [
    ("https://token.actions.githubusercontent.com", &["repository_id", "repository_owner_id", "enterprise_id"]),
    ("https://gitlab.com", &["project_id", "namespace_id"]),
];

pub fn declared(entries: &[Workload]) -> Result<Vec<DeclaredWorkload>, Error> {
    let convert = |(index, entry): (usize, &Workload)| {
        let invalid = |field: &str, problem: &str| FieldError::new(format!("spec.workloads[{index}].{field}"), problem);
        let selector = match (&entry.service_account, &entry.issuer) {
            (Some(account), None) => WorkloadSelector::ServiceAccount(account.clone()),
            (None, Some(url)) if !is_issuer_url(url) => {
                return Err(invalid("issuer", "must be a URL without a user or a password"));
            }
            (None, Some(_)) if entry.claims.is_empty() => return Err(invalid("claims", "must pin at least one claim")),
            (None, Some(url)) => WorkloadSelector::Issuer { url: url.clone(), claims: entry.claims.clone() },
            _ => return Err(invalid("serviceAccount", "give exactly one of serviceAccount and issuer")),
        };
        if entry.scopes.iter().any(|scope| scope == ADMIN_SCOPE) {
            return Err(invalid("scopes", "cannot have admin: a workload's token opens Gates, and not the portal"));
        }
        let trusts_other_ca =
            |earlier: &Workload| earlier.issuer == entry.issuer && earlier.ca_bundle_ref != entry.ca_bundle_ref;
        if entries[..index].iter().any(trusts_other_ca) {
            return Err(invalid("caBundleRef", "must be the same as in the earlier entries for this issuer"));
        }
        let gates = entry.gates.iter().map(|gate| gate.parse()).collect::<Result<_, String>>();
        let terms = Terms {
            scopes: entry.scopes.clone(),
            gates: gates.map_err(|problem| invalid("gates", &problem))?,
            community: entry.community.clone(),
            webhook_path: None,
        };
        Ok(DeclaredWorkload { selector, terms, ca_bundle_ref: entry.ca_bundle_ref.as_ref().map(reference) })
    };
    Ok(entries.iter().enumerate().map(convert).collect::<Result<_, _>>()?)
}

/// As [`DeclaredWorkload::ca_bundle_ref`] has it.
pub fn reference(bundle: &CaBundleRef) -> String {
    format!("{}/{}", bundle.name, bundle.key)
}

/// `spec` is a Member's, as it was written.
pub fn warnings(spec: &Value) -> Vec<String> {
    let warn = |(index, written): (usize, &Value)| {
        let problem = match written["gates"].as_array() {
            Some(gates) if gates.is_empty() => {
                "gates is empty, which means any Gate that the Member may enter".to_owned()
            }
            _ => warning(&Workload::deserialize(written).ok()?)?,
        };
        Some(format!("spec.workloads[{index}]: {problem}"))
    };
    spec["workloads"].as_array().into_iter().flatten().enumerate().filter_map(warn).collect()
}

fn warning(entry: &Workload) -> Option<String> {
    if entry.service_account.as_ref().is_some_and(|account| account.ends_with("/default")) {
        return Some("every pod of that namespace that names no ServiceAccount runs as default".to_owned());
    }
    if let Some((name, _)) = entry.claims.iter().find(|(_, value)| value.contains('*')) {
        return Some(format!("the claim {name} must match exactly: * is no wildcard"));
    }
    let issuer = entry.issuer.as_deref()?;
    if Url::parse(issuer).is_ok_and(|url| url.scheme() == "http" && !is_loopback(&url)) {
        return Some("the issuer is not https, so whoever is on the path to it can supply its keys".to_owned());
    }
    let (exact, ids) = PUBLIC_ISSUERS.into_iter().find(|(url, _)| *url == issuer.trim_end_matches('/'))?;
    if issuer != exact {
        return Some(format!("never matches, since that issuer's tokens name it {exact}"));
    }
    let pins_an_id = ids.iter().any(|id| entry.claims.contains_key(*id));
    (!pins_an_id).then(|| {
        format!("anyone can get a token from this issuer, and a name can pass to a stranger: pin {}", ids.join(" or "))
    })
}

fn is_issuer_url(text: &str) -> bool {
    Url::parse(text).is_ok_and(|url| url.username().is_empty() && url.password().is_none())
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

use serde::{Deserialize, Serialize};
use wicket_link::GateKey;

use super::error::{Error, Result};
use super::names::truncate;

/// A token with this scope works at the portal, and at no Gate.
pub const ADMIN_SCOPE: &str = "admin";

const MAX_SCOPES: usize = 32;
const MAX_SCOPE_LENGTH: usize = 64;
const MAX_GATES: usize = 64;
const MAX_WEBHOOK_PATH: usize = 1024;

/// What a token may do. Of these, a third-party client's has scopes and a community, and others only a community.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Terms {
    pub scopes: Vec<String>,
    /// With none listed, any that the Member may enter.
    pub gates: Vec<GateKey>,
    pub community: Option<String>,
    /// Makes it a webhook token for this one path.
    pub webhook_path: Option<String>,
}

impl Terms {
    pub fn has_scope(&self, scope: &str) -> bool {
        self.scopes.iter().any(|held| held == scope)
    }

    /// Whether these allow nothing that `outer` does not.
    pub fn are_within(&self, outer: &Self) -> bool {
        let gates_within = !self.gates.is_empty() && self.gates.iter().all(|gate| outer.gates.contains(gate));
        self.scopes.iter().all(|scope| outer.has_scope(scope))
            && (outer.gates.is_empty() || gates_within)
            && (outer.community.is_none() || self.community == outer.community)
            && (outer.webhook_path.is_none() || self.webhook_path == outer.webhook_path)
    }

    /// What both these and `outer` allow, if that is anything.
    pub(crate) fn narrowed_to(&self, outer: &Self) -> Option<Self> {
        let mut terms = self.clone();
        terms.scopes.retain(|scope| outer.has_scope(scope));
        if terms.gates.is_empty() {
            terms.gates.clone_from(&outer.gates);
        } else if !outer.gates.is_empty() {
            terms.gates.retain(|gate| outer.gates.contains(gate));
        }
        // An admin token opens no Gate, and must not start to by losing that scope.
        (terms.are_within(outer) && terms.has_scope(ADMIN_SCOPE) == self.has_scope(ADMIN_SCOPE)).then_some(terms)
    }

    pub fn check_form(&self) -> Result<()> {
        if self.scopes.len() > MAX_SCOPES || self.gates.len() > MAX_GATES {
            return Err(Error::Invalid(format!("a token has at most {MAX_SCOPES} scopes and {MAX_GATES} Gates")));
        }
        let is_path = |path: &String| {
            path.starts_with('/') && path.chars().count() <= MAX_WEBHOOK_PATH && !path.contains(char::is_control)
        };
        if !self.webhook_path.as_ref().is_none_or(is_path) {
            return Err(Error::Invalid(format!(
                "a webhookPath starts with /, and is one line of at most {MAX_WEBHOOK_PATH} characters"
            )));
        }
        let well_formed = |scope: &&String| {
            (1..=MAX_SCOPE_LENGTH).contains(&scope.len())
                && scope.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:/".contains(&byte))
        };
        match self.scopes.iter().find(|scope| !well_formed(scope)) {
            None => Ok(()),
            Some(scope) => Err(Error::Invalid(format!(
                "{:?} is not a scope: use up to {MAX_SCOPE_LENGTH} letters, digits and -_.:/",
                truncate(scope)
            ))),
        }
    }
}

//! A cluster's part in ServiceAccount tokens, in memory. The `cluster` stage tests the real one.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};

use async_trait::async_trait;
use serde_json::{Value, json};
use wicket_authority::*;
use wicket_link::protocol::Finding;

use super::{Install, SigningKey, gate, overlay};

pub struct MockCluster(Mutex<ClusterState>);

pub struct ClusterState {
    pub key: SigningKey,
    pub serves_keys: bool,
    pub is_down: bool,
    pub reviews: usize,
    pub key_fetches: usize,
    /// The tokens that a review accepts.
    pub tokens: HashMap<String, TokenBinding>,
    clock: Clock,
}

impl MockCluster {
    pub fn new(clock: &Clock) -> Self {
        Self(Mutex::new(ClusterState {
            key: SigningKey::random(),
            serves_keys: true,
            is_down: false,
            reviews: 0,
            key_fetches: 0,
            tokens: HashMap::new(),
            clock: clock.clone(),
        }))
    }

    pub fn state(&self) -> MutexGuard<'_, ClusterState> {
        self.0.lock().unwrap()
    }

    /// Those of a token of `jobs/ACCOUNT` for the Gate `chat`.
    pub fn claims(&self, account: &str) -> Value {
        json!({
            "iss": "https://kubernetes.default.svc",
            "sub": format!("system:serviceaccount:jobs:{account}"),
            "aud": [gate("chat").audience()],
            "exp": self.state().clock.now().as_second() + 3600,
            "jti": uuid::Uuid::new_v4().to_string(),
        })
    }

    /// A genuine token, with `changes` laid over its claims.
    pub fn token(&self, account: &str, pod: &str, changes: Value) -> String {
        let claims = overlay(self.claims(account), &changes);
        let mut state = self.state();
        let token = state.key.sign(&claims);
        state.tokens.insert(token.clone(), binding(account, pod));
        token
    }
}

pub fn binding(account: &str, pod: &str) -> TokenBinding {
    let object = |name: &str| BoundObject { name: name.into(), uid: format!("uid-{account}-{name}") };
    TokenBinding { namespace: "jobs".into(), account: object(account), pod: Some(object(pod)) }
}

/// An entry for `jobs/ACCOUNT`.
pub fn service_account(account: &str, terms: Terms) -> DeclaredWorkload {
    DeclaredWorkload {
        selector: WorkloadSelector::ServiceAccount(format!("jobs/{account}")),
        terms,
        ca_bundle_ref: None,
    }
}

pub fn issuer_entry(url: &str, claims: &[(&str, &str)], terms: Terms) -> DeclaredWorkload {
    let claims = claims.iter().map(|(name, value)| ((*name).into(), (*value).into())).collect();
    DeclaredWorkload { selector: WorkloadSelector::Issuer { url: url.into(), claims }, terms, ca_bundle_ref: None }
}

#[async_trait]
impl ServiceAccounts for MockCluster {
    async fn signing_keys(&self) -> Result<Value> {
        let mut state = self.state();
        state.key_fetches += 1;
        match state.serves_keys && !state.is_down {
            true => Ok(json!({"keys": [state.key.public()]})),
            false => Err(Error::Unavailable("there are no keys".into())),
        }
    }

    async fn review(&self, token: &str, _audience: &str) -> Result<TokenBinding> {
        let mut state = self.state();
        state.reviews += 1;
        if state.is_down {
            return Err(Error::Unavailable("the API server is away".into()));
        }
        state
            .tokens
            .get(token)
            .cloned()
            .ok_or_else(|| Error::Unauthenticated("the API server refuses the token".into()))
    }
}

impl Install {
    pub async fn set_workloads(&self, name: &str, workloads: Vec<DeclaredWorkload>) {
        self.edit(name, |member| member.workloads = workloads).await;
    }

    /// At the Gate `chat`.
    pub async fn show_workload_token(&self, cluster: &MockCluster, token: &str) -> Result<Finding> {
        self.lookup_workload(&gate("chat"), token, Some(cluster)).await
    }
}

//! A provider on loopback that answers as an OIDC issuer, as GitHub Enterprise Server and as Gitea.

mod forges;
mod oidc;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::{Json, Router};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
pub use oidc::SigningKey;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use wicket_authority::{Callback, Clock, ProviderDeclaration, ProviderKind, digest_of};

pub const CLIENT_SECRET: &str = "the-client-secret";

type Fields = HashMap<String, String>;

#[derive(Clone, Default)]
pub struct Person {
    pub login: String,
    /// With whether each is verified. The first is the primary one.
    pub emails: Vec<(String, bool)>,
    /// At a forge, `org` or `org:team`.
    pub groups: Vec<String>,
}

/// All that the provider knows. Tests change it to make the provider misbehave.
pub struct ProviderState {
    pub kind: ProviderKind,
    pub url: String,
    /// By subject.
    pub people: HashMap<String, Person>,
    pub client_secret: String,
    /// Laid over the usual answers. A null removes a field.
    pub discovery: Value,
    pub id_token: Value,
    pub user_info: Value,
    /// Requests whose path and query end so get this status.
    pub failing: Option<(&'static str, u16)>,
    /// While set, requests for this path get this status and body.
    pub replaying: Option<(&'static str, u16, Value)>,
    /// The status and body for a grant that it does not know.
    pub unknown_grant: Option<(u16, Value)>,
    /// Added to every answer.
    pub header: Option<(&'static str, &'static str)>,
    /// In front of each access token.
    pub token_prefix: &'static str,
    /// Where GitHub's links to next pages lead.
    pub links_to: String,
    pub key: SigningKey,
    pub requests: Vec<String>,
    clock: Clock,
    /// The subject, and the query that asked for the code.
    codes: HashMap<String, (String, Fields)>,
    /// The subject of each access and refresh token.
    tokens: HashMap<String, String>,
    /// The current refresh token of each sign-in, in their order.
    grants: Vec<String>,
}

#[derive(Clone)]
pub struct MockProvider(Arc<Mutex<ProviderState>>);

impl MockProvider {
    /// It knows alice, as the subject `1`.
    pub async fn start(kind: ProviderKind, clock: &Clock) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mock = Self::at(&format!("http://{}", listener.local_addr().unwrap()), kind, clock);
        tokio::spawn(axum::serve(listener, mock.router()).into_future());
        mock
    }

    pub fn at(url: &str, kind: ProviderKind, clock: &Clock) -> Self {
        let mock = Self(Arc::new(Mutex::new(ProviderState {
            kind,
            url: url.into(),
            people: HashMap::new(),
            client_secret: CLIENT_SECRET.into(),
            discovery: json!({}),
            id_token: json!({}),
            user_info: json!({}),
            failing: None,
            replaying: None,
            unknown_grant: None,
            header: None,
            token_prefix: "",
            links_to: url.into(),
            key: SigningKey::random(),
            requests: Vec::new(),
            clock: clock.clone(),
            codes: HashMap::new(),
            tokens: HashMap::new(),
            grants: Vec::new(),
        })));
        mock.add("1", "alice", &[]);
        mock
    }

    pub fn router(&self) -> Router {
        let answer = async |State(mock): State<Self>, uri: Uri, headers: HeaderMap, body: String| {
            let mut state = mock.state();
            (AppendHeaders(state.header), state.answer(&uri, &headers, &body))
        };
        Router::new().fallback(answer).with_state(self.clone())
    }

    pub fn state(&self) -> MutexGuard<'_, ProviderState> {
        self.0.lock().unwrap()
    }

    pub fn add(&self, subject: &str, login: &str, groups: &[&str]) {
        let (emails, groups) = (vec![(format!("{login}@example.com"), true)], groups.iter().map(|it| (*it).into()));
        self.state().people.insert(subject.into(), Person { login: login.into(), emails, groups: groups.collect() });
    }

    pub fn edit(&self, subject: &str, change: impl FnOnce(&mut Person)) {
        change(self.state().people.get_mut(subject).unwrap());
    }

    /// Named `idp`.
    pub fn declaration(&self) -> ProviderDeclaration {
        let state = self.state();
        let (name, client_id) = ("idp".into(), "wicket".into());
        ProviderDeclaration {
            name,
            client_id,
            kind: state.kind,
            url: Some(state.url.clone()),
            enabled: true,
            ..Default::default()
        }
    }

    /// What the browser brings back after `subject` has signed in at `address`.
    pub fn approve(&self, address: &str, subject: &str) -> Callback {
        let (query, code) = (fields(address.split_once('?').unwrap().1), random());
        let callback = Callback { state: query.get("state").cloned(), code: Some(code.clone()), ..Default::default() };
        self.state().codes.insert(code, (subject.into(), query));
        callback
    }

    /// Ends the grant of one sign-in, counted from 0.
    pub fn end_grant(&self, number: usize) {
        let state = &mut *self.state();
        state.tokens.remove(&state.grants[number]);
    }

    pub fn requests_for(&self, path: &str) -> usize {
        self.state().requests.iter().filter(|request| request.starts_with(path)).count()
    }
}

impl ProviderState {
    fn answer(&mut self, uri: &Uri, headers: &HeaderMap, body: &str) -> Response {
        let asked = uri.path_and_query().unwrap().as_str();
        self.requests.push(asked.into());
        if let Some((_, status)) = self.failing.filter(|(ending, _)| asked.ends_with(ending)) {
            return refusal(status, json!({"message": "try again later"}));
        }
        if let Some((_, status, body)) = self.replaying.clone().filter(|(path, ..)| uri.path() == *path) {
            return refusal(status, body);
        }
        let authorization = headers.get("authorization").map_or("", |value| value.to_str().unwrap());
        let bearer = authorization.strip_prefix("Bearer ").and_then(|token| self.tokens.get(token));
        let bearer = bearer.and_then(|subject| Some((subject.as_str(), self.people.get(subject)?)));
        match (self.kind, uri.path()) {
            (ProviderKind::Oidc, "/token") | (_, "/login/oauth/access_token") => {
                self.grant(authorization, fields(body))
            }
            (ProviderKind::Oidc, path) => self.answer_as_issuer(path, bearer),
            (_, path) => self.answer_as_forge(path, &fields(uri.query().unwrap_or_default()), bearer),
        }
    }

    fn grant(&mut self, authorization: &str, form: Fields) -> Response {
        let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("wicket:{}", self.client_secret)));
        let knows_client = authorization == basic || form.get("client_secret") == Some(&self.client_secret);
        let granted = match form.get("code").filter(|_| knows_client) {
            Some(code) => self.codes.remove(code).filter(|(_, asked)| {
                let challenge = BASE64_URL_SAFE_NO_PAD.encode(digest_of(&form["code_verifier"]).0);
                asked["code_challenge"] == challenge && asked["redirect_uri"] == form["redirect_uri"]
            }),
            None if knows_client => self.tokens.remove(&form["refresh_token"]).map(|subject| (subject, Fields::new())),
            None => None,
        };
        let Some((subject, asked)) = granted.filter(|(subject, _)| self.people.contains_key(subject)) else {
            if let Some((status, body)) = self.unknown_grant.clone() {
                return refusal(status, body);
            }
            let (status, error, description) = match (self.kind, knows_client) {
                (ProviderKind::Oidc, true) => (400, "invalid_grant", ""),
                (ProviderKind::Oidc, false) => (401, "invalid_client", ""),
                (ProviderKind::GitHub, true) => (200, "bad_verification_code", ""),
                (ProviderKind::GitHub, false) => (200, "incorrect_client_credentials", ""),
                (ProviderKind::Gitea, true) => (400, "unauthorized_client", "client is not authorized"),
                (ProviderKind::Gitea, false) => (400, "unauthorized_client", "invalid client secret"),
            };
            return refusal(status, json!({"error": error, "error_description": description}));
        };
        let (access, refresh) = (format!("{}{}", self.token_prefix, random()), random());
        match self.grants.iter_mut().find(|current| form.get("refresh_token") == Some(current)) {
            Some(current) => current.clone_from(&refresh),
            None => self.grants.push(refresh.clone()),
        }
        self.tokens.extend([(access.clone(), subject.clone()), (refresh.clone(), subject.clone())]);
        let id_token = (self.kind == ProviderKind::Oidc).then(|| self.id_token_for(&subject, asked.get("nonce")));
        let tokens = json!({"access_token": access, "refresh_token": refresh, "id_token": id_token});
        Json(overlay(tokens, &json!({"token_type": "bearer", "expires_in": 3600}))).into_response()
    }
}

fn refusal(status: u16, body: Value) -> Response {
    (StatusCode::from_u16(status).unwrap(), Json(body)).into_response()
}

/// A null removes a field.
pub fn overlay(mut usual: Value, changes: &Value) -> Value {
    let fields = usual.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    usual
}

fn fields(query: &str) -> Fields {
    url::form_urlencoded::parse(query.as_bytes()).into_owned().collect()
}

fn random() -> String {
    uuid::Uuid::new_v4().to_string()
}

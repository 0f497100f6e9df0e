//! The authorization endpoint: checks a client's request, and turns a person's consent into a code.

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use url::form_urlencoded;
use wicket_link::{CommunityRole, GateKey, distinct_scopes};

use super::clients::{NOT_ALLOWED, USED_LIFETIME};
use super::resources::Resource;
use crate::authority::Authority;
use crate::credentials::NewAuthorization;
use crate::model::redirect_uri::{is_loopback, redirect_uris_match};
use crate::model::{AuditEvent, Caller, ClientMetadata, Consent, Error, OAuthError, Result, Terms};

const MAX_STATE: usize = 2048;
/// SHA-256, as base64url.
const CHALLENGE_LENGTH: usize = 43;

/// The query of the authorization endpoint.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AuthorizationRequest {
    pub response_type: Option<String>,
    pub client_id: Option<String>,
    pub redirect_uri: Option<String>,
    pub code_challenge: Option<String>,
    pub code_challenge_method: Option<String>,
    pub resource: Option<String>,
    pub scope: Option<String>,
    pub state: Option<String>,
}

#[derive(Debug)]
pub enum Authorize {
    Ask(Box<ConsentPrompt>),
    Refuse(ErrorRedirect),
}

/// What a person is asked to consent to.
#[derive(Debug)]
pub struct ConsentPrompt {
    pub client_name: Option<String>,
    pub consent: Consent,
    pub gate: GateKey,
    pub resource: String,
    pub scopes: Vec<String>,
    /// Those in which the person may enter the Gate. It is empty if the Gate lists none.
    pub communities: Vec<CommunityRole>,
    state: Option<String>,
}

/// A refusal that the client is to be told of.
#[derive(Debug)]
pub struct ErrorRedirect {
    pub error: OAuthError,
    pub address: String,
    pub returns_to: String,
    /// Whether a browser may be sent there unasked. Anyone can register any address, and would get an open redirect.
    pub is_trusted: bool,
}

impl ConsentPrompt {
    /// Whether the code goes to a program on the person's own machine.
    pub fn is_local(&self) -> bool {
        is_loopback(&self.consent.redirect_uri)
    }
}

impl Authority {
    /// Fails if the client or its redirect URI is in doubt, since the browser must then be sent nowhere.
    pub async fn check_authorization_request(
        &self,
        caller: &Caller,
        request: &AuthorizationRequest,
    ) -> Result<Authorize> {
        caller.require_session()?;
        let missing = || OAuthError::new("invalid_request", "client_id is missing");
        let client_id = request.client_id.as_deref().ok_or_else(missing)?;
        let client = self.client_metadata(caller, client_id).await?;
        let consent = Consent {
            client_id: client_id.to_owned(),
            redirect_uri: redirect_uri(&client, request.redirect_uri.as_deref())?.to_owned(),
            code_challenge: request.code_challenge.clone().unwrap_or_default(),
            may_refresh: client.has_grant("refresh_token"),
        };
        if !self.settings.oauth.allows(client_id, &consent.redirect_uri) {
            return Err(OAuthError::new("invalid_client", NOT_ALLOWED).into());
        }
        if request.state.as_ref().is_some_and(|state| state.len() > MAX_STATE) {
            return Err(OAuthError::new("invalid_request", format!("state has at most {MAX_STATE} bytes")).into());
        }
        match self.prompt_for(caller, request, client.client_name, consent.clone()).await {
            Ok(prompt) => Ok(Authorize::Ask(Box::new(prompt))),
            Err(Error::OAuth(error)) => Ok(Authorize::Refuse(ErrorRedirect {
                address: self.error_address(&consent, request.state.as_deref(), &error),
                returns_to: consent.returns_to(),
                is_trusted: is_loopback(&consent.redirect_uri) || !self.settings.oauth.allowed_clients.is_empty(),
                error,
            })),
            Err(other) => Err(other),
        }
    }

    /// Gives the client a code for those of the prompt's scopes that are in `scopes`. Returns where to send the browser.
    pub async fn give_consent(
        &self,
        caller: &Caller,
        prompt: ConsentPrompt,
        scopes: &[String],
        community: Option<&str>,
    ) -> Result<String> {
        let ConsentPrompt { client_name, consent, gate, state, scopes: asked, .. } = prompt;
        let mut tx = self.store.write().await?;
        let rules = tx.gate_rules(&gate).await?;
        let terms = Terms {
            scopes: asked.into_iter().filter(|scope| scopes.contains(scope)).collect(),
            community: tx.select_community(&caller.member, &rules, community).await?.map(|chosen| chosen.name),
            ..Terms::default()
        };
        let code = tx
            .issue_oauth_code(caller, NewAuthorization { gate, terms, client_name, consent: consent.clone() })
            .await?;
        let kept_until = tx.now + USED_LIFETIME;
        tx.mark_registered_client_used(&consent.client_id, kept_until).await?;
        tx.commit().await?;
        Ok(self.response_address(&consent, state.as_deref(), &[("code", code.expose_secret())]))
    }

    /// Returns where to send the browser.
    pub async fn deny_consent(&self, caller: &Caller, prompt: &ConsentPrompt) -> Result<String> {
        let event = AuditEvent::new("oauth_client.denied", caller.member.target())
            .with("client", &prompt.consent.client_id)
            .with("returnsTo", prompt.consent.returns_to())
            .with("gates", &prompt.gate);
        self.record(&caller.actor(), event).await?;
        let error = OAuthError::new("access_denied", "the person did not consent");
        Ok(self.error_address(&prompt.consent, prompt.state.as_deref(), &error))
    }

    async fn prompt_for(
        &self,
        caller: &Caller,
        request: &AuthorizationRequest,
        client_name: Option<String>,
        consent: Consent,
    ) -> Result<ConsentPrompt> {
        check_flow(request)?;
        let missing = || OAuthError::new("invalid_target", "resource must be the URL that the token is for");
        let mut db = self.store.read()?;
        let resource = db.find_resource(request.resource.as_deref().ok_or_else(missing)?).await?;
        let scopes = scopes_to_ask(&resource, request.scope.as_deref())?;
        let communities = db.admitted_communities(&caller.member, Some(&resource.rules)).await?;
        if communities.is_empty() && !resource.rules.communities.is_empty() {
            return Err(Error::Forbidden(format!("{} is in no community that this Gate admits", caller.member.name)));
        }
        let Resource { gate, url, .. } = resource;
        Ok(ConsentPrompt {
            client_name,
            consent,
            gate,
            resource: url,
            scopes,
            communities,
            state: request.state.clone(),
        })
    }

    fn error_address(&self, consent: &Consent, state: Option<&str>, error: &OAuthError) -> String {
        self.response_address(consent, state, &[("error", error.code), ("error_description", &error.description)])
    }

    /// `iss` tells a client of several servers which one has answered (RFC 9207).
    fn response_address(&self, consent: &Consent, state: Option<&str>, fields: &[(&str, &str)]) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(fields).extend_pairs(state.map(|state| ("state", state)));
        let separator = if consent.redirect_uri.contains('?') { '&' } else { '?' };
        format!("{}{separator}{}", consent.redirect_uri, query.append_pair("iss", &self.settings.portal_url).finish())
    }
}

fn redirect_uri<'a>(client: &'a ClientMetadata, asked: Option<&'a str>) -> Result<&'a str, OAuthError> {
    match (asked, client.redirect_uris.as_slice()) {
        (None, [only]) => Ok(only),
        (Some(asked), all) if all.iter().any(|registered| redirect_uris_match(registered, asked)) => Ok(asked),
        _ => Err(OAuthError::new("invalid_request", "redirect_uri is not one that the client has registered")),
    }
}

fn check_flow(request: &AuthorizationRequest) -> Result<(), OAuthError> {
    let is_challenge = |text: &String| {
        text.len() == CHALLENGE_LENGTH && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let has_pkce = request.code_challenge_method.as_deref() == Some("S256")
        && request.code_challenge.as_ref().is_some_and(is_challenge);
    match request.response_type.as_deref() {
        Some("code") if has_pkce => Ok(()),
        Some("code") => {
            Err(OAuthError::new("invalid_request", "send a code_challenge, with code_challenge_method=S256"))
        }
        Some(_) => Err(OAuthError::new("unsupported_response_type", "response_type must be code")),
        None => Err(OAuthError::new("invalid_request", "response_type is missing")),
    }
}

/// Scopes that the Gate does not use are left out, since clients add such ones as `offline_access` unasked.
fn scopes_to_ask(resource: &Resource, asked: Option<&str>) -> Result<Vec<String>, OAuthError> {
    let is_used = |scope: &&str| resource.gate_scopes.iter().any(|used| used == scope);
    let scopes = match asked {
        Some(asked) => distinct_scopes(asked.split(' ').filter(is_used)).into_iter().map(str::to_owned).collect(),
        None => resource.scopes.clone(),
    };
    let terms = Terms { scopes, ..Terms::default() };
    terms.check_form().map_err(|error| OAuthError::new("invalid_scope", error.to_string()))?;
    Ok(terms.scopes)
}

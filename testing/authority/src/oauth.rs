//! A third-party OAuth client, and the Gate routes that it needs.

use wicket_authority::*;
use wicket_link::{CredentialKind, GateRules, Route};

use crate::{ExposeSecret, Install, client, gate, rules};

pub const REDIRECT_URI: &str = "https://client.example/callback";
const VERIFIER: &str = "0123456789-0123456789-0123456789-0123456789";
const CHALLENGE: &str = "XqV1tflYS9pE1bnDmj-YXExN3vTo8j8ECd_IY8HtNUY";

/// `/mcp` needs the scope `read`, and `/api` the scope `write`.
pub fn oauth_rules(name: &str) -> GateRules {
    let route = |path: &str, scope: &str| Route {
        path: path.into(),
        auth: vec![CredentialKind::OAuth],
        scopes: vec![scope.into()],
        ..Route::default()
    };
    GateRules { routes: vec![route("/mcp", "read"), route("/api", "write")], ..rules(name) }
}

pub fn authorization_request(client_id: &str, name: &str, scopes: &[&str]) -> AuthorizationRequest {
    AuthorizationRequest {
        response_type: Some("code".into()),
        client_id: Some(client_id.into()),
        redirect_uri: Some(REDIRECT_URI.into()),
        code_challenge: Some(CHALLENGE.into()),
        code_challenge_method: Some("S256".into()),
        resource: Some(format!("https://{name}.example.com/mcp")),
        scope: Some(scopes.join(" ")),
        state: None,
    }
}

pub fn code_grant<'a>(client_id: &'a str, code: &'a str) -> CodeGrant<'a> {
    CodeGrant { client_id, code, code_verifier: VERIFIER, redirect_uri: Some(REDIRECT_URI), resource: None }
}

/// The text of the access token and of the refresh token.
pub fn texts(tokens: &OAuthTokens) -> (String, String) {
    let text = |issued: &Issued| issued.secret.expose_secret().to_owned();
    (text(&tokens.access), text(tokens.refresh.as_ref().unwrap()))
}

impl Install {
    /// Gives `chat` and `wiki` their OAuth routes, and returns the id of a new client.
    pub async fn serve_oauth(&self) -> String {
        for name in ["chat", "wiki"] {
            self.apply_gate(&gate(name), Ok(oauth_rules(name))).await.unwrap();
        }
        self.register().await.unwrap()
    }

    pub async fn register(&self) -> Result<String> {
        let metadata = ClientMetadata { redirect_uris: vec![REDIRECT_URI.into()], ..Default::default() };
        Ok(self.register_client(metadata, &client(1)).await?.0)
    }

    /// The code that the client gets for consent to all that it asks.
    pub async fn consent(&self, caller: &Caller, request: &AuthorizationRequest) -> Result<String> {
        let prompt = match self.check_authorization_request(caller, request).await? {
            Authorize::Ask(prompt) => prompt,
            Authorize::Refuse(refusal) => return Err(refusal.error.into()),
        };
        let scopes = prompt.scopes.clone();
        let address = self.give_consent(caller, *prompt, &scopes, None).await?;
        Ok(url::Url::parse(&address).unwrap().query_pairs().next().unwrap().1.into_owned())
    }

    /// An access token and a refresh token, with the scope `read`.
    pub async fn oauth_tokens(&self, caller: &Caller, client_id: &str, name: &str) -> (String, String) {
        let code = self.consent(caller, &authorization_request(client_id, name, &["read"])).await.unwrap();
        texts(&self.redeem_oauth_code(code_grant(client_id, &code), &client(1)).await.unwrap())
    }

    pub async fn refresh_as(&self, client_id: &str, refresh_token: &str) -> Result<(String, String)> {
        let grant = RefreshGrant { client_id, refresh_token, scope: None, resource: None };
        Ok(texts(&self.refresh_oauth_token(grant, &client(1)).await?))
    }
}

use axum::Json;
use axum::response::{IntoResponse, Response};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use serde_json::{Value, json};

use super::{Person, ProviderState, overlay, random, refusal};

pub struct SigningKey {
    pub id: String,
    key: EncodingKey,
}

impl SigningKey {
    pub fn random() -> Self {
        let pair = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &SystemRandom::new()).unwrap();
        Self { id: random(), key: EncodingKey::from_ec_der(pair.as_ref()) }
    }

    pub fn sign(&self, claims: &Value) -> String {
        let mut header = Header::new(Algorithm::ES256);
        header.kid = Some(self.id.clone());
        jsonwebtoken::encode(&header, claims, &self.key).unwrap()
    }

    pub fn public(&self) -> Value {
        overlay(json!(Jwk::from_encoding_key(&self.key, Algorithm::ES256).unwrap()), &json!({"kid": self.id}))
    }
}

impl ProviderState {
    pub(super) fn answer_as_issuer(&self, path: &str, bearer: Option<(&str, &Person)>) -> Response {
        let url = &self.url;
        let answer = match (path, bearer) {
            ("/.well-known/openid-configuration" | "/app/.well-known/openid-configuration", _) => {
                let usual = json!({
                    "issuer": url,
                    "authorization_endpoint": format!("{url}/authorize"),
                    "token_endpoint": format!("{url}/token"),
                    "jwks_uri": format!("{url}/keys"),
                    "userinfo_endpoint": format!("{url}/userinfo"),
                });
                overlay(usual, &self.discovery)
            }
            ("/keys", _) => json!({"keys": [{"kty": "of a kind to come"}, self.key.public()]}),
            ("/userinfo", Some((subject, person))) => overlay(claims(subject, person), &self.user_info),
            ("/userinfo", None) => return refusal(401, json!({})),
            _ => return refusal(404, json!({})),
        };
        Json(answer).into_response()
    }

    pub(super) fn id_token_for(&self, subject: &str, nonce: Option<&String>) -> String {
        let usual = overlay(claims(subject, &self.people[subject]), &self.token_claims());
        self.key.sign(&overlay(overlay(usual, &json!({"nonce": nonce})), &self.id_token))
    }

    /// The claims of a logout token, with these laid over them.
    pub fn logout_claims(&self, changes: Value) -> Value {
        let usual = json!({"jti": random(), "events": {"http://schemas.openid.net/event/backchannel-logout": {}}});
        overlay(overlay(usual, &self.token_claims()), &changes)
    }

    fn token_claims(&self) -> Value {
        let (issuer, now) = (self.discovery["issuer"].as_str().unwrap_or(&self.url), self.clock.now().as_second());
        json!({"iss": issuer, "aud": "wicket", "iat": now, "exp": now + 3600})
    }
}

fn claims(subject: &str, person: &Person) -> Value {
    let (email, verified) = person.emails.first().cloned().unzip();
    json!({
        "sub": subject,
        "preferred_username": person.login,
        "name": person.login,
        "email": email,
        "email_verified": verified,
        "groups": person.groups,
    })
}

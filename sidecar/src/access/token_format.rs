//! What a text's format alone says about whether it is one of Wicket's credentials.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::Deserialize;
use wicket_link::{GATEWAY_TOKEN_SUFFIX, SECRET_SUFFIX, TOKEN_PREFIX};

use crate::gate::jwt;

const SETUP_PREFIX: &str = "wks_";
/// 32 bytes as base64url, and as hex.
const SECRET_LENGTH: usize = 43;
const GATEWAY_TOKEN_LENGTH: usize = 64;
/// ES256, as base64url.
const SIGNATURE_LENGTH: usize = 86;

/// It has one of Wicket's prefixes, suffixes or audiences, or is an access token of this portal.
pub fn is_wicket_credential(text: &[u8], portal_url: &str) -> bool {
    let has_prefix = |prefix: &str| text.strip_prefix(prefix.as_bytes()).is_some_and(is_secret);
    let has_suffix = [SECRET_SUFFIX, GATEWAY_TOKEN_SUFFIX].iter().any(|suffix| text.ends_with(suffix.as_bytes()));
    has_prefix(TOKEN_PREFIX)
        || has_prefix(SETUP_PREFIX)
        || (has_suffix && may_be_wicket_credential(text))
        || is_access_token(text, portal_url)
        || jwt::has_wicket_audience(text)
}

/// The format of the sessions, refresh tokens and gateway tokens that 0.1.0 made without a suffix. Many applications'
/// own tokens have it too.
pub fn may_be_wicket_credential(text: &[u8]) -> bool {
    let is_hex = || text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    is_secret(text) || (text.len() == GATEWAY_TOKEN_LENGTH && is_hex())
}

/// Starts as Wicket's tokens do, and is not as long as one.
pub fn is_malformed_token(text: &[u8]) -> bool {
    text.strip_prefix(TOKEN_PREFIX.as_bytes()).is_some_and(|rest| rest.len() != SECRET_LENGTH)
}

/// The runs of characters that Wicket's credentials are made of.
pub fn token_candidates(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| !is_base64url(byte) && *byte != b'.').filter(|word| !word.is_empty())
}

fn is_secret(text: &[u8]) -> bool {
    text.len() == SECRET_LENGTH && text.iter().all(is_base64url)
}

fn is_base64url(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_')
}

/// The signature is not checked: a forgery only gets itself removed. Assertions open nothing, so they may be passed on.
fn is_access_token(text: &[u8], portal_url: &str) -> bool {
    unverified_claims(text).is_some_and(|claims| claims.iss == portal_url && claims.r#type == "access")
}

/// Whether it says that it is meant for somewhere else. This only words a refusal, so the signature is not checked.
pub fn is_for_another_gate(jwt: &str, gate: &str) -> bool {
    unverified_claims(jwt.as_bytes()).is_some_and(|claims| claims.aud != gate)
}

#[derive(Deserialize)]
struct Claims {
    iss: String,
    r#type: String,
    #[serde(default)]
    aud: serde_json::Value,
}

fn unverified_claims(jwt: &[u8]) -> Option<Claims> {
    let mut parts = jwt.rsplit(|byte| *byte == b'.');
    let claims = parts.next().filter(|signature| signature.len() == SIGNATURE_LENGTH).and(parts.next())?;
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(claims).ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_portals_access_tokens_are_known_by_their_claims() {
        let is_own = |iss: &str, kind: &str| {
            let claims = BASE64_URL_SAFE_NO_PAD.encode(serde_json::json!({"iss": iss, "type": kind}).to_string());
            is_wicket_credential(
                format!("e30.{claims}.{}", "a".repeat(SIGNATURE_LENGTH)).as_bytes(),
                "https://portal.example",
            )
        };
        assert!(is_own("https://portal.example", "access"));
        assert!(!is_own("https://portal.example", "assertion") && !is_own("https://other.example", "access"));
    }
}

//! Reads a workload's JWT, and makes every check that needs no key.

use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jiff::Timestamp;
use serde_json::{Map, Value};
use wicket_link::{MAX_WORKLOAD_TOKEN, is_name_part};

use super::jwks::SignedToken;
use crate::model::clock::LATEST;
use crate::model::{Error, Result, WorkloadIdentity};

const MAX_SUBJECT: usize = 1024;

/// What a token says. Its signature has not been checked.
pub(crate) struct WorkloadToken<'a> {
    pub text: &'a str,
    pub issuer: String,
    pub expires_at: Timestamp,
    pub(super) signed: SignedToken<'a>,
    claims: Map<String, Value>,
}

impl<'a> WorkloadToken<'a> {
    /// `leeway` is how far ahead the issuer's clock may be. An expiry gets none, since sidecars give none.
    pub fn read(text: &'a str, audience: &str, now: Timestamp, leeway: Duration) -> Result<Self> {
        let reject = |problem: &str| Error::Unauthenticated(format!("the token {problem}"));
        if text.len() > MAX_WORKLOAD_TOKEN {
            return Err(reject(&format!("is longer than {MAX_WORKLOAD_TOKEN} bytes")));
        }
        let parts: Vec<&str> = text.split('.').collect();
        let payload = match parts[..] {
            [_, _] | [_, _, ""] => return Err(reject("has no signature")),
            [_, payload, _] => BASE64_URL_SAFE_NO_PAD.decode(payload).ok(),
            _ => None,
        };
        let claims = payload.and_then(|payload| serde_json::from_slice::<Map<String, Value>>(&payload).ok());
        let claims = claims.ok_or_else(|| reject("is not a JWT"))?;
        let signed = SignedToken::read(text).ok().filter(|signed| !signed.is_hmac());
        let signed = signed.ok_or_else(|| reject("has no signature of a supported kind, such as RS256 or ES256"))?;

        // With a second audience, the pod that is shown the token could use it there.
        let is_only_audience = match claims.get("aud") {
            Some(Value::Array(audiences)) => !audiences.is_empty() && audiences.iter().all(|each| each == audience),
            single => single.is_some_and(|single| single == audience),
        };
        if !is_only_audience {
            return Err(reject(&format!("must have the audience {audience}, and no other")));
        }
        let time = |name: &str| claims.get(name).and_then(Value::as_f64).map(to_timestamp);
        let expires_at = time("exp").ok_or_else(|| reject("has no expiry"))?;
        if expires_at <= now {
            return Err(reject("has expired"));
        }
        if claims.contains_key("nbf") && time("nbf").is_none_or(|start| now + leeway < start) {
            return Err(reject("is not valid yet"));
        }
        let text_of = |name: &str| claims.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
        if text_of("sub").is_none_or(|subject| subject.len() > MAX_SUBJECT) {
            return Err(reject(&format!("has no subject of at most {MAX_SUBJECT} bytes")));
        }
        let issuer = text_of("iss").ok_or_else(|| reject("names no issuer"))?.to_owned();
        Ok(Self { text, issuer, expires_at, signed, claims })
    }

    pub fn identity_at_issuer(&self) -> WorkloadIdentity {
        WorkloadIdentity::Issuer { url: self.issuer.clone(), claims: self.claims.clone() }
    }

    /// As `namespace/name`, if some cluster seems to have made it for a ServiceAccount.
    pub fn service_account(&self) -> Option<String> {
        let subject = self.claims.get("sub")?.as_str()?.strip_prefix("system:serviceaccount:")?;
        let (namespace, name) = subject.split_once(':')?;
        (is_name_part(namespace) && is_name_part(name)).then(|| format!("{namespace}/{name}"))
    }

    /// Whether it ends with a Secret or a node. A pod's token names its node too, and ends with the pod.
    pub fn is_bound_to_secret_or_node(&self) -> bool {
        let names = |kind: &str| self.claims.get("kubernetes.io").is_some_and(|bound| bound.get(kind).is_some());
        names("secret") || (names("node") && !names("pod"))
    }
}

fn to_timestamp(seconds: f64) -> Timestamp {
    Timestamp::from_second(seconds.max(0.0) as i64).map_or(LATEST, |time| time.min(LATEST))
}

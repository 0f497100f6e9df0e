//! Proof that a decision passed admission, for a cluster whose webhook was missing or bypassed for a while.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ring::hmac;
use serde_json::json;
use wicket_crds::{DECIDED_BY, EnrollmentRequestSpec};

use crate::{Fault, Object};

pub const SIGNATURE: &str = "wicket.auth/signature";

pub struct Signer(hmac::Key);

impl Signer {
    pub fn new(key: &str) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()))
    }

    pub fn sign(&self, request: &Object, decider: &str) -> Result<String, Fault> {
        Ok(BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.0, &message(request, decider)?)))
    }

    pub fn decider(&self, request: &Object) -> Option<String> {
        let decider = request.annotations.get(DECIDED_BY)?;
        let signature = BASE64_URL_SAFE_NO_PAD.decode(request.annotations.get(SIGNATURE)?).ok()?;
        hmac::verify(&self.0, &message(request, decider).ok()?, &signature).ok().map(|()| decider.clone())
    }
}

fn message(request: &Object, decider: &str) -> Result<Vec<u8>, Fault> {
    let mut message = json!([request.uid, request.spec::<EnrollmentRequestSpec>()?, decider]);
    message.sort_all_objects();
    Ok(message.to_string().into_bytes())
}

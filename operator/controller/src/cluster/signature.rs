//! Signs the decision on a request, as proof that it passed admission. A decision that was stored while the
//! webhook was missing or bypassed has no valid signature, and is not carried out.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ring::hmac;
use serde_json::json;
use wicket_authority::ResourceKind;
use wicket_crds::{AccessRequestSpec, DECIDED_BY, EnrollmentRequestSpec};

use crate::object::{DECIDED_AT, REQUESTED_BY};
use crate::{Error, Object};

pub const SIGNATURE: &str = "wicket.auth/signature";

pub struct Signer(hmac::Key);

impl Signer {
    pub fn new(key: &str) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()))
    }

    pub fn sign(&self, request: &Object, decider: &str) -> Result<String, Error> {
        Ok(BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.0, &signed_message(request, decider)?)))
    }

    /// Who decided on the request, if its signature is valid.
    pub fn decider(&self, request: &Object) -> Option<String> {
        let decider = request.annotations.get(DECIDED_BY)?;
        let signature = BASE64_URL_SAFE_NO_PAD.decode(request.annotations.get(SIGNATURE)?).ok()?;
        let message = signed_message(request, decider).ok()?;
        hmac::verify(&self.0, &message, &signature).is_ok().then(|| decider.clone())
    }
}

fn signed_message(request: &Object, decider: &str) -> Result<Vec<u8>, Error> {
    let mut message = match request.key.kind {
        ResourceKind::AccessRequest => {
            let [requester, time] = [REQUESTED_BY, DECIDED_AT].map(|name| request.annotations.get(name));
            json!([request.uid, request.spec::<AccessRequestSpec>()?, decider, requester, time])
        }
        _ => json!([request.uid, request.spec::<EnrollmentRequestSpec>()?, decider]),
    };
    message.sort_all_objects();
    Ok(message.to_string().into_bytes())
}

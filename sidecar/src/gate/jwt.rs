//! What a JWT says of its audience. The signature is not checked: this only decides who is asked about it.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use memchr::memmem;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use wicket_link::protocol::AUDIENCE as LINK_AUDIENCE;
use wicket_link::{AUDIENCE_PREFIX, MAX_WORKLOAD_TOKEN};

use crate::refusal::Refusal;

#[derive(Deserialize)]
struct Claims {
    #[serde(default)]
    aud: Value,
    #[serde(rename = "kubernetes.io")]
    kubernetes: Option<IgnoredAny>,
}

/// Whether the text is a JWT for the link or for any Gate, which an application must not see.
pub fn has_wicket_audience(text: &[u8]) -> bool {
    !wicket_audiences(text).is_empty()
}

/// The token, if it is a JWT that the operator should verify for the Gate with this audience. A refusal if it is for
/// another of Wicket's audiences, and `None` if it is anything else.
pub fn workload_token<'a>(text: &'a [u8], audience: &str) -> Result<Option<&'a str>, Refusal> {
    let audiences = wicket_audiences(text);
    if audiences.is_empty() {
        return Ok(None);
    }
    let meant_for = |other: &str| format!("the token is meant for {other}: this Gate's audience is {audience}");
    let problem = if audiences.iter().any(|each| each == LINK_AUDIENCE) {
        meant_for("the sidecar's link")
    } else if audiences.iter().any(|each| each != audience) {
        meant_for("another Gate")
    } else if let Some(token) = str::from_utf8(text).ok().filter(|token| token.len() <= MAX_WORKLOAD_TOKEN) {
        return Ok(Some(token));
    } else {
        format!("the token is not a JWT of at most {MAX_WORKLOAD_TOKEN} bytes")
    };
    Err(Refusal::WorkloadRejected(problem))
}

/// Why a JWT with none of Wicket's audiences does not open the Gate, if the text is a JWT.
pub fn foreign_jwt_refusal(text: &[u8], audience: &str) -> Option<Refusal> {
    let claims: Claims = serde_json::from_slice(&payload(text)?).ok()?;
    Some(Refusal::WorkloadRejected(match claims.kubernetes {
        Some(_) => format!(
            "the ServiceAccount's token is meant for the API server or another service: \
             mount a projected token with the audience {audience}"
        ),
        None => format!("the JWT is not one of Wicket's, and its audience is not {audience}"),
    }))
}

fn wicket_audiences(text: &[u8]) -> Vec<String> {
    // An application's own JWT comes with every request, and is not worth parsing. JSON may escape the slash.
    let mark = AUDIENCE_PREFIX.trim_end_matches('/').as_bytes();
    let payload = payload(text).filter(|payload| memmem::find(payload, mark).is_some());
    let audiences = match payload.and_then(|payload| serde_json::from_slice::<Claims>(&payload).ok()) {
        Some(Claims { aud: Value::Array(audiences), .. }) => audiences,
        Some(Claims { aud, .. }) => vec![aud],
        None => Vec::new(),
    };
    let audiences = audiences.iter().filter_map(Value::as_str);
    audiences.filter(|audience| audience.starts_with(AUDIENCE_PREFIX)).map(str::to_owned).collect()
}

/// It is counted from the end, as in the subprotocol `bearer.TOKEN`, unless there is no signature to count from.
fn payload(text: &[u8]) -> Option<Vec<u8>> {
    let last_dot = memchr::memrchr(b'.', text)?;
    let encoded = match memchr::memrchr(b'.', &text[..last_dot]) {
        Some(dot_before) => &text[dot_before + 1..last_dot],
        None => &text[last_dot + 1..],
    };
    BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use serde_json::json;

    use super::*;

    const OWN: &str = "wicket.auth/gates/chat/chat";
    const AUDIENCES: [&str; 6] =
        [OWN, "wicket.auth/gates/chat/chat2", LINK_AUDIENCE, "https://kubernetes.default.svc", "wicket.auth", "my-app"];

    fn jwt(claims: &str) -> String {
        format!("e30.{}.c2ln", BASE64_URL_SAFE_NO_PAD.encode(claims))
    }

    #[test]
    fn an_audience_is_read_however_json_writes_it() {
        for text in [
            jwt(r#" {"aud": "wicket.auth\/gates\/chat\/chat"}"#),
            jwt(&json!({"aud": OWN}).to_string()).replace(".c2ln", ""),
        ] {
            assert_eq!(workload_token(text.as_bytes(), OWN).unwrap(), Some(text.as_str()));
        }
        assert!(!has_wicket_audience(jwt(&json!({"aud": "my-app", "note": OWN}).to_string()).as_bytes()));
    }

    #[test]
    fn a_token_past_the_limit_is_refused_without_a_lookup() {
        let long = jwt(&json!({"aud": OWN, "padding": "x".repeat(MAX_WORKLOAD_TOKEN)}).to_string());
        assert!(workload_token(long.as_bytes(), OWN).unwrap_err().to_string().contains("at most 8192 bytes"));
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn only_a_token_for_this_gate_is_sent_on_and_only_wickets_are_removed(
            audiences in prop::collection::vec(select(&AUDIENCES[..]), 0..4),
            junk in prop::collection::vec(select(&b"e30.=\xff{"[..]), 0..12),
        ) {
            let text = jwt(&json!({"aud": audiences}).to_string());
            let has_other = audiences.iter().any(|audience| AUDIENCES[1..3].contains(audience));
            let has_own = audiences.contains(&OWN);
            prop_assert_eq!(has_wicket_audience(text.as_bytes()), has_own || has_other);
            let expected = (!has_other).then_some(has_own.then_some(text.as_str()));
            prop_assert_eq!(workload_token(text.as_bytes(), OWN).ok(), expected);
            prop_assert_eq!(workload_token(&junk, OWN).ok(), Some(None));
        }
    }
}

use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::Value;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::{Answer, Presented};
use wicket_link::{CredentialKind, GateRules};

pub async fn verified(install: &Install, jwt: &str, audience: &str) -> Value {
    let keys = install.public_keys().await.unwrap();
    let key = keys.find(&jsonwebtoken::decode_header(jwt).unwrap().kid.unwrap()).unwrap();
    let mut validation = Validation::new(Algorithm::ES256);
    validation.set_required_spec_claims(&["exp", "iss", "aud", "sub"]);
    validation.set_issuer(&["http://localhost:8080"]);
    validation.set_audience(&[audience]);
    jsonwebtoken::decode(jwt, &DecodingKey::from_jwk(key).unwrap(), &validation).unwrap().claims
}

async fn pair(install: &Install, session: &str, name: Option<&str>) -> (String, String) {
    texts(install.issue_access_tokens(&install.caller(session).await, name.map(gate), None).await.unwrap())
}

fn texts(tokens: AccessTokens) -> (String, String) {
    (tokens.access.secret.expose_secret().into(), tokens.refresh.secret.expose_secret().into())
}

async fn gateway_token(install: &Install, from: &str, name: Option<&str>) -> Result<String> {
    let issued = install.issue_gateway_token(&install.caller(from).await, name.map(gate), None).await?;
    Ok(issued.secret.expose_secret().into())
}

#[wicket_timeout::test]
async fn an_access_token_verifies_and_works_for_fifteen_minutes_at_its_audience_alone() {
    let install = Install::new().await;
    let session = install.session("alice").await;
    let ((for_portal, _), (for_chat, refresh)) =
        (pair(&install, &session, None).await, pair(&install, &session, Some("chat")).await);
    let claims = verified(&install, &for_chat, "chat/chat").await;
    assert_eq!(
        (&claims["sub"], &claims["role"], &claims["type"]),
        (&"id-alice".into(), &"member".into(), &"access".into())
    );
    assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 900);
    verified(&install, &for_portal, "http://localhost:8080").await;

    assert_eq!(install.grant("chat", &for_chat).await.kind, CredentialKind::AccessToken);
    for (name, credential) in [("wiki", &for_chat), ("chat", &for_portal), ("chat", &refresh)] {
        assert_eq!(install.look_up(name, credential).await, Answer::Dead);
    }
    assert!(install.authenticate(&for_portal, client(1)).await.is_ok());
    assert_refused!(install.authenticate(&for_chat, client(1)).await, Unauthenticated);
    install.clock().advance(15 * MINUTE);
    assert!(!install.opens("chat", &for_chat).await);
}

#[wicket_timeout::test]
async fn reusing_a_refresh_token_ends_its_family_and_no_other() {
    let install = Install::new().await;
    let session = install.session("alice").await;
    let ((_, first), (bystander, _)) =
        (pair(&install, &session, Some("chat")).await, pair(&install, &session, Some("chat")).await);
    let (access, second) = texts(install.refresh(&first, None, &client(1)).await.unwrap());
    let gateway = gateway_token(&install, &access, None).await.unwrap();

    assert_refused!(install.refresh(&first, None, &client(2)).await, Unauthenticated);
    assert_refused!(install.refresh(&second, None, &client(1)).await, Unauthenticated);
    assert!(!install.opens("chat", &access).await && !install.opens("chat", &gateway).await);
    assert!(install.opens("chat", &bystander).await);
    assert_eq!(install.audited("refresh_token.reused").await.len(), 1);
}

#[wicket_timeout::test]
async fn no_exchange_widens_an_audience() {
    let install = Install::new().await;
    let session = install.session("alice").await;
    let (for_chat, refresh) = pair(&install, &session, Some("chat")).await;
    assert_refused!(gateway_token(&install, &for_chat, Some("wiki")).await, Forbidden);
    assert_refused!(install.refresh(&refresh, Some(gate("wiki")), &client(1)).await, Forbidden);
    assert!(install.opens("chat", &texts(install.refresh(&refresh, None, &client(1)).await.unwrap()).0).await);
    assert_refused!(install.issue_access_tokens(&install.caller(&for_chat).await, None, None).await, Forbidden);
    assert_refused!(
        gateway_token(&install, &install.token("alice", Terms::default()).await, Some("chat")).await,
        Forbidden
    );
}

#[wicket_timeout::test]
async fn a_gateway_token_is_swapped_expires_and_ends_with_the_sign_in() {
    let install = Install::new().await;
    let session = install.session("alice").await;
    let at_chat = async |credential: &str| {
        let presented = Presented { digest: digest_of(credential), address: None };
        match install.gateway_token_at_gate(&gate("chat"), &presented).await.unwrap() {
            Answer::Granted(token) => Some(token.gateway_token),
            _ => None,
        }
    };
    assert_eq!(at_chat(&install.gate_session(&session, "wiki", None).await).await, None);
    let chat = install.gate_session(&session, "chat", None).await;
    let first = at_chat(&chat).await.unwrap();
    assert!(first.len() == 64 && first.bytes().all(|byte| byte.is_ascii_hexdigit()));
    assert!(!install.opens("wiki", &first).await);

    let second = at_chat(&first).await.unwrap();
    assert_eq!(at_chat(&first).await, None);
    assert_eq!(install.grant("chat", &second).await.kind, CredentialKind::GatewayToken);
    install.clock().advance(HOUR);
    assert!(!install.opens("chat", &second).await);

    let third = at_chat(&chat).await.unwrap();
    install.revoke_gateway_tokens(&install.signed_in("olive").await, "alice", None).await.unwrap();
    let fourth = at_chat(&chat).await.unwrap();
    assert!(!install.opens("chat", &third).await && install.opens("chat", &fourth).await);
    install.logout(&session, &client(1)).await.unwrap();
    assert!(!install.opens("chat", &fourth).await);
}

#[wicket_timeout::test]
async fn an_assertion_is_for_its_gate_and_outlives_the_grant_that_carries_it() {
    let install = Install::new().await;
    let asserting = GateRules { assertion_header: Some("X-Assertion".into()), ..rules("chat") };
    install.apply_gate(&gate("chat"), Ok(asserting)).await.unwrap();
    let grant = install.grant("chat", &install.token("alice", Terms::default()).await).await;
    let (_, assertion) = grant.headers.iter().find(|(name, _)| name == "x-assertion").unwrap();
    let claims = verified(&install, assertion, "chat/chat").await;
    assert!(claims["exp"].as_u64().unwrap() > grant.expires_at.unwrap());
    assert_eq!(install.look_up("chat", assertion).await, Answer::Dead);
}

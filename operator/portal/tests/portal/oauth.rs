use serde_json::json;

use crate::http::*;
use crate::support::*;

const EXCHANGE: (&str, &str) = ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange");
const OF_ACCESS_TOKEN: (&str, &str) = ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token");

async fn token(portal: &Portal, fields: &[(&str, &str)]) -> Reply {
    portal.call("POST", "/auth/token").form(fields).send().await
}

#[wicket_timeout::test]
async fn a_login_or_a_session_gives_tokens_that_refresh() {
    let portal = Portal::new().await;
    let login = portal.login(json!({"gate": "chat/chat"})).await.expect(200);
    assert!(portal.opens("chat", login.field("accessToken")).await);
    assert_eq!(portal.login(json!({"gate": "no/such"})).await.expect(404).header("set-cookie"), "");

    let refresh = [("grant_type", "refresh_token"), ("refresh_token", login.field("refreshToken"))];
    assert_eq!(token(&portal, &refresh).await.expect(200).json["expires_in"], 900);
    assert_eq!(token(&portal, &refresh).await.oauth_error(), (400, "invalid_grant"));

    let from_session =
        portal.call("POST", "/auth/token").session(&portal.session("alice").await).json(json!({"gate": "wiki/wiki"}));
    assert!(portal.opens("wiki", from_session.send().await.expect(200).field("accessToken")).await);
}

#[wicket_timeout::test]
async fn the_token_endpoint_refuses_in_the_oauth_shape() {
    let portal = Portal::new().await;
    for (fields, expected) in [
        (&[("grant_type", "password")][..], (400, "unsupported_grant_type")),
        (&[("grant_type", "refresh_token"), ("refresh_token", "")], (400, "invalid_request")),
        (&[("grant_type", "refresh_token"), ("grant_type", "refresh_token")], (400, "invalid_request")),
        (&[("grant_type", "refresh_token"), ("client_id", "other")], (400, "invalid_client")),
        (&[EXCHANGE, OF_ACCESS_TOKEN, ("subject_token", "junk"), ("audience", "chat/chat")], (400, "invalid_request")),
        (&[], (401, "invalid_grant")),
    ] {
        assert_eq!(token(&portal, fields).await.oauth_error(), expected, "{fields:?}");
    }
}

#[wicket_timeout::test]
async fn an_access_token_is_exchanged_for_a_gateway_token_by_either_route() {
    let portal = Portal::new().await;
    let login = portal.login(json!({"gate": "chat/chat"})).await;
    let exchange = async |audience| {
        token(
            &portal,
            &[EXCHANGE, OF_ACCESS_TOKEN, ("subject_token", login.field("accessToken")), ("audience", audience)],
        )
        .await
    };
    assert!(portal.opens("chat", exchange("chat/chat").await.expect(200).field("access_token")).await);
    assert_eq!(exchange("wiki/wiki").await.oauth_error(), (400, "invalid_target"));

    let login = portal.login(json!({})).await;
    let ask = |body| portal.call("POST", "/auth/gateway-token").bearer(login.field("accessToken")).json(body).send();
    ask(json!({})).await.expect(422);
    let first = ask(json!({"gate": "wiki/wiki"})).await.expect(200);
    let refresh = || portal.call("POST", "/auth/gateway-token/refresh").bearer(first.field("gatewayToken")).send();
    let second = refresh().await.expect(200);
    refresh().await.expect(401);
    assert!(portal.opens("wiki", second.field("gatewayToken")).await && second.json["expiresAt"].is_string());
    portal.call("GET", "/auth/me").bearer(second.field("gatewayToken")).send().await.expect(401);

    portal.call("DELETE", "/members/olive/gateway-tokens").bearer(login.field("accessToken")).send().await.expect(204);
    assert!(!portal.opens("wiki", second.field("gatewayToken")).await);
}

#[wicket_timeout::test]
async fn introspection_needs_permission_and_revocation_always_answers_200() {
    let portal = Portal::new().await;
    let (olives_token, alice, admin) = (
        portal.token("olive", scoped(&["read"])).await,
        portal.session("alice").await,
        portal.token("olive", scoped(&["admin"])).await,
    );
    let introspect =
        |by: &str| portal.call("POST", "/auth/introspect").bearer(by).form(&[("token", &olives_token)]).send();
    introspect("junk").await.expect(401);
    assert_eq!(introspect(&alice).await.json, json!({"active": false}));
    let active = introspect(&admin).await;
    assert_eq!(
        (&active.json["active"], active.field("scope"), active.field("sub")),
        (&json!(true), "read", "id-olive")
    );

    for _ in 0..2 {
        portal.call("POST", "/auth/revoke").form(&[("token", &olives_token)]).send().await.expect(200);
    }
    assert_eq!(introspect(&admin).await.json, json!({"active": false}));
}

use serde_json::json;

use crate::http::*;
use crate::support::*;

#[wicket_timeout::test]
async fn an_admin_token_is_shown_once_listed_and_revoked() {
    let portal = Portal::new().await;
    let create = |session: &str| {
        portal.call("POST", "/api/admin/tokens").session(session).json(json!({"label": "laptop"})).send()
    };
    create(&portal.session("alice").await).await.expect(403);
    let created = create(&portal.session("olive").await).await.expect(201);
    let (token, path) = (created.field("plaintext"), format!("/api/admin/tokens/{}", created.field("id")));
    assert_eq!((created.field("label"), created.field("scope")), ("laptop", "admin"));
    assert!(["expiresAt", "lastUsedAt", "createdAt"].iter().all(|field| created.json.get(field).is_some()));
    assert_eq!(created.header("cache-control"), "no-store");

    portal.token("olive", scoped(&["read"])).await;
    let listed = portal.call("GET", "/api/admin/tokens").bearer(token).send().await.expect(200);
    assert!(listed.json.as_array().unwrap().len() == 1 && !listed.text.contains(token));
    assert_eq!(portal.call("GET", &path).bearer(token).send().await.json["current"], true);
    portal.call("DELETE", &path).bearer(token).send().await.expect(204);
    portal.call("GET", "/api/admin/tokens").bearer(token).send().await.expect(401);
}

#[wicket_timeout::test]
async fn a_members_tokens_are_made_rotated_and_revoked() {
    let portal = Portal::new().await;
    let session = portal.session("alice").await;
    let post = |path: &str, body| portal.call("POST", path).session(&session).json(body).send();
    assert!(
        post("/members/alice/tokens", json!({"gate": ["chat/chat"]})).await.expect(422).text.contains("unknown field")
    );
    assert!(
        post("/members/alice/tokens", json!({"gates": ["chat"]})).await.expect(422).text.contains("namespace/name")
    );
    post("/members/olive/tokens", json!({})).await.expect(403);

    let first = post("/members/alice/tokens", json!({"scopes": ["read"], "gates": ["chat/chat"], "expiresIn": 60}))
        .await
        .expect(201);
    assert!(portal.opens("chat", first.field("plaintext")).await && first.json["expiresAt"].is_string());
    let second = portal.call("POST", "/members/alice/rotate-token").session(&session).send().await.expect(200);
    assert!(
        !portal.opens("chat", first.field("plaintext")).await && portal.opens("chat", second.field("plaintext")).await
    );

    portal
        .call("DELETE", &format!("/members/alice/tokens/{}", first.field("id")))
        .session(&session)
        .send()
        .await
        .expect(404);
    portal.call("DELETE", "/members/alice/tokens").session(&session).send().await.expect(204);
    assert_eq!(portal.call("GET", "/members/alice/tokens").session(&session).send().await.json, json!([]));
}

#[wicket_timeout::test]
async fn a_member_ends_one_of_their_sessions() {
    let portal = Portal::new().await;
    let (here, there) = (portal.session("alice").await, portal.session("alice").await);
    let listed = portal.call("GET", "/members/alice/sessions").session(&here).send().await.expect(200).json;
    let other =
        listed.as_array().unwrap().iter().find(|session| session["current"] == false).unwrap()["id"].as_str().unwrap();
    portal.call("DELETE", &format!("/members/alice/sessions/{other}")).session(&here).send().await.expect(204);
    portal.call("GET", "/auth/me").session(&there).send().await.expect(401);
    portal.call("GET", "/auth/me").session(&here).send().await.expect(200);
}

use serde_json::json;

use crate::http::*;

#[wicket_timeout::test]
async fn a_device_is_listed_approved_and_collects_once() {
    let portal = Portal::new().await;
    let olive = portal.session("olive").await;
    let start = portal
        .call("POST", "/enroll")
        .header("user-agent", "curl/8")
        .form(&[("label", "Zoë's vm"), ("scope", "read write")]);
    let started = start.send().await.expect(200);
    assert_eq!((&started.json["expires_in"], &started.json["interval"]), (&json!(300), &json!(5)));
    assert_eq!(started.field("verification_uri"), "http://localhost:8080/enroll");
    let poll = || portal.call("POST", "/enroll/poll").json(json!({"device_code": started.field("device_code")})).send();
    assert_eq!(poll().await.oauth_error(), (400, "authorization_pending"));

    let pending = &portal.call("GET", "/enroll/pending").session(&olive).send().await.expect(200).json[0];
    assert_eq!([&pending["label"], &pending["sourceIP"], &pending["userAgent"]], ["Zoë's vm", "192.0.2.1", "curl/8"]);
    let typed = started.field("user_code").to_lowercase().replace('-', "");
    let approval = json!({"user_code": typed, "member": "robot", "createMember": true, "scopes": ["read"]});
    portal
        .call("POST", "/enroll/approve")
        .bearer(started.field("device_code"))
        .json(approval.clone())
        .send()
        .await
        .expect(401);
    portal.call("POST", "/enroll/approve").session(&olive).json(approval).send().await.expect(200);

    let collected = poll().await.expect(200);
    assert_eq!(collected.field("scope"), "read");
    assert_eq!(portal.grant("chat", collected.field("access_token")).await.member.name, "robot");
    assert_eq!(poll().await.oauth_error(), (400, "expired_token"));
}

#[wicket_timeout::test]
async fn a_rejected_device_is_told_so_and_bad_requests_are_refused() {
    let portal = Portal::new().await;
    let start = |body| portal.call("POST", "/enroll").json(body).send();
    let started = start(json!({})).await.expect(200);
    let reject = portal.call("POST", "/enroll/reject").session(&portal.session("olive").await);
    reject.form(&[("user_code", started.field("user_code"))]).send().await.expect(200);
    let grant =
        [("grant_type", "urn:ietf:params:oauth:grant-type:device_code"), ("device_code", started.field("device_code"))];
    assert_eq!(portal.call("POST", "/auth/token").form(&grant).send().await.oauth_error(), (400, "access_denied"));

    assert_eq!(start(json!({"scope": "<b>"})).await.oauth_error(), (400, "invalid_scope"));
    assert_eq!(start(json!({"label": "two\nlines"})).await.oauth_error(), (400, "invalid_request"));
    for _ in 1..10 {
        start(json!({})).await.expect(200);
    }
    assert!(start(json!({})).await.expect(429).header("retry-after").parse::<u32>().unwrap() > 3000);
}

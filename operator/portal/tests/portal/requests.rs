use serde_json::json;
use wicket_authority::Settings;
use wicket_portal::Options;

use crate::http::*;
use crate::support::*;

#[wicket_timeout::test]
async fn refusals_are_problem_documents_with_a_trace_id() {
    let portal = Portal::new().await;
    let anonymous = portal.call("GET", "/auth/me").send().await.expect(401);
    assert_eq!(anonymous.header("content-type"), "application/problem+json");
    assert_eq!(anonymous.header("www-authenticate"), r#"Bearer realm="wicket""#);
    assert_eq!((&anonymous.json["status"], anonymous.field("traceId")), (&json!(401), anonymous.header("x-trace-id")));
    assert!(
        portal
            .call("GET", "/auth/me")
            .bearer("wkt_dead")
            .send()
            .await
            .header("www-authenticate")
            .contains("invalid_token")
    );
    assert_eq!(portal.call("GET", "/nothing").send().await.expect(404).json["status"], 404);
    assert_eq!(portal.call("PUT", "/health").send().await.expect(405).json["status"], 405);
}

#[wicket_timeout::test]
async fn bad_bodies_are_refused_with_the_cause() {
    let portal = Portal::new().await;
    let login = |body: String| portal.call("POST", "/auth/login").body("application/json", body).send();
    assert!(login("{".into()).await.expect(400).field("detail").contains("not JSON"));
    assert!(login(r#"{"email": "a"}"#.into()).await.expect(422).field("detail").contains("password"));
    assert!(login(r#"{"email": 1, "password": "p"}"#.into()).await.expect(422).field("detail").starts_with("email:"));
    assert!(login("x".repeat(70_000)).await.expect(413).field("detail").contains("65536"));
}

#[wicket_timeout::test]
async fn a_login_by_form_or_json_sets_a_secure_cookie_and_logout_clears_it() {
    let https = Settings { portal_url: "https://auth.example.com".into(), ..Default::default() };
    let portal = Portal::with(Install::with(https).await, Options::default()).await;
    portal.login(json!({"password": "wrong"})).await.expect(401);
    portal.login(json!({})).await.expect(200);
    let form = [("email", "olive@example.com"), ("password", PASSWORD)];
    let login = portal.call("POST", "/auth/login").form(&form).send().await.expect(200);
    let (cookie, attributes) = login.header("set-cookie").split_once("; ").unwrap();
    assert!(cookie.starts_with("__Host-wicket_session="));
    assert_eq!(attributes, "HttpOnly; SameSite=Lax; Secure; Path=/; Max-Age=2592000");

    let cookie_header = format!("city=Zürich; __Host-wicket_session=stale; {cookie}");
    let me = || portal.call("GET", "/auth/me").header("cookie", &cookie_header).send();
    assert_eq!(me().await.expect(200).field("name"), "olive");
    for _ in 0..2 {
        let logout = portal.call("POST", "/auth/logout").header("cookie", &cookie_header).send().await.expect(204);
        assert!(logout.header("set-cookie").ends_with("Max-Age=0"));
    }
    me().await.expect(401);
}

#[wicket_timeout::test]
async fn only_this_site_and_listed_origins_change_state() {
    let options = Options { cors_origins: vec!["https://tools.example.com".into()], ..Default::default() };
    let portal = Portal::with(Install::new().await, options).await;
    let session = portal.session("olive").await;
    for (site, origin, status) in [
        ("same-origin", "http://localhost:8080", 201),
        ("", "http://localhost:8080", 201),
        ("same-site", "https://tools.example.com", 201),
        ("same-site", "http://localhost:3000", 403),
        ("cross-site", "https://tools.example.com.other.example", 403),
        ("", "http://other.example", 403),
        ("", "null", 403),
    ] {
        let mut call = portal.call("POST", "/api/admin/tokens").session(&session).header("origin", origin);
        if !site.is_empty() {
            call = call.header("sec-fetch-site", site);
        }
        let reply = call.send().await.expect(status);
        assert_eq!(reply.header("access-control-allow-origin") == origin, origin == "https://tools.example.com");
    }
}

#[wicket_timeout::test]
async fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    for (trusted, forwarded, address) in [
        ("10.0.0.0/8", "203.0.113.9", "192.0.2.1"),
        ("192.0.2.0/24", "10.0.0.1, 203.0.113.9", "203.0.113.9"),
        ("192.0.2.0/24", "203.0.113.9:4711, 192.0.2.7", "203.0.113.9"),
        ("192.0.2.0/24", "203.0.113.9, unknown", "192.0.2.1"),
    ] {
        let options = Options { trusted_proxies: vec![trusted.parse().unwrap()], ..Default::default() };
        let portal = Portal::with(Install::new().await, options).await;
        portal.call("POST", "/enroll").header("x-forwarded-for", forwarded).send().await.expect(200);
        assert_eq!(portal.audited("enrollment").await[0].address.as_deref(), Some(address));
    }
}

#[wicket_timeout::test]
async fn an_outage_gives_503_with_the_reason_and_signs_nobody_out() {
    let portal = Portal::new().await;
    let session = portal.session("olive").await;
    portal.call("GET", "/health").send().await.expect(200);
    portal.stop().await;
    assert!(portal.call("GET", "/health").send().await.expect(503).field("detail").contains("database"));
    for (method, path) in [("GET", "/auth/me"), ("POST", "/auth/logout")] {
        assert_eq!(portal.call(method, path).session(&session).send().await.expect(503).header("set-cookie"), "");
    }
}

//! What the browser is sent to a provider with: scopes, prompts, and a sign-out.

use std::collections::HashMap;

use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

fn query(address: &str) -> HashMap<String, String> {
    url::Url::parse(address).unwrap().query_pairs().into_owned().collect()
}

async fn begin(install: &Install) -> String {
    let intent = SignInIntent { next: "/wanted".into(), ..Default::default() };
    install.start_sign_in("idp", BROWSER, intent, &client(1)).await.unwrap()
}

#[wicket_timeout::test]
async fn consent_is_asked_for_only_where_a_refresh_token_needs_it() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let keycloak = format!("{}/protocol/openid-connect/auth", mock.state().url);
    let offline = json!({"scopes_supported": ["offline_access"]});
    for (discovery, setting, usual, as_another) in [
        (json!({}), None, None, "login"),
        (json!({}), Some(true), Some("consent"), "login consent"),
        (json!({"prompt_values_supported": ["select_account"]}), None, None, "select_account"),
        (offline.clone(), None, Some("consent"), "login consent"),
        (offline.clone(), Some(false), None, "login"),
        (overlay(offline, &json!({"authorization_endpoint": keycloak})), None, None, "login"),
    ] {
        mock.state().discovery = discovery;
        install.declare_provider(&mock, |provider| provider.prompt_consent = setting).await;
        assert_eq!(query(&begin(&install).await).get("prompt").map(String::as_str), usual);
        let address = install.start_sign_in_with("idp", BROWSER, SignInIntent::default(), &client(2), true).await;
        assert_eq!(query(&address.unwrap())["prompt"], as_another);
    }
}

#[wicket_timeout::test]
async fn a_refused_scope_is_left_out_and_the_last_refusal_is_recorded_in_the_providers_words() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    mock.state().discovery = json!({"scopes_supported": ["groups", "offline_access"]});
    let refusing = |address: &str| Callback {
        state: query(address).remove("state"),
        error: Some("invalid_scope".into()),
        error_description: Some("Invalid scopes: profile".into()),
        ..Default::default()
    };
    let retry = async |address: &str, browser: &str| {
        install.retry_sign_in("idp", &refusing(address), &[browser.into()]).await.unwrap()
    };
    let mut address = begin(&install).await;
    assert_eq!(retry(&address, "another browser's").await, None);
    for rest in [" offline_access", " groups", ""] {
        let next = retry(&address, BROWSER).await.unwrap();
        assert_eq!(retry(&address, BROWSER).await, None, "a state works once");
        assert_eq!(query(&next)["scope"], format!("openid profile email{rest}"));
        address = next;
    }
    assert_eq!(retry(&address, BROWSER).await, None);
    assert_eq!(install.call_back(&refusing(&address)).await.unwrap(), Err(SignInFailure::InvalidClient));
    assert!(format!("{:?}", install.audited("login.failed").await).contains("Invalid scopes: profile"));

    let callback = mock.approve(&retry(&begin(&install).await, BROWSER).await.unwrap(), "1");
    let outcome = install.complete_sign_in(&*install.resources, "idp", &callback, &[BROWSER.into()], &client(1)).await;
    let outcome = outcome.unwrap();
    assert!(outcome.session.is_ok() && outcome.intent.unwrap().next == "/wanted");
}

#[wicket_timeout::test]
async fn a_sign_out_reaches_the_provider_only_with_end_session() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    mock.state().discovery = json!({"end_session_endpoint": "https://id.example/logout?tenant=a"});
    let ticket_for = async |session: &str| install.end_session_ticket(&install.caller(session).await.credential).await;
    assert_eq!(ticket_for(&install.sign_in(&mock, "1").await).await.unwrap(), None);

    install.declare_provider(&mock, |provider| provider.end_session = true).await;
    for (padding, has_hint) in [(0, true), (4000, false)] {
        mock.state().id_token = json!({"padding": "a".repeat(padding)});
        let session = install.sign_in(&mock, "1").await;
        let ticket = ticket_for(&session).await.unwrap().unwrap();
        let at_gate = digest_of(&install.gate_session(&session, "chat", None).await);
        assert!(install.page_after_logout(&gate("chat"), &at_gate).await.unwrap().is_some());
        assert_eq!(install.page_after_logout(&gate("wiki"), &at_gate).await.unwrap(), None);
        install.logout(&session, &client(1)).await.unwrap();

        let sent = query(&install.end_session_url(&ticket, "/next").await.unwrap().unwrap());
        assert_eq!([&sent["tenant"], &sent["client_id"], &sent["state"]], ["a", "wicket", "/next"]);
        assert_eq!(sent["post_logout_redirect_uri"], "http://localhost:8080/auth/login");
        assert_eq!(sent.contains_key("id_token_hint"), has_hint);
    }
    assert_eq!(install.end_session_url("not a ticket", "/").await.unwrap(), None);
}

#[wicket_timeout::test]
async fn groups_that_go_missing_with_their_scope_are_not_taken_as_left() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    mock.state().discovery = json!({"scopes_supported": ["groups"]});
    let rule = serde_json::from_value(json!({"groups": ["staff"]})).unwrap();
    install.declare_provider(&mock, |provider| provider.sign_up = rule).await;
    mock.add("2", "bob", &["staff"]);
    let (session, token) = (install.sign_in(&mock, "2").await, install.token("bob", Terms::default()).await);

    mock.state().id_token = json!({"groups": null});
    mock.state().user_info = json!({"groups": null});
    let state = query(&begin(&install).await).remove("state");
    let refused = Callback { state, error: Some("invalid_scope".into()), ..Default::default() };
    let address = install.retry_sign_in("idp", &refused, &[BROWSER.into()]).await.unwrap().unwrap();
    let refusal = install.call_back(&mock.approve(&address, "2")).await.unwrap_err().to_string();
    assert!(refusal.contains("may lack the scope"), "{refusal}");
    assert!(install.is_live(&session).await && install.is_live(&token).await);
}

//! The authorization server. What needs HTTP or a browser is tested end to end.

use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::{CredentialKind, GateRules, Role, Scopes};

fn error_code<T>(outcome: Result<T>) -> &'static str {
    match outcome {
        Err(Error::OAuth(error)) => error.code,
        Err(other) => panic!("{other:?}"),
        Ok(_) => "none",
    }
}

async fn start() -> (Install, Caller, String) {
    let install = Install::new().await;
    let (alice, id) = (install.signed_in("alice").await, install.serve_oauth().await);
    (install, alice, id)
}

#[wicket_timeout::test]
async fn a_token_opens_one_gate_with_the_scopes_consented_to_and_earns_nothing_else() {
    let (install, alice, id) = start().await;
    let request = authorization_request(&id, "chat", &["read", "write", "admin", "offline_access"]);
    let Authorize::Ask(prompt) = install.check_authorization_request(&alice, &request).await.unwrap() else { panic!() };
    assert_eq!(prompt.scopes, ["read", "write"]);
    let address = install.give_consent(&alice, *prompt, &["write".into(), "admin".into()], None).await.unwrap();
    let code = address.split(['=', '&']).nth(1).unwrap();
    assert!(!install.opens("chat", code).await);
    let (access, refresh) = texts(&install.redeem_oauth_code(code_grant(&id, code), &client(1)).await.unwrap());

    let grant = install.grant("chat", &access).await;
    assert_eq!((grant.kind, grant.scopes), (CredentialKind::OAuth, Scopes::Only(vec!["write".into()])));
    assert!(!install.opens("wiki", &access).await && !install.opens("chat", &refresh).await);
    for text in [code, &access, &refresh] {
        assert_refused!(install.identify(text, client(1)).await, Unauthenticated);
        assert_refused!(install.refresh(text, None, &client(1)).await, Unauthenticated);
        assert_refused!(install.follow_sign_in_link(text, &client(1)).await, Unauthenticated);
        let presented = wicket_link::protocol::Presented { digest: digest_of(text), address: None };
        let earned = install.gateway_token_at_gate(&gate("chat"), &presented).await.unwrap();
        assert!(!matches!(earned, wicket_link::protocol::Answer::Granted(_)));
        install.logout(text, &client(1)).await.unwrap();
        assert!(!install.contents().await.contains(text));
    }
    assert!(install.opens("chat", &access).await);

    let own = install.issue_access_tokens(&alice, None, None).await.unwrap();
    assert_eq!(error_code(install.refresh_as(&id, own.refresh.secret.expose_secret()).await), "invalid_grant");
    let by_access_token = install.caller(own.access.secret.expose_secret()).await;
    assert_refused!(install.check_authorization_request(&by_access_token, &request).await, Forbidden);
}

#[wicket_timeout::test]
async fn a_code_works_once_within_a_minute_and_for_its_own_request() {
    let (install, alice, id) = start().await;
    let new_code = async || install.consent(&alice, &authorization_request(&id, "chat", &[])).await.unwrap();
    let redeem = async |grant: CodeGrant<'_>| install.redeem_oauth_code(grant, &client(1)).await;
    let wrong_verifier = "a".repeat(43);
    for case in 0..3 {
        let code = new_code().await;
        let misused = match case {
            0 => CodeGrant { code_verifier: &wrong_verifier, ..code_grant(&id, &code) },
            1 => CodeGrant { redirect_uri: Some("https://client.example/other"), ..code_grant(&id, &code) },
            _ => code_grant("another", &code),
        };
        assert_eq!(error_code(redeem(misused).await), "invalid_grant");
        assert_eq!(error_code(redeem(code_grant(&id, &code)).await), "invalid_grant");
    }
    let (code, late) = (new_code().await, new_code().await);
    let at = |resource| CodeGrant { resource: Some(resource), ..code_grant(&id, &code) };
    assert_eq!(error_code(redeem(at("https://wiki.example.com/mcp")).await), "invalid_target");
    let (_, refresh) = texts(&redeem(at("https://CHAT.example.com:443/mcp/")).await.unwrap());
    install.clock().advance(2 * MINUTE);
    assert_eq!(error_code(redeem(code_grant(&id, &late)).await), "invalid_grant");

    let (access, refresh) = install.refresh_as(&id, &refresh).await.unwrap();
    assert_eq!(error_code(redeem(code_grant(&id, &code)).await), "invalid_grant");
    assert!(!install.opens("chat", &access).await);
    assert_eq!(error_code(install.refresh_as(&id, &refresh).await), "invalid_grant");
    assert_eq!(install.audited("oauth_client.revoked").await[3].metadata["reason"], "the code was used twice");
}

#[wicket_timeout::test]
async fn a_second_window_may_replay_a_refresh_token_and_a_thief_ends_the_family() {
    let (install, alice, id) = start().await;
    let (_, shared) = install.oauth_tokens(&alice, &id, "chat").await;
    let (other_access, _) = install.oauth_tokens(&alice, &id, "chat").await;
    let mut windows = [shared.clone(), shared];
    let mut latest = String::new();
    for _ in 0..3 {
        for refresh in &mut windows {
            (latest, *refresh) = install.refresh_as(&id, refresh).await.unwrap();
            install.clock().advance(8 * MINUTE);
        }
    }
    assert_eq!(error_code(install.refresh_as("another", &windows[0]).await), "invalid_grant");
    assert!(install.opens("chat", &latest).await);

    // One who got in during the grace is caught as soon as the two drift apart.
    let [own, stolen] = windows;
    let (access, _) = install.refresh_as(&id, &stolen).await.unwrap();
    install.clock().advance(11 * MINUTE);
    assert_eq!(error_code(install.refresh_as(&id, &own).await), "invalid_grant");
    assert!(!install.opens("chat", &access).await && install.opens("chat", &other_access).await);
}

#[wicket_timeout::test]
async fn a_refresh_may_narrow_the_scopes_and_never_widens_them() {
    let (install, alice, id) = start().await;
    let code = install.consent(&alice, &authorization_request(&id, "chat", &["read", "write"])).await.unwrap();
    let (_, mut refresh) = texts(&install.redeem_oauth_code(code_grant(&id, &code), &client(1)).await.unwrap());
    for (asked, expected) in [("write admin", &["write"][..]), ("offline_access", &["read", "write"])] {
        let grant = RefreshGrant { client_id: &id, refresh_token: &refresh, scope: Some(asked), resource: None };
        let tokens = install.refresh_oauth_token(grant, &client(1)).await.unwrap();
        assert_eq!(tokens.access.credential.terms.scopes, expected);
        refresh = texts(&tokens).1;
    }
}

#[wicket_timeout::test]
async fn a_client_is_listed_once_for_each_gate_and_revoked_whole() {
    let (install, alice, id) = start().await;
    let mut tokens = Vec::new();
    for name in ["chat", "chat", "wiki"] {
        tokens.push((name, install.oauth_tokens(&alice, &id, name).await.0));
    }
    let listed = install.oauth_clients(&alice, "alice").await.unwrap();
    assert_eq!(listed.len(), 2);
    let at_chat = listed.iter().find(|client| client.gate == Some(gate("chat"))).unwrap();
    install.declare(&member("bob", Role::Member)).await;
    let bob = install.signed_in("bob").await;
    assert_refused!(install.revoke_oauth_clients(&bob, "alice", None).await, Forbidden);
    assert_refused!(install.revoke_oauth_clients(&bob, "bob", Some(&at_chat.id)).await, NotFound);
    assert_eq!(install.revoke_oauth_clients(&alice, "alice", Some(&at_chat.id)).await.unwrap(), 2);
    for (name, token) in tokens {
        assert_eq!(install.opens(name, &token).await, name == "wiki");
    }
}

#[wicket_timeout::test]
async fn a_client_that_is_no_longer_allowed_loses_its_tokens() {
    let (install, alice, id) = start().await;
    let (access, refresh) = install.oauth_tokens(&alice, &id, "chat").await;
    let listing = |uri: &str| OAuthSettings { allowed_clients: vec![uri.into()], ..Default::default() };
    let off = OAuthSettings { registration: false, ..Default::default() };
    for (oauth, is_allowed) in [(off, false), (listing("https://other.example/"), false), (listing(REDIRECT_URI), true)]
    {
        let restarted = Install::on(install.database.clone(), Settings { oauth, ..Default::default() }).await;
        assert_eq!(restarted.opens("chat", &access).await, is_allowed);
        assert_eq!(restarted.refresh_as(&id, &refresh).await.is_ok(), is_allowed);
        assert_eq!(restarted.register().await.is_ok(), is_allowed);
        assert_eq!(restarted.consent(&alice, &authorization_request(&id, "chat", &[])).await.is_ok(), is_allowed);
    }
}

#[wicket_timeout::test]
async fn a_token_is_bound_to_a_community_and_a_closed_gate_signs_nobody_out() {
    let (install, alice, id) = start().await;
    let (_, earlier) = install.oauth_tokens(&alice, &id, "chat").await;
    install.apply_gate(&gate("chat"), Err("it is invalid".into())).await.unwrap();
    assert_refused!(install.refresh_as(&id, &earlier).await, Unavailable);

    install
        .apply_community(&Community { id: "id-acme".into(), name: "acme".into(), display_name: None })
        .await
        .unwrap();
    let rules = GateRules { communities: vec!["acme".into()], ..oauth_rules("chat") };
    install.apply_gate(&gate("chat"), Ok(rules)).await.unwrap();
    assert_eq!(error_code(install.refresh_as(&id, &earlier).await), "invalid_grant");
    assert_refused!(install.consent(&alice, &authorization_request(&id, "chat", &[])).await, Forbidden);
    install
        .edit("alice", |alice| alice.communities = vec![Membership { name: "acme".into(), role: Role::Admin }])
        .await;
    let (access, _) = install.oauth_tokens(&install.signed_in("alice").await, &id, "chat").await;
    assert_eq!(install.grant("chat", &access).await.role(), Role::Admin);
    install.edit("alice", |alice| alice.communities.clear()).await;
    assert!(!install.opens("chat", &access).await);
}

#[wicket_timeout::test]
async fn a_program_of_format_1_finds_only_disabled_rows_of_kinds_that_it_knows() {
    let (install, alice, id) = start().await;
    let (_, refresh) = install.oauth_tokens(&alice, &id, "chat").await;
    install.refresh_as(&id, &refresh).await.unwrap();
    let count = "SELECT COUNT(*) FROM credentials WHERE consent IS NOT NULL";
    let harmless = format!("{count} AND state = 'disabled' AND kind IN ('access', 'refresh')");
    assert_eq!((install.database.number(count).await, install.database.number(&harmless).await), (5, 5));
}

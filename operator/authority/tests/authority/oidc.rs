use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

async fn install() -> (Install, MockProvider) {
    Install::with_provider(ProviderKind::Oidc).await
}

#[wicket_timeout::test]
async fn an_email_counts_only_if_verified_by_boolean_or_text_or_trusted() {
    let (install, mock) = install().await;
    for (flag, counts) in [
        (json!(true), true),
        (json!("true"), true),
        (json!(false), false),
        (json!("false"), false),
        (json!(null), false),
    ] {
        install.edit("alice", |alice| alice.identities.clear()).await;
        install.set_identity("alice", json!({"email": "alice@example.com"})).await;
        mock.state().id_token = json!({"email_verified": flag});
        mock.state().user_info = json!({"email_verified": flag});
        assert_eq!(install.try_sign_in(&mock, "1").await.is_ok(), counts, "{flag}");
    }
    install.declare_provider(&mock, |provider| provider.trust_email = true).await;
    install.sign_in(&mock, "1").await;

    install.declare_provider(&mock, |_| {}).await;
    install.set_identity("alice", json!({"subject": "1"})).await;
    assert_eq!(install.member_for(&mock, "1").await.name, "alice");
}

#[wicket_timeout::test]
async fn an_id_token_must_be_from_the_issuer_for_this_client_and_this_sign_in() {
    let (install, mock) = install().await;
    let now = install.clock().now().as_second();
    let good = [
        json!({"aud": ["wicket"]}),
        json!({"aud": ["wicket", "account"], "azp": "wicket"}),
        json!({"iat": now + 30, "nbf": now + 30}),
    ];
    for claims in good {
        mock.state().id_token = claims;
        install.sign_in(&mock, "1").await;
    }
    let bad = [
        json!({"aud": "account"}),
        json!({"aud": null}),
        json!({"aud": ["wicket", "account"]}),
        json!({"azp": "another"}),
        json!({"iss": "https://sts.windows.net/tenant/"}),
        json!({"iss": null}),
        json!({"nonce": "another sign-in's"}),
        json!({"nonce": null}),
        json!({"sub": ""}),
        json!({"exp": now - 120}),
        json!({"exp": null}),
        json!({"nbf": now + 600}),
        json!({"iat": now + 600}),
    ];
    for claims in bad {
        mock.state().id_token = claims.clone();
        assert_eq!(install.sign_in_failure(&mock, "1").await, SignInFailure::InvalidResponse, "{claims}");
    }
    let last = install.audited("login.failed").await.pop().unwrap();
    assert!(last.metadata["reason"].contains("s in the future"), "{last:?}");
}

#[wicket_timeout::test]
async fn the_providers_own_tokens_open_nothing() {
    let (install, mock) = install().await;
    let claims = mock.state().logout_claims(json!({"sub": "1", "events": null}));
    let token = mock.state().key.sign(&claims);
    assert!(!install.is_live(&token).await && !install.opens("chat", &token).await);
}

#[wicket_timeout::test]
async fn a_callback_names_the_right_issuer_where_the_provider_promises_to() {
    let (install, mock) = install().await;
    mock.state().discovery = json!({"authorization_response_iss_parameter_supported": true});
    let issuer = mock.state().url.clone();
    for (iss, passes) in [(None, false), (Some("https://other.example".into()), false), (Some(issuer), true)] {
        let callback = Callback { iss, ..install.authorize(&mock, "1", SignInIntent::default()).await };
        assert_eq!(install.call_back(&callback).await.unwrap().is_ok(), passes);
    }
}

#[wicket_timeout::test]
async fn a_shared_issuer_and_group_overage_are_reported_by_name() {
    let (install, mock) = install().await;
    let overage = json!({"groups": null, "_claim_names": {"groups": "src1"}});
    mock.state().id_token = overage;
    mock.state().user_info = json!({"groups": null});
    assert_eq!(install.sign_in_failure(&mock, "1").await, SignInFailure::GroupOverage);

    mock.state().discovery = json!({"issuer": "https://login.example/{tenantid}/v2.0"});
    assert!(install.declare_provider(&mock, |_| {}).await.unwrap().contains("shared by all tenants"));
}

#[wicket_timeout::test]
async fn a_slim_token_is_filled_from_userinfo_of_the_same_person() {
    let (install, mock) = install().await;
    mock.add("1", "alice", &["sre"]);
    mock.state().id_token =
        json!({"preferred_username": null, "name": null, "email": null, "email_verified": null, "groups": null});
    assert_eq!(install.member_for(&mock, "1").await.provider_groups, ["idp:sre"]);
    mock.state().user_info = json!({"sub": "2"});
    assert_eq!(install.sign_in_failure(&mock, "1").await, SignInFailure::InvalidResponse);

    // One source's flag does not verify the other's address.
    install.set_identity("olive", json!({"email": "olive@example.com"})).await;
    mock.add("2", "mallory", &[]);
    mock.state().id_token = json!({"email": "olive@example.com", "email_verified": null});
    assert_refused!(install.try_sign_in(&mock, "2").await, Forbidden);
}

#[wicket_timeout::test]
async fn an_issuer_keeps_its_slash_and_a_mismatch_shows_both() {
    let (install, mock) = install().await;
    let bare = format!("{}/app", mock.state().url);
    let issuer = format!("{bare}/");
    mock.state().discovery = json!({"issuer": issuer});
    let fault = install.declare_provider(&mock, |provider| provider.url = Some(bare.clone())).await.unwrap();
    assert!(fault.contains(&format!("{bare:?}")) && fault.contains(&format!("{issuer:?}")), "{fault}");
    assert_eq!(install.declare_provider(&mock, |provider| provider.url = Some(issuer)).await, None);
    install.sign_in(&mock, "1").await;
}

#[wicket_timeout::test]
async fn keys_are_fetched_on_rotation_but_not_for_every_unknown_one_and_outlast_an_outage_by_a_day() {
    let (install, mock) = install().await;
    install.sign_in(&mock, "1").await;
    mock.state().key = SigningKey::random();
    install.sign_in(&mock, "1").await;

    install.clock().advance(MINUTE);
    let (fetched, claims) = (mock.requests_for("/keys"), mock.state().logout_claims(json!({"sub": "1"})));
    let mut foreign_key = SigningKey::random();
    let forged = Vec::from_iter((0..100).map(|number| {
        foreign_key.id = format!("unknown-{number}");
        foreign_key.sign(&claims)
    }));
    let from = client(1);
    let answers = futures_util::future::join_all(forged.iter().map(|it| install.backchannel_logout("idp", it, &from)));
    assert!(answers.await.iter().all(Result::is_err));
    assert_eq!(mock.requests_for("/keys"), fetched + 1);

    mock.state().failing = Some(("/keys", 500));
    install.clock().advance(HOUR);
    install.sign_in(&mock, "1").await;
    install.clock().advance(DAY);
    assert_refused!(install.start_sign_in("idp", BROWSER, SignInIntent::default(), &client(1)).await, ProviderDown);
}

#[wicket_timeout::test]
async fn a_logout_token_ends_the_session_or_the_person_that_it_names() {
    let (install, mock) = install().await;
    let mut sessions = Vec::new();
    for sid in ["laptop", "phone"] {
        mock.state().id_token = json!({"sid": sid});
        sessions.push(install.sign_in(&mock, "1").await);
    }
    let (at_gate, by_link) = (install.gate_session(&sessions[0], "chat", None).await, install.session("alice").await);
    let logout = async |claims| {
        let claims = mock.state().logout_claims(claims);
        let token = mock.state().key.sign(&claims);
        install.backchannel_logout("idp", &token, &client(1)).await
    };
    let flawed = [
        json!({}),
        json!({"sub": "1", "events": null}),
        json!({"sub": "1", "nonce": "n"}),
        json!({"sub": "1", "aud": "other"}),
        json!({"sub": "1", "jti": null}),
    ];
    for claims in flawed {
        assert_refused!(logout(claims).await, Invalid);
    }
    let forger = SigningKey::random();
    let forged = forger.sign(&mock.state().logout_claims(json!({"sub": "1"})));
    assert_refused!(install.backchannel_logout("idp", &forged, &client(1)).await, Invalid);
    assert!(install.opens("chat", &at_gate).await);

    logout(json!({"sid": "laptop", "sub": "1"})).await.unwrap();
    assert!(!install.opens("chat", &at_gate).await && install.is_live(&sessions[1]).await);
    logout(json!({"sub": "1"})).await.unwrap();
    assert!(!install.is_live(&sessions[1]).await && install.is_live(&by_link).await);
}

use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

fn change(mock: &MockProvider, fields: serde_json::Value) -> ProviderChange {
    let declared = mock.declaration();
    let usual = json!({"name": "idp", "type": declared.kind, "url": declared.url, "clientID": "wicket", "clientSecret": CLIENT_SECRET});
    serde_json::from_value(overlay(usual, &fields)).unwrap()
}

#[wicket_timeout::test]
async fn an_owner_adds_tests_turns_off_and_deletes_a_provider() {
    for kind in KINDS {
        let install = Install::new().await;
        let (mock, resources) = (MockProvider::start(kind, install.clock()).await, &*install.resources);
        let olive = install.signed_in("olive").await;
        install.test_provider(resources, &olive, &change(&mock, json!({}))).await.unwrap();
        let mistyped = change(&mock, json!({"clientSecret": "mistyped"}));
        assert_refused!(install.test_provider(resources, &olive, &mistyped).await, Invalid);

        let added = install.add_provider(resources, &olive, change(&mock, json!({}))).await.unwrap();
        assert!(!added.spec.to_string().contains(CLIENT_SECRET));
        let in_clear =
            format!("SELECT COUNT(*) FROM providers WHERE sealed_secret || declared LIKE '%{CLIENT_SECRET}%'");
        assert_eq!(install.database.number(&in_clear).await, 0);
        assert_refused!(install.add_provider(resources, &olive, change(&mock, json!({}))).await, Conflict);
        install.set_identity("alice", json!({"login": "alice"})).await;
        let session = install.sign_in(&mock, "1").await;

        let off = change(&mock, json!({"enabled": false, "clientSecret": null}));
        install.change_provider(resources, &olive, off).await.unwrap();
        assert_refused!(install.start_sign_in("idp", BROWSER, SignInIntent::default(), &client(1)).await, NotFound);
        assert!(install.is_live(&session).await);
        install.remove_provider(resources, &olive, "idp").await.unwrap();
        assert!(!install.is_live(&session).await);
    }
}

#[wicket_timeout::test]
async fn admins_and_bad_settings_are_refused() {
    let install = Install::new().await;
    let (mock, resources) = (MockProvider::start(ProviderKind::Oidc, install.clock()).await, &*install.resources);
    install.declare(&member("adam", wicket_link::Role::Admin)).await;
    let (adam, olive) = (install.signed_in("adam").await, install.signed_in("olive").await);
    assert_refused!(install.add_provider(resources, &adam, change(&mock, json!({}))).await, Forbidden);
    assert_refused!(install.provider_resources(resources, &adam).await, Forbidden);
    for flaw in [
        json!({"name": "../x"}),
        json!({"url": null}),
        json!({"clientSecret": " "}),
        json!({"type": "SAML"}),
        json!({"signup": {}}),
    ] {
        assert_refused!(install.add_provider(resources, &olive, change(&mock, flaw)).await, Invalid);
    }
    assert_eq!(mock.requests_for("/"), 0);
}

#[wicket_timeout::test]
async fn a_missing_provider_signs_nobody_out() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let session = install.sign_in(&mock, "1").await;
    install.retain_providers(&[]).await.unwrap();
    assert!(install.providers().await.unwrap().is_empty() && install.is_live(&session).await);
    install.declare_provider(&mock, |_| {}).await;
    assert_eq!(install.member_for(&mock, "1").await.name, "alice");
}

#[wicket_timeout::test]
async fn the_environment_seeds_providers_once() {
    let install = Install::new().await;
    let (mock, resources) = (MockProvider::start(ProviderKind::Gitea, install.clock()).await, &*install.resources);
    let url = mock.state().url.clone();
    let listed =
        json!([{"name": "forge", "type": "Gitea", "url": url, "clientID": "a", "clientSecret": "b"}]).to_string();
    let environment = [
        ("WICKET_GITEA_URL", url.as_str()),
        ("WICKET_GITEA_CLIENT_ID", "wicket"),
        ("WICKET_GITEA_CLIENT_SECRET", CLIENT_SECRET),
        ("WICKET_PROVIDERS", &listed),
    ]
    .map(|(name, value)| (name.to_owned(), value.to_owned()));
    let names = async || Vec::from_iter(install.providers().await.unwrap().iter().map(|it| it.name.clone()));
    install.seed_providers(resources, environment.clone()).await.unwrap();
    assert_eq!(names().await, ["forge", "gitea"]);

    resources.delete(ResourceKind::OAuthProvider, "gitea").await.unwrap();
    install.seed_providers(resources, environment).await.unwrap();
    assert_eq!(names().await, ["forge"]);
    let malformed = [("WICKET_PROVIDERS".to_owned(), r#""a secret""#.to_owned())];
    assert!(!install.seed_providers(resources, malformed).await.unwrap_err().to_string().contains("a secret"));
}

use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

const FORGES: [ProviderKind; 2] = [ProviderKind::GitHub, ProviderKind::Gitea];

fn join_many(mock: &MockProvider) {
    let groups = (1..=140).flat_map(|number| [format!("org-{number}"), format!("Acme:Team-{number}")]);
    mock.edit("1", |alice| alice.groups = groups.collect());
}

#[wicket_timeout::test]
async fn every_page_of_organisations_and_teams_is_read_and_a_failed_page_is_no_short_list() {
    for kind in FORGES {
        let (install, mock) = Install::with_provider(kind).await;
        join_many(&mock);
        let groups = install.member_for(&mock, "1").await.provider_groups;
        assert_eq!(groups.len(), 280);
        assert!(groups.contains(&"idp:acme:team-131".into()) && groups.contains(&"idp:org-131".into()));

        mock.state().failing = Some(("&page=2", 502));
        assert_refused!(install.try_sign_in(&mock, "1").await, ProviderDown);
        assert_eq!(install.member("alice").await.unwrap().unwrap().provider_groups, groups);
    }
}

#[wicket_timeout::test]
async fn a_token_does_not_follow_a_link_to_another_origin() {
    let (install, mock) = Install::with_provider(ProviderKind::GitHub).await;
    let elsewhere = MockProvider::start(ProviderKind::GitHub, install.clock()).await;
    join_many(&mock);
    mock.state().links_to = elsewhere.state().url.clone();
    assert_eq!(install.sign_in_failure(&mock, "1").await, SignInFailure::InvalidResponse);
    assert_eq!(elsewhere.requests_for("/"), 0);
}

#[wicket_timeout::test]
async fn an_error_or_an_empty_id_from_the_user_api_is_nobody() {
    for kind in FORGES {
        let (install, mock) = Install::with_provider(kind).await;
        install
            .declare_provider(&mock, |provider| provider.sign_up = Some(SignUp { anyone: true, ..Default::default() }))
            .await;
        mock.add("0", "ghost", &[]);
        assert_eq!(install.sign_in_failure(&mock, "0").await, SignInFailure::InvalidResponse);
        for status in [200, 403] {
            mock.state().failing = Some(("/user", status));
            assert!(!matches!(install.try_sign_in(&mock, "1").await, Ok(Ok(_))));
        }
        assert!(install.audited("login.succeeded").await.is_empty());
    }
}

#[wicket_timeout::test]
async fn only_verified_addresses_count_and_their_lack_is_explained() {
    for kind in FORGES {
        let (install, mock) = Install::with_provider(kind).await;
        let rule = serde_json::from_value(json!({"emailDomains": ["example.com"]})).unwrap();
        install.declare_provider(&mock, |provider| provider.sign_up = rule).await;
        mock.add("2", "bob", &[]);
        mock.edit("2", |bob| bob.emails[0].1 = false);
        let refusal = install.try_sign_in(&mock, "2").await.unwrap_err();
        assert!(refusal.to_string().contains("no verified email"), "{refusal}");

        mock.edit("2", |bob| bob.emails.push(("work@example.com".into(), true)));
        assert_eq!(install.member_for(&mock, "2").await.email.as_deref(), Some("work@example.com"));
        mock.add("3", "carol", &[]);
        mock.edit("3", |carol| carol.emails.push(("second@example.com".into(), true)));
        assert_eq!(install.member_for(&mock, "3").await.email.as_deref(), Some("carol@example.com"));
    }
}

#[wicket_timeout::test]
async fn each_forge_is_asked_for_read_scopes_alone() {
    let gitea = "openid profile email groups read:user read:organization";
    for (kind, wanted) in FORGES.into_iter().zip(["read:org user:email", gitea]) {
        let (install, _mock) = Install::with_provider(kind).await;
        let address = install.start_sign_in("idp", BROWSER, SignInIntent::default(), &client(1)).await.unwrap();
        let address = url::Url::parse(&address).unwrap();
        assert_eq!(address.path(), "/login/oauth/authorize");
        assert_eq!(address.query_pairs().find(|(name, _)| name == "scope").unwrap().1, wanted);
        assert_refused!(install.backchannel_logout("idp", "any", &client(1)).await, Invalid);
    }
}

use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::Answer;
use wicket_link::{GateRules, Role};

fn community(name: &str) -> Community {
    Community { id: format!("id-{name}"), name: name.into(), display_name: None }
}

fn bound_to(name: &str) -> Terms {
    Terms { community: Some(name.into()), ..Default::default() }
}

/// Alice owns `acme` and belongs to `beta`. The chat admits any community, and the wiki only `acme`.
async fn install() -> Install {
    let install = Install::new().await;
    for (name, admitted) in [("chat", "*"), ("wiki", "acme")] {
        install
            .apply_gate(&gate(name), Ok(GateRules { communities: vec![admitted.into()], ..rules(name) }))
            .await
            .unwrap();
    }
    for (name, role) in [("acme", Role::Owner), ("beta", Role::Member)] {
        install.apply_community(&community(name)).await.unwrap();
        install.edit("alice", |alice| alice.communities.push(Membership { name: name.into(), role })).await;
    }
    install
}

#[wicket_timeout::test]
async fn headers_follow_the_credentials_community_which_opens_no_others_gate() {
    let install = install().await;
    for (name, role, opens_wiki) in [("acme", "owner", true), ("beta", "member", false)] {
        let token = install.token("alice", bound_to(name)).await;
        let headers = install.grant("chat", &token).await.headers;
        assert!(headers.contains(&("x-community-id".into(), format!("id-{name}"))));
        assert!(headers.contains(&("x-user-role".into(), role.into())));
        assert_eq!(install.opens("wiki", &token).await, opens_wiki);
    }
    assert!(matches!(
        install.look_up("chat", &install.token("alice", Terms::default()).await).await,
        Answer::Forbidden(_)
    ));
}

#[wicket_timeout::test]
async fn a_member_of_several_chooses_and_an_outsider_is_refused() {
    let install = install().await;
    let session = install.session("alice").await;
    let offered = install.hand_off(&install.caller(&session).await, &login_request("chat")).await.unwrap();
    assert!(matches!(offered, HandOff::Choose(open) if open.len() == 2));
    let beta = install.gate_session(&session, "chat", Some("beta")).await;
    assert_eq!(install.grant("chat", &beta).await.community.unwrap().name, "beta");
    assert!(install.opens("wiki", &install.gate_session(&session, "wiki", None).await).await);
    assert_refused!(install.hand_off(&install.signed_in("olive").await, &login_request("chat")).await, Forbidden);

    install.edit("alice", |alice| alice.communities.truncate(1)).await;
    assert!(!install.opens("chat", &beta).await);
}

#[wicket_timeout::test]
async fn a_missing_community_comes_back_whole_and_a_deleted_one_does_not() {
    let install = install().await;
    let (acme, beta) = (install.token("alice", bound_to("acme")).await, install.token("alice", bound_to("beta")).await);
    install.retain_communities(&["beta".into()]).await.unwrap();
    assert!(!install.opens("chat", &acme).await);
    install.apply_community(&community("acme")).await.unwrap();
    assert!(install.opens("chat", &acme).await);

    install.delete_community("acme").await.unwrap();
    install.apply_community(&community("acme")).await.unwrap();
    assert!(!install.opens("chat", &acme).await && install.opens("chat", &beta).await);
    assert_refused!(install.apply_community(&Community { name: "copy".into(), ..community("beta") }).await, Conflict);
}

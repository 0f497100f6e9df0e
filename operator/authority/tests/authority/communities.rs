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

#[wicket_timeout::test]
async fn an_owner_manages_a_community_only_under_owners_manage_and_nothing_beyond_it() {
    let install = Install::new().await;
    let (resources, olive) = (&*install.resources, install.signed_in("olive").await);
    for name in ["acme", "other"] {
        install
            .add_community(resources, &olive, &NewCommunity { name: None, display_name: name.into() })
            .await
            .unwrap();
    }
    for (name, installation_role, community, role) in [
        ("alice", Role::Member, "acme", Role::Owner),
        ("bob", Role::Member, "acme", Role::Admin),
        ("root", Role::Admin, "acme", Role::Member),
        ("cat", Role::Member, "other", Role::Member),
    ] {
        let communities = vec![Membership { name: community.into(), role }];
        install.declare(&MemberDeclaration { communities, ..member(name, installation_role) }).await;
    }
    let new =
        |community: &str| NewInvite { community: community.into(), role: Role::Member, max_uses: None, ttl: None };
    let allow = async |name, allowed| {
        let change = CommunityChange { owners_manage: Some(allowed), ..Default::default() };
        install.change_community(resources, &olive, name, change).await.unwrap();
    };
    let alice = install.signed_in("alice").await;
    assert_refused!(install.add_invite(resources, &alice, new("acme")).await, Forbidden);

    allow("acme", true).await;
    allow("other", true).await;
    let (own, theirs) = (
        install.add_invite(resources, &alice, new("acme")).await,
        install.add_invite(resources, &olive, new("other")).await,
    );
    let (own, theirs) = (own.unwrap(), theirs.unwrap());
    assert_eq!(
        Vec::from_iter(install.invites(&alice).await.unwrap().into_iter().map(|invite| invite.name.clone())),
        [own.as_str()]
    );
    assert_refused!(install.invite_link(resources, &alice, &theirs).await, Forbidden);
    assert_refused!(install.remove_invite(resources, &alice, &theirs).await, Forbidden);
    assert_refused!(install.add_invite(resources, &alice, new("other")).await, Forbidden);
    assert_refused!(install.add_invite(resources, &install.signed_in("bob").await, new("acme")).await, Forbidden);
    let of_owner = || NewInvite { role: Role::Owner, ..new("acme") };
    assert_refused!(install.add_invite(resources, &alice, of_owner()).await, Forbidden);
    let for_owners = install.add_invite(resources, &olive, of_owner()).await.unwrap();
    assert_refused!(install.invite_link(resources, &alice, &for_owners).await, Forbidden);
    let with_token = install.caller(&install.token("alice", scoped(&["read"])).await).await;
    assert_refused!(install.add_invite(resources, &with_token, new("acme")).await, Forbidden);

    let edit = async |name, edit| install.edit_member(resources, &alice, name, edit).await;
    let out_of = |community: &str| MemberEdit::Membership { community: community.into(), role: None };
    assert_refused!(edit("bob", MemberEdit::Suspended(true)).await, Forbidden);
    assert_refused!(edit("bob", MemberEdit::Role(Role::Admin)).await, Forbidden);
    assert_refused!(edit("cat", out_of("other")).await, Forbidden);
    assert_refused!(
        edit("cat", MemberEdit::Membership { community: "acme".into(), role: Some(Role::Member) }).await,
        NotFound
    );
    assert_refused!(edit("root", out_of("acme")).await, Forbidden);
    assert_refused!(edit("alice", out_of("acme")).await, Forbidden);
    edit("bob", out_of("acme")).await.unwrap();
    assert!(install.member("bob").await.unwrap().unwrap().communities.is_empty());

    allow("acme", false).await;
    assert_refused!(install.invite_link(resources, &alice, &own).await, Forbidden);
}

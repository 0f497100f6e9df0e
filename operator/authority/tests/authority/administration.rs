use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::{GateRules, Role};

#[wicket_timeout::test]
async fn nobody_acts_above_their_role_or_on_themselves() {
    let install = Install::new().await;
    install.declare(&member("adam", Role::Admin)).await;
    let (resources, adam, alice) =
        (&*install.resources, install.signed_in("adam").await, install.signed_in("alice").await);
    let edit = |caller, name, edit| install.edit_member(resources, caller, name, edit);
    assert_refused!(edit(&adam, "alice", MemberEdit::Role(Role::Owner)).await, Forbidden);
    assert_refused!(edit(&adam, "olive", MemberEdit::Suspended(true)).await, Forbidden);
    assert_refused!(edit(&adam, "adam", MemberEdit::Role(Role::Member)).await, Forbidden);
    let join = MemberEdit::Membership { community: "acme".into(), role: Some(Role::Owner) };
    assert_refused!(edit(&alice, "alice", join).await, Forbidden);
    let owner = NewMember { name: "new".into(), display_name: None, email: None, role: Role::Owner, identity: None };
    assert_refused!(install.add_member(resources, &adam, owner).await, Forbidden);
    assert_refused!(install.remove_member(resources, &adam, "olive").await, Forbidden);
    assert_refused!(install.remove_member(resources, &adam, "adam").await, Forbidden);

    let token = install.token("alice", Terms::default()).await;
    edit(&adam, "alice", MemberEdit::Suspended(true)).await.unwrap();
    assert!(!install.opens("chat", &token).await);
    install.remove_member(resources, &adam, "alice").await.unwrap();
    assert_eq!(install.audited("member.removed").await[0].actor.as_deref(), Some("adam"));
}

#[wicket_timeout::test]
async fn a_member_is_shown_only_the_applications_that_admit_them() {
    let install = Install::new().await;
    let (resources, olive) = (&*install.resources, install.signed_in("olive").await);
    install
        .apply_gate(&gate("wiki"), Ok(GateRules { communities: vec!["acme".into()], ..rules("wiki") }))
        .await
        .unwrap();
    install.apply_gate(&gate("broken"), Err("its rules are wrong".into())).await.unwrap();
    let shown = async || {
        let applications = install.applications(&install.signed_in("alice").await).await.unwrap();
        Vec::from_iter(applications.into_iter().map(|application| application.name))
    };
    assert_eq!(shown().await, ["chat"]);
    install.add_community(resources, &olive, &NewCommunity { name: None, display_name: "Acme".into() }).await.unwrap();
    let join = MemberEdit::Membership { community: "acme".into(), role: Some(Role::Member) };
    install.edit_member(resources, &olive, "alice", join).await.unwrap();
    assert_eq!(shown().await, ["chat", "wiki"]);
}

#[wicket_timeout::test]
async fn an_edit_is_judged_on_the_resource_and_not_on_a_projection_that_lags() {
    let install = Install::new().await;
    install.declare(&member("adam", Role::Admin)).await;
    let (resources, adam) = (&*install.resources, install.signed_in("adam").await);
    let unprojected = async |fields| {
        let mut alice = resources.get(ResourceKind::Member, "alice").await.unwrap().unwrap();
        alice.spec = overlay(alice.spec, &fields);
        resources.insert(ResourceKind::Member, alice);
    };
    unprojected(serde_json::json!({"communities": [{"name": "beta", "role": "admin"}]})).await;
    let join = MemberEdit::Membership { community: "acme".into(), role: Some(Role::Member) };
    install.edit_member(resources, &adam, "alice", join).await.unwrap();
    let alice = install.member("alice").await.unwrap().unwrap();
    assert!(alice.is_in("acme") && alice.is_in("beta"));

    unprojected(serde_json::json!({"role": "owner"})).await;
    assert_refused!(install.edit_member(resources, &adam, "alice", MemberEdit::Suspended(true)).await, Forbidden);
    assert_refused!(install.remove_member(resources, &adam, "alice").await, Forbidden);
}

//! A credential never outranks its source.

use std::time::Duration;

use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::{GateRules, Role};

async fn declare(install: &Install, source: TokenSource, terms: Terms) {
    let entry = DeclaredToken { name: "ci".into(), source, terms, ttl: None };
    install.edit("alice", |alice| alice.tokens = vec![entry]).await;
}

async fn deliver(install: &Install, in_secret: Option<&str>) -> String {
    let delivery = install.deliver_member_token("id-alice", "ci", in_secret.map(Into::into).as_ref()).await.unwrap();
    let Delivery::Write(token) = delivery else { panic!("no token was made") };
    install.deliver_member_token("id-alice", "ci", Some(&token)).await.unwrap();
    token.expose_secret().to_owned()
}

async fn rotate(install: &Install, token: &str) -> String {
    let rotated = install.rotate_tokens(&install.caller(token).await, "alice", TokenRequest::default()).await;
    rotated.unwrap().secret.expose_secret().to_owned()
}

async fn brief_admin_token(install: &Install) -> Caller {
    let request =
        TokenRequest { label: None, terms: scoped(&["admin"]), expires_at: Some(install.clock().now() + 2 * MINUTE) };
    let issued = install.create_token(&install.signed_in("olive").await, "olive", request).await.unwrap();
    install.caller(issued.secret.expose_secret()).await
}

#[wicket_timeout::test]
async fn a_rotated_token_follows_its_entry_and_ends_with_it() {
    let install = Install::new().await;
    declare(&install, TokenSource::Secret, scoped(&["read", "write"])).await;
    let first = deliver(&install, None).await;
    let rotated = rotate(&install, &rotate(&install, &first).await).await;
    deliver(&install, Some(&first)).await;
    assert!(install.grant("wiki", &rotated).await.scopes.holds("write"));

    declare(&install, TokenSource::Secret, Terms { gates: vec![gate("chat")], ..scoped(&["read", "delete"]) }).await;
    let scopes = install.grant("chat", &rotated).await.scopes;
    assert_eq!(["read", "write", "delete"].map(|scope| scopes.holds(scope)), [true, false, false]);
    assert!(!install.opens("wiki", &rotated).await);
    install.edit("alice", |alice| alice.tokens.clear()).await;
    assert!(!install.is_live(&rotated).await);
}

#[wicket_timeout::test]
async fn deleting_the_secret_ends_a_token_that_was_rotated_from_it() {
    let install = Install::new().await;
    declare(&install, TokenSource::Secret, Terms::default()).await;
    let first = deliver(&install, None).await;
    // As the first format stored it.
    install.database.execute("UPDATE credentials SET declaration = NULL").await;
    let rotated = rotate(&install, &first).await;
    deliver(&install, Some(&first)).await;
    assert!(install.is_live(&rotated).await);
    let next = deliver(&install, None).await;
    assert!(!install.is_live(&rotated).await);

    let rotated = rotate(&install, &next).await;
    deliver(&install, None).await;
    assert!(!install.is_live(&rotated).await, "deleted before it was filled again");
}

#[wicket_timeout::test]
async fn a_rotated_token_ends_even_if_an_older_replica_removed_its_declaration() {
    let install = Install::new().await;
    declare(&install, TokenSource::Secret, Terms::default()).await;
    let from_entry = rotate(&install, &deliver(&install, None).await).await;
    let caller = install.caller(&install.requested_token("olive").await).await;
    let from_request = install.rotate_tokens(&caller, "olive", TokenRequest::default()).await.unwrap().secret;
    install.prune().await.unwrap();
    assert!(install.is_live(&from_entry).await && install.is_live(from_request.expose_secret()).await);

    let without_entries = json!(member("alice", Role::Member));
    install.database.execute(&format!("UPDATE members SET declared = '{without_entries}' WHERE name = 'alice'")).await;
    install.database.execute("DELETE FROM enrollments").await;
    install.prune().await.unwrap();
    assert!(!install.is_live(&from_entry).await && !install.is_live(from_request.expose_secret()).await);
}

#[wicket_timeout::test]
async fn a_token_rotated_from_an_import_survives_a_rename_but_not_a_new_digest() {
    let install = Install::new().await;
    declare(&install, TokenSource::Sha256(digest_of("legacy")), Terms::default()).await;
    install.import_token("id-alice", "ci").await.unwrap();
    let rotated = rotate(&install, "legacy").await;
    install.edit("alice", |alice| alice.tokens[0].name = "renamed".into()).await;
    assert!(install.is_live(&rotated).await);
    install.edit("alice", |alice| alice.tokens[0].source = TokenSource::Sha256(digest_of("another"))).await;
    assert!(!install.is_live(&rotated).await);
}

#[wicket_timeout::test]
async fn a_device_gets_no_longer_than_the_token_that_approved_it() {
    let install = Install::new().await;
    let (resources, brief) = (&*install.resources, brief_admin_token(&install).await);
    let mut devices = Vec::new();
    for _ in 0..2 {
        let device = install.start_enrollment(resources, None, vec!["admin".into()], &client(1)).await.unwrap();
        let approval = Approval { member: "olive".into(), ..Default::default() };
        install.approve_enrollment(resources, &brief, &device.user_code.to_string(), approval).await.unwrap();
        devices.push(device.device_code);
    }
    let Poll::Issued(token) = install.poll_enrollment(devices[0].expose_secret(), &client(1)).await.unwrap() else {
        panic!("no token");
    };
    assert_eq!(token.credential.expires_at, brief.credential.expires_at);
    install.clock().advance(3 * MINUTE);
    assert!(matches!(install.poll_enrollment(devices[1].expose_secret(), &client(1)).await.unwrap(), Poll::Expired));
}

#[wicket_timeout::test]
async fn a_token_that_expires_can_take_access_away_but_give_none_that_lasts() {
    let install = Install::new().await;
    let (resources, brief, olive) =
        (&*install.resources, brief_admin_token(&install).await, install.signed_in("olive").await);
    let acme = NewCommunity { name: None, display_name: "Acme".into() };
    assert_refused!(install.add_community(resources, &brief, &acme).await, Forbidden);
    install.add_community(resources, &olive, &acme).await.unwrap();
    let code = install.start_enrollment(resources, None, vec![], &client(1)).await.unwrap().user_code.to_string();
    let approval = Approval { member: "robot".into(), create_member: Some(Role::Member), ..Default::default() };
    assert_refused!(install.approve_enrollment(resources, &brief, &code, approval).await, Forbidden);
    let edit = |caller, edit| install.edit_member(resources, caller, "alice", edit);
    let in_acme = |role| MemberEdit::Membership { community: "acme".into(), role };

    assert_refused!(edit(&brief, MemberEdit::Role(Role::Admin)).await, Forbidden);
    assert_refused!(edit(&brief, in_acme(Some(Role::Member))).await, Forbidden);
    edit(&olive, in_acme(Some(Role::Admin))).await.unwrap();
    assert_refused!(edit(&brief, in_acme(Some(Role::Owner))).await, Forbidden);
    edit(&brief, in_acme(None)).await.unwrap();
    edit(&brief, MemberEdit::Suspended(true)).await.unwrap();
    assert_refused!(edit(&brief, MemberEdit::Suspended(false)).await, Forbidden);

    let new = NewMember { name: "new".into(), display_name: None, email: None, role: Role::Owner, identity: None };
    assert_refused!(install.add_member(resources, &brief, new).await, Forbidden);
    let invite =
        || NewInvite { community: "acme".into(), role: Role::Owner, max_uses: None, ttl: Some(Duration::ZERO) };
    assert_refused!(install.add_invite(resources, &brief, invite()).await, Forbidden);
    let name = install.add_invite(resources, &olive, invite()).await.unwrap();
    assert_refused!(install.invite_link(resources, &brief, &name).await, Forbidden);
    assert_refused!(install.remove_totp(&brief, "alice", "").await, Forbidden);
    assert_refused!(install.change_password(&brief, "".into(), PASSWORD.into()).await, Forbidden);
    install.remove_invite(resources, &brief, &name).await.unwrap();
    install.remove_member(resources, &brief, "alice").await.unwrap();
}

#[wicket_timeout::test]
async fn a_token_that_expires_cannot_change_who_signs_in_at_a_provider() {
    let install = Install::new().await;
    let (resources, brief, olive) =
        (&*install.resources, brief_admin_token(&install).await, install.signed_in("olive").await);
    let change =
        |fields| serde_json::from_value::<ProviderChange>(overlay(json!({"name": "github"}), &fields)).unwrap();
    let new = || change(json!({"type": "GitHub", "clientID": "id", "clientSecret": "secret", "enabled": false}));
    assert_refused!(install.add_provider(resources, &brief, new()).await, Forbidden);
    install.add_provider(resources, &olive, new()).await.unwrap();
    for wider in [json!({"enabled": true}), json!({"signUp": {"anyone": true}}), json!({"url": "https://example.com"})]
    {
        assert_refused!(install.change_provider(resources, &brief, change(wider)).await, Forbidden);
    }
    install
        .change_provider(resources, &brief, change(json!({"displayName": "Hub", "clientSecret": "next"})))
        .await
        .unwrap();
}

#[wicket_timeout::test]
async fn an_access_token_earns_no_password_and_no_lasting_or_wider_session() {
    let install = Install::new().await;
    for name in ["acme", "beta"] {
        install.apply_community(&Community { id: name.into(), name: name.into(), display_name: None }).await.unwrap();
        install
            .edit("alice", |alice| alice.communities.push(Membership { name: name.into(), role: Role::Member }))
            .await;
    }
    install.apply_gate(&gate("chat"), Ok(GateRules { communities: vec!["*".into()], ..rules("chat") })).await.unwrap();
    let pair = install.issue_access_tokens(&install.signed_in("alice").await, None, Some("acme")).await.unwrap();
    let (access, caller) =
        (pair.access.secret.expose_secret(), install.caller(pair.access.secret.expose_secret()).await);

    assert_refused!(install.change_password(&caller, "".into(), PASSWORD.into()).await, Forbidden);
    assert_refused!(install.begin_totp(&caller).await, Forbidden);
    let elsewhere = wicket_link::protocol::LoginRequest { community: Some("beta".into()), ..login_request("chat") };
    assert_refused!(install.hand_off(&caller, &elsewhere).await, Forbidden);
    let session = install.gate_session(access, "chat", None).await;
    assert_eq!(install.grant("chat", &session).await.community.unwrap().name, "acme");
    install.clock().advance(15 * MINUTE);
    assert!(!install.opens("chat", &session).await);
}

#[wicket_timeout::test]
async fn revoking_an_access_token_ends_what_it_earned_and_nothing_else() {
    let install = Install::new().await;
    let alice = install.signed_in("alice").await;
    let gateway_token = async |from: &Caller| {
        let issued = install.issue_gateway_token(from, Some(gate("chat")), None).await.unwrap();
        issued.secret.expose_secret().to_owned()
    };
    let earn = async |from: &str| gateway_token(&install.caller(from).await).await;
    let pair = install.issue_access_tokens(&alice, None, None).await.unwrap();
    let access = pair.access.secret.expose_secret();
    let session = install.gate_session(access, "chat", None).await;
    let earned = [earn(&earn(access).await).await, earn(&session).await, session];
    let unrelated = gateway_token(&alice).await;

    install.revoke_presented(access, &client(1)).await.unwrap();
    for credential in &earned {
        assert!(!install.opens("chat", credential).await);
    }
    assert!(install.opens("chat", &unrelated).await);
    install.refresh(pair.refresh.secret.expose_secret(), None, &client(1)).await.unwrap();
}

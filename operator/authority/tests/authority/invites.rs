use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;

/// An invite to `acme` as an admin, for a day. Gives its name and code.
async fn invite(install: &Install, max_uses: Option<u32>) -> (String, String) {
    let (olive, resources) = (install.signed_in("olive").await, &*install.resources);
    install.apply_community(&Community { id: "id".into(), name: "acme".into(), display_name: None }).await.unwrap();
    let new = NewInvite { community: "acme".into(), role: Role::Admin, max_uses, ttl: Some(DAY) };
    let name = install.add_invite(resources, &olive, new).await.unwrap();
    let link = install.invite_link(resources, &olive, &name).await.unwrap().unwrap();
    (name, link.expose_secret().strip_prefix("http://localhost:8080/invite/").unwrap().to_owned())
}

async fn accept(install: &Install, member: &str, code: &str) -> Result<(), InvitePhase> {
    match install.accept_invite(&*install.resources, &install.signed_in(member).await, code).await {
        Err(Error::InviteClosed(phase)) => Err(phase),
        other => other.map(drop).map_err(|error| panic!("{error}")),
    }
}

fn with_invite(code: &str) -> SignInIntent {
    SignInIntent { invite: Some(code.into()), ..Default::default() }
}

#[wicket_timeout::test]
async fn a_new_account_becomes_a_plain_member_with_the_invites_role_in_its_community() {
    let (install, mock) = Install::with_provider(ProviderKind::GitHub).await;
    let (_, code) = invite(&install, None).await;
    mock.add("2", "bob", &[]);
    install.call_back(&install.authorize(&mock, "2", with_invite(&code)).await).await.unwrap().unwrap();
    let bob = install.member_for(&mock, "2").await;
    assert_eq!(
        (bob.role, &bob.communities),
        (Role::Member, &vec![Membership { name: "acme".into(), role: Role::Admin }])
    );
    assert_eq!(install.audited("invite.accepted").await[0].actor.as_deref(), Some("bob"));
}

#[wicket_timeout::test]
async fn used_up_expired_and_revoked_each_say_so_but_let_a_member_pass() {
    let install = Install::new().await;
    let ((_, single), (_, expiring), (name, revoked)) =
        (invite(&install, Some(1)).await, invite(&install, None).await, invite(&install, None).await);
    accept(&install, "alice", &single).await.unwrap();
    assert_eq!(accept(&install, "olive", &single).await, Err(InvitePhase::UsedUp));
    install.remove_invite(&*install.resources, &install.signed_in("olive").await, &name).await.unwrap();
    assert_eq!(accept(&install, "olive", &revoked).await, Err(InvitePhase::Revoked));

    accept(&install, "alice", &expiring).await.unwrap();
    assert_eq!(install.invite(&expiring).await.unwrap().0.uses, 0);
    install.clock().advance(DAY);
    assert_eq!(accept(&install, "olive", &expiring).await, Err(InvitePhase::Expired));
    accept(&install, "alice", &single).await.unwrap();
    assert_refused!(install.invite("guessed").await, NotFound);
}

#[wicket_timeout::test]
async fn the_last_use_goes_to_exactly_one_of_those_who_race_on_two_replicas() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let ((_, code), replica, mut callbacks) = (invite(&install, Some(1)).await, install.replica().await, Vec::new());
    for subject in ["2", "3", "4", "5"] {
        mock.add(subject, &format!("racer-{subject}"), &[]);
        callbacks.push(install.authorize(&mock, subject, with_invite(&code)).await);
    }
    let racers = callbacks.iter().zip([&install, &replica].repeat(2)).map(|(callback, at)| at.call_back(callback));
    let outcomes = futures_util::future::join_all(racers).await;
    assert_eq!(outcomes.iter().filter(|it| matches!(it, Err(Error::InviteClosed(InvitePhase::UsedUp)))).count(), 3);
    assert_eq!(install.database.number("SELECT COUNT(*) FROM members WHERE name LIKE 'racer%'").await, 1);
}

#[wicket_timeout::test]
async fn a_lost_secret_gets_a_new_link_that_ends_the_old_and_keeps_the_count() {
    let install = Install::new().await;
    let (name, old) = invite(&install, Some(2)).await;
    accept(&install, "alice", &old).await.unwrap();
    install.resources.put_secret(&format!("{name}-invite"), "link", &"".into()).await.unwrap();
    install.resources.patch(ResourceKind::Invite, &name, json!({}), &Actor::SYSTEM).await.unwrap();
    assert_eq!(accept(&install, "olive", &old).await, Err(InvitePhase::Revoked));
    let listed = install.invites(&install.signed_in("olive").await).await.unwrap();
    assert_eq!(Vec::from_iter(listed.iter().map(|invite| (invite.phase, invite.uses))), [(InvitePhase::Open, 1)]);
}

#[wicket_timeout::test]
async fn a_restore_renews_neither_the_uses_nor_the_time_and_a_later_edit_still_counts() {
    let install = Install::new().await;
    let (_, code) = invite(&install, Some(1)).await;
    accept(&install, "alice", &code).await.unwrap();
    let original = install.invite(&code).await.unwrap().0.declared;
    let later_by = |time| original.expires_at.map(|expiry| expiry + time);
    let restored = InviteDeclaration { uid: "restored".into(), expires_at: later_by(9 * DAY), ..original.clone() };
    let state = |status: InviteStatus| (status.phase, status.uses, status.expires_at);

    install.retain_invites(&[]).await.unwrap();
    let kept = install.keep_restored_invite(&restored).await.unwrap().unwrap();
    assert_eq!(state(kept), (InvitePhase::UsedUp, 1, original.expires_at));
    for _ in 0..2 {
        let with_new_link = install.apply_invite(&restored, None).await.unwrap();
        assert_eq!(state(with_new_link), (InvitePhase::UsedUp, 1, original.expires_at));
    }
    assert!(install.keep_restored_invite(&restored).await.unwrap().is_none());

    let edited = InviteDeclaration { max_uses: Some(2), expires_at: later_by(10 * DAY), ..restored };
    assert_eq!(state(install.apply_invite(&edited, None).await.unwrap()), (InvitePhase::Open, 1, edited.expires_at));

    let from_before_any_ttl = InviteDeclaration { uid: "older".into(), expires_at: None, ..edited.clone() };
    for _ in 0..2 {
        assert_eq!(install.apply_invite(&from_before_any_ttl, None).await.unwrap().expires_at, edited.expires_at);
    }
    assert!(!install.is_invite_deleted(&edited.name).await.unwrap(), "its links were only replaced");
    install.delete_invite(&edited.name).await.unwrap();
    assert!(install.is_invite_deleted(&edited.name).await.unwrap());
}

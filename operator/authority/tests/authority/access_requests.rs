//! Access for a while: what a request gives, and each way in which it gives nothing.

use std::collections::HashSet;
use std::time::Duration;

use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::{Event, RefusedPage};
use wicket_link::{GateRules, Role, Route};

use crate::access_tokens::verified;

fn named(names: &[&str]) -> MemberSelector {
    MemberSelector { members: Some(names.iter().map(|name| (*name).into()).collect()), ..Default::default() }
}

/// `alice` may be in `prod` for up to four hours, if `olive` approves.
pub fn policy() -> AccessPolicy {
    let (eligible, approvers) = (named(&["alice"]), named(&["olive", "alice"]));
    AccessPolicy { name: "prod".into(), group: "prod".into(), eligible, approvers, max_duration: 4 * HOUR }
}

pub fn asked(duration: Duration) -> RequestedGroup {
    RequestedGroup { member: "alice".into(), policy: "prod".into(), duration, reason: "Incident 42".into() }
}

pub fn pending(name: &str, duration: Duration) -> AccessRequestDeclaration {
    AccessRequestDeclaration {
        name: name.into(),
        uid: "1".into(),
        asked: asked(duration),
        requested_by: "alice".into(),
        says_approved: None,
        decided: None,
        has_finished: false,
    }
}

pub fn approved(install: &Install, name: &str, duration: Duration) -> AccessRequestDeclaration {
    let decided = Some(("olive".into(), install.clock().now()));
    AccessRequestDeclaration { says_approved: Some(true), decided, ..pending(name, duration) }
}

/// With alice's token.
async fn with_policy() -> (Install, String) {
    let install = Install::new().await;
    install.apply_access_policy(&policy()).await.unwrap();
    let token = install.token("alice", Terms::default()).await;
    (install, token)
}

async fn has_group(install: &Install, credential: &str) -> bool {
    install.grant("chat", credential).await.member.groups.contains(&"prod".to_owned())
}

#[wicket_timeout::test]
async fn an_approved_request_gives_its_group_until_its_time_and_the_audit_log_tells_it_all() {
    let (install, token) = with_policy().await;
    let (resources, alice, olive) =
        (&*install.resources, install.signed_in("alice").await, install.signed_in("olive").await);
    let request = install.request_access(resources, &alice, asked(HOUR)).await.unwrap();
    assert!(!has_group(&install, &token).await);
    assert_refused!(install.request_access(resources, &alice, asked(HOUR)).await, Conflict);
    assert_refused!(install.decide_access_request(resources, &alice, (&request.name, None), true).await, Forbidden);
    let replaced = (request.name.as_str(), Some("another"));
    assert_refused!(install.decide_access_request(resources, &olive, replaced, true).await, Conflict);

    install.clock().advance(10 * MINUTE);
    let active = install.decide_access_request(resources, &olive, (&request.name, None), true).await.unwrap().request;
    let ends_at = active.decided_at.unwrap() + HOUR;
    assert_eq!(install.grant("chat", &token).await.expires_at, Some(ends_at.as_second().unsigned_abs()));
    install.clock().advance(59 * MINUTE);
    assert!(has_group(&install, &token).await);
    // Nothing has looked at the request since.
    install.clock().advance(MINUTE);
    assert!(!has_group(&install, &token).await);
    assert_eq!(install.grant("chat", &token).await.expires_at, None);

    install.clock().advance(HOUR);
    install.delete_access_request(&request.name, None).await.unwrap();
    let records = install.audited("access_request").await;
    let told: Vec<_> = records.iter().map(|record| (&*record.action, record.actor.as_deref().unwrap())).collect();
    assert_eq!(told[..2], [("access_request.created", "alice"), ("access_request.approved", "olive")]);
    assert_eq!((told.len(), &*records[0].metadata["reason"]), (3, "Incident 42"));
    assert_eq!(records[2].metadata["endedAt"], ends_at.to_string());
}

#[wicket_timeout::test]
async fn a_request_that_should_not_count_gives_nothing_and_says_why() {
    let (install, token) = with_policy().await;
    let (good, now) = (approved(&install, "r", HOUR), install.clock().now());
    let by = |name: &str| AccessRequestDeclaration { decided: Some((name.into(), now)), ..good.clone() };
    let asking = |asked| AccessRequestDeclaration { asked, ..good.clone() };
    let cases = [
        (pending("r", HOUR), None),
        (AccessRequestDeclaration { decided: None, ..good.clone() }, None),
        (AccessRequestDeclaration { says_approved: Some(false), ..good.clone() }, Some(AccessRefusal::Denied)),
        (asking(asked(5 * HOUR)), Some(AccessRefusal::TooLong)),
        (asking(RequestedGroup { policy: "other".into(), ..asked(HOUR) }), Some(AccessRefusal::NoPolicy)),
        (asking(RequestedGroup { member: "nobody".into(), ..asked(HOUR) }), Some(AccessRefusal::NoMember)),
        (asking(RequestedGroup { member: "bob".into(), ..asked(HOUR) }), Some(AccessRefusal::Ineligible)),
        (by("alice"), Some(AccessRefusal::SelfApproved)),
        (by("oidc:Alice@Example.com"), Some(AccessRefusal::SelfApproved)),
        (AccessRequestDeclaration { requested_by: "admin".into(), ..by("admin") }, Some(AccessRefusal::SelfApproved)),
    ];
    install.declare(&member("bob", Role::Member)).await;
    for (declared, expected) in cases {
        let (request, obstacle) = install.apply_access_request(&declared).await.unwrap();
        assert_eq!(obstacle, expected, "{declared:?}");
        assert!(request.phase != AccessPhase::Active && !has_group(&install, &token).await, "{declared:?}");
        install.delete_access_request("r", None).await.unwrap();
    }
}

#[wicket_timeout::test]
async fn the_group_ends_early_for_good_and_sidecars_are_told() {
    for cause in 0..8 {
        let (install, token) = with_policy().await;
        let declared = approved(&install, "r", HOUR);
        install.apply_access_request(&declared).await.unwrap();
        assert!(has_group(&install, &token).await);
        install.serve();
        let (mut sidecar, _) = Sidecar::link(&install, None).await;
        let changed = async |policy| install.apply_access_policy(&policy).await.unwrap();
        match cause {
            0 => install.delete_access_policy("prod").await.unwrap(),
            1 => install.retain_access_policies(&HashSet::new()).await.unwrap(),
            2 => changed(AccessPolicy { eligible: named(&["bob"]), ..policy() }).await,
            3 => changed(AccessPolicy { max_duration: MINUTE, ..policy() }).await,
            4 => changed(AccessPolicy { group: "root".into(), ..policy() }).await,
            5 => drop(install.end_access_request(&install.signed_in("alice").await, "r").await.unwrap()),
            6 => {
                install.edit("alice", |alice| alice.suspended = true).await;
                install.edit("alice", |alice| alice.suspended = false).await;
            }
            _ => install.delete_access_request("r", Some("1")).await.unwrap(),
        }
        assert!(sidecar.next_events().await.contains(&Event::Changed { member: "id-alice".into() }), "{cause}");
        changed(policy()).await;
        if cause < 7 {
            assert_eq!(install.apply_access_request(&declared).await.unwrap().0.phase, AccessPhase::Ended, "{cause}");
        }
        let token = install.token("alice", Terms::default()).await;
        assert_eq!(install.grant("chat", &token).await.member.groups, [""; 0], "{cause}");
    }
}

#[wicket_timeout::test]
async fn neither_a_restart_nor_a_restore_renews_it() {
    let (install, token) = with_policy().await;
    let (declared, before) = (approved(&install, "r", HOUR), install.contents().await);
    let ends_at = install.apply_access_request(&declared).await.unwrap().0.expires_at;
    install.clock().advance(30 * MINUTE);
    assert_eq!(install.apply_access_request(&declared).await.unwrap().0.expires_at, ends_at);
    // A restored resource has another uid, for which its decision is not signed.
    let copy = AccessRequestDeclaration { uid: "2".into(), decided: None, ..declared.clone() };
    assert_eq!(install.apply_access_request(&copy).await.unwrap().0.expires_at, ends_at);

    for (declared, passed, gives) in [
        (declared.clone(), 30 * MINUTE, true),
        (declared.clone(), HOUR, false),
        (copy, MINUTE, false),
        (AccessRequestDeclaration { has_finished: true, ..declared }, MINUTE, false),
    ] {
        let database = Database::new().await;
        Authority::new(&database.url, Settings::default()).unwrap().restore(before.as_bytes(), false).await.unwrap();
        let restored = Install::on(database.into(), Settings::default()).await;
        restored.clock().advance(passed);
        let (request, _) = restored.apply_access_request(&declared).await.unwrap();
        assert_eq!(has_group(&restored, &token).await, gives, "{request:?}");
        assert!(!gives || request.expires_at == ends_at);
    }
}

#[wicket_timeout::test]
async fn nothing_made_during_the_hour_keeps_the_group() {
    let (install, _) = with_policy().await;
    let asserting = GateRules { assertion_header: Some("X-Assertion".into()), ..rules("chat") };
    install.apply_gate(&gate("chat"), Ok(asserting)).await.unwrap();
    let in_prod = MemberSelector { groups: Some(vec!["prod".into()]), ..Default::default() };
    let further = AccessPolicy { name: "root".into(), group: "root".into(), eligible: in_prod, ..policy() };
    install.apply_access_policy(&further).await.unwrap();
    let (request, _) = install.apply_access_request(&approved(&install, "r", 2 * MINUTE)).await.unwrap();

    let session = install.session("alice").await;
    let alice = install.caller(&session).await;
    let access = install.issue_access_tokens(&alice, Some(gate("chat")), None).await.unwrap().access.secret;
    let gateway = install.issue_gateway_token(&alice, Some(gate("chat")), None).await.unwrap().secret;
    let (token, at_gate) =
        (install.token("alice", Terms::default()).await, install.gate_session(&session, "chat", None).await);
    assert!(!verified(&install, access.expose_secret(), "chat/chat").await.to_string().contains("prod"));
    let headers = install.grant("chat", &token).await.headers;
    let assertion = &headers.iter().find(|(name, _)| name.eq_ignore_ascii_case("x-assertion")).unwrap().1;
    let claims = jsonwebtoken::dangerous::insecure_decode::<serde_json::Value>(assertion).unwrap().claims;
    assert_eq!(claims["exp"], request.due_at().as_second());
    assert_eq!(install.requestable_policies(&alice, None).await.unwrap(), [policy()]);

    for expected in [true, false] {
        for made in [access.expose_secret(), gateway.expose_secret(), &token, &at_gate] {
            assert_eq!(has_group(&install, made).await, expected);
        }
        install.clock().advance(2 * MINUTE);
    }
}

#[wicket_timeout::test]
async fn a_request_lapses_after_a_day_and_a_later_member_of_its_name_inherits_nothing() {
    let (install, _) = with_policy().await;
    install.apply_access_request(&pending("late", HOUR)).await.unwrap();
    install.clock().advance(DAY + MINUTE);
    let (_, obstacle) = install.apply_access_request(&approved(&install, "late", HOUR)).await.unwrap();
    assert_eq!(obstacle, Some(AccessRefusal::Undecided));

    install.apply_access_request(&pending("r", HOUR)).await.unwrap();
    install.declare(&MemberDeclaration { id: "another".into(), ..member("alice", Role::Member) }).await;
    let (_, obstacle) = install.apply_access_request(&approved(&install, "r", HOUR)).await.unwrap();
    assert_eq!(obstacle, Some(AccessRefusal::NoMember));
}

#[wicket_timeout::test]
async fn access_is_offered_only_where_a_policy_would_open_the_page() {
    let (install, _) = with_policy().await;
    let route = |path: &str, group: &str| Route { path: path.into(), groups: vec![group.into()], ..Route::default() };
    let routes = vec![route("/prod/**", "prod"), route("/root/**", "root")];
    install.apply_gate(&gate("chat"), Ok(GateRules { routes, ..rules("chat") })).await.unwrap();
    for (name, path, expected) in
        [("alice", "/prod/a", true), ("alice", "/root/a", false), ("alice", "/", false), ("olive", "/prod/a", false)]
    {
        let session = install.gate_session(&install.session(name).await, "chat", None).await;
        let page = RefusedPage { digest: digest_of(&session), path: path.into() };
        assert_eq!(install.may_request_access(&gate("chat"), &page).await.unwrap(), expected, "{name} {path}");
        assert!(!install.may_request_access(&gate("wiki"), &page).await.unwrap());
    }
}

#[wicket_timeout::test]
async fn only_its_member_its_approvers_and_managers_see_a_request_and_only_approvers_decide() {
    let (install, token) = with_policy().await;
    install.apply_access_policy(&AccessPolicy { approvers: named(&["lead"]), ..policy() }).await.unwrap();
    for name in ["lead", "bob"] {
        install.declare(&member(name, Role::Member)).await;
    }
    let (resources, bob) = (&*install.resources, install.signed_in("bob").await);
    assert_refused!(install.request_access(resources, &bob, asked(HOUR)).await, Forbidden);
    let name = install.request_access(resources, &install.caller(&token).await, asked(HOUR)).await.unwrap().name;
    let decide = async |caller: Caller| install.decide_access_request(resources, &caller, (&name, None), true).await;

    assert!(install.visible_access_requests(&bob).await.unwrap().is_empty());
    assert_refused!(install.end_access_request(&bob, &name).await, NotFound);
    assert_refused!(decide(bob).await, NotFound);
    assert_refused!(decide(install.signed_in("olive").await).await, Forbidden);
    assert_refused!(decide(install.caller(&install.token("lead", scoped(&["read"])).await).await).await, Forbidden);
    assert!(!has_group(&install, &token).await);
    decide(install.signed_in("lead").await).await.unwrap();
    assert!(has_group(&install, &token).await);
}

#[wicket_timeout::test]
async fn of_requests_made_at_once_one_waits_and_a_reason_is_one_visible_line() {
    let (install, _) = with_policy().await;
    let alice = install.signed_in("alice").await;
    let ask = async |reason: &str| {
        install
            .request_access(&*install.resources, &alice, RequestedGroup { reason: reason.into(), ..asked(HOUR) })
            .await
    };
    for reason in ["", " \u{200b}", "a\nb", "a\u{2028}b", "a\u{202e}b"] {
        assert_refused!(ask(reason).await, Invalid);
    }
    let outcomes = futures_util::future::join_all(["障害"; 5].map(&ask)).await;
    assert_eq!(outcomes.iter().flatten().count(), 1);
    assert_eq!(install.pending_access_requests(&alice).await.unwrap().len(), 1);
}

use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

fn asking(member: &str, scopes: &[&str]) -> RequestedAccess {
    RequestedAccess {
        member: Some(member.into()),
        terms: scoped(scopes),
        secret_name: Some("token".into()),
        create_member: None,
    }
}

async fn needs_a_pin(install: &Install, asked: &RequestedAccess) -> bool {
    install.replaces_a_narrower_request("chat/build", "next", asked).await.unwrap()
}

async fn apply(install: &Install, uid: &str, asked: &RequestedAccess, decision: Decision) {
    let (request, terms) = ("chat/build".to_owned(), asked.terms.clone());
    let declared = EnrollmentDeclaration { request, uid: uid.into(), by_hand: true, label: None, terms, decision };
    install.apply_enrollment(&declared).await.unwrap();
    install.record_requested_access("chat/build", uid, asked).await.unwrap();
}

#[wicket_timeout::test]
async fn a_name_that_returns_with_more_is_noticed_for_an_hour_however_often_it_returns() {
    let (install, seen) = (Install::new().await, asking("alice", &["read"]));
    assert!(!needs_a_pin(&install, &seen).await);
    install.record_withdrawn_request("chat/build", "1", &seen).await.unwrap();
    for wider in [
        asking("olive", &["read"]),
        asking("alice", &["read", "write"]),
        RequestedAccess { create_member: Some(wicket_link::Role::Owner), ..seen.clone() },
        RequestedAccess { secret_name: Some("other".into()), ..seen.clone() },
    ] {
        assert!(needs_a_pin(&install, &wider).await, "{wider:?}");
    }
    assert!(!needs_a_pin(&install, &seen).await && !needs_a_pin(&install, &asking("alice", &[])).await);

    let wider = asking("olive", &["admin"]);
    install.record_withdrawn_request("chat/build", "2", &wider).await.unwrap();
    assert!(needs_a_pin(&install, &wider).await);
    assert!(!install.replaces_a_narrower_request("wiki/build", "3", &wider).await.unwrap());
    install.clock().advance(HOUR + MINUTE);
    assert!(!needs_a_pin(&install, &wider).await);
}

#[wicket_timeout::test]
async fn a_deletion_that_was_not_seen_counts_too_unless_the_request_was_decided_long_ago() {
    let (install, wider) = (Install::new().await, asking("olive", &["admin"]));
    apply(&install, "0", &asking("alice", &[]), Decision::Denied { by: "someone".into() }).await;
    assert!(needs_a_pin(&install, &wider).await);
    install.clock().advance(HOUR + MINUTE);
    assert!(!needs_a_pin(&install, &wider).await);
    apply(&install, "1", &asking("alice", &[]), Decision::Pending).await;
    assert!(needs_a_pin(&install, &wider).await);
    apply(&install, "next", &wider, Decision::Pending).await;
    assert!(needs_a_pin(&install, &wider).await);
}

#[wicket_timeout::test]
async fn a_request_for_a_new_member_does_not_cover_an_existing_one() {
    let (install, existing) = (Install::new().await, asking("olive", &["admin"]));
    let new = RequestedAccess { create_member: Some(wicket_link::Role::Member), ..existing.clone() };
    install.record_withdrawn_request("chat/build", "1", &new).await.unwrap();
    assert!(needs_a_pin(&install, &existing).await && !needs_a_pin(&install, &new).await);
}

#[wicket_timeout::test]
async fn the_portal_approves_only_the_request_that_it_read() {
    let install = Install::new().await;
    let (resources, olive) = (&*install.resources, install.signed_in("olive").await);
    let code = install.start_enrollment(resources, None, vec![], &client(1)).await.unwrap().user_code;
    let (typed, approval) = (code.to_string(), Approval { member: "alice".into(), ..Default::default() });
    let approve = |uid| install.approve_enrollment_by_uid(resources, &olive, &typed, uid, approval.clone());
    assert_refused!(approve(Some("another")).await, Conflict);

    let original = resources.get(ResourceKind::EnrollmentRequest, &code.resource_name()).await.unwrap().unwrap();
    let successor = Resource { uid: "another".into(), spec: json!({"secretName": "stolen"}), ..original.clone() };
    resources.insert(ResourceKind::EnrollmentRequest, successor);
    assert_refused!(approve(None).await, Conflict);
    resources.insert(ResourceKind::EnrollmentRequest, original.clone());
    assert_eq!(approve(Some(&original.uid)).await.unwrap().phase, Phase::Approved);
}

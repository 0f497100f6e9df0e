use std::time::Duration;

use futures_util::future::join_all;
use proptest::prelude::*;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;

struct Device {
    secret: String,
    code: String,
}

async fn try_start(install: &Install, host: u8) -> Result<Device> {
    let scopes = vec!["read".into(), "write".into()];
    let started = install.start_enrollment(&*install.resources, Some("build-vm".into()), scopes, &client(host)).await?;
    Ok(Device { secret: started.device_code.expose_secret().into(), code: started.user_code.to_string() })
}

async fn start(install: &Install) -> Device {
    try_start(install, 1).await.unwrap()
}

async fn poll(install: &Install, device: &Device) -> Poll {
    install.poll_enrollment(&device.secret, &client(1)).await.unwrap()
}

fn as_member(name: &str) -> Approval {
    Approval { member: name.into(), ..Default::default() }
}

async fn approve(install: &Install, by: &Caller, device: &Device, approval: Approval) -> Result<Enrollment> {
    install.approve_enrollment(&*install.resources, by, &device.code, approval).await
}

#[wicket_timeout::test]
async fn of_racing_polls_on_two_replicas_exactly_one_gets_the_token() {
    let install = Install::new().await;
    let (device, replica) = (start(&install).await, install.replica().await);
    let narrowed = Approval { scopes: Some(vec!["read".into()]), gates: vec![gate("chat")], ..as_member("alice") };
    approve(&install, &install.signed_in("olive").await, &device, narrowed).await.unwrap();

    let answers = join_all([&install, &replica].repeat(8).into_iter().map(|either| poll(either, &device))).await;
    assert_eq!(answers.iter().filter(|answer| matches!(answer, Poll::Expired)).count(), 15);
    let token =
        answers.iter().find_map(|answer| if let Poll::Issued(token) = answer { Some(token) } else { None }).unwrap();
    assert_eq!(
        (token.credential.label.as_deref(), token.credential.creator.as_deref()),
        (Some("build-vm"), Some("olive"))
    );
    assert!(!install.grant("chat", token.secret.expose_secret()).await.scopes.holds("write"));
    assert!(!install.opens("wiki", token.secret.expose_secret()).await);

    let request = format!("wicket/{}", device.code.to_lowercase());
    install.delete_enrollment(&request, &format!("uid-id-{}", device.code.to_lowercase())).await.unwrap();
    assert!(install.opens("chat", token.secret.expose_secret()).await);
    let story: Vec<String> = install.audited("enrollment").await.into_iter().map(|record| record.action).collect();
    assert_eq!(story, ["enrollment.requested", "enrollment.approved", "enrollment.issued", "enrollment.deleted"]);
}

#[wicket_timeout::test]
async fn jitter_is_tolerated_and_a_refused_poll_does_not_move_the_window() {
    let install = Install::new().await;
    let device = start(&install).await;
    assert!(matches!(poll(&install, &device).await, Poll::Pending));
    for gap in [4500, 5500, 4000] {
        install.clock().advance(Duration::from_millis(gap));
        assert!(matches!(poll(&install, &device).await, Poll::Pending));
    }
    let last_poll = "SELECT polled_at FROM enrollments";
    // Later than any pause of this test could reach.
    install.database.execute("UPDATE enrollments SET polled_at = polled_at + 100000").await;
    let before = install.database.number(last_poll).await;
    assert!(matches!(poll(&install, &device).await, Poll::SlowDown));
    assert_eq!(install.database.number(last_poll).await, before);
}

#[wicket_timeout::test]
async fn each_style_of_client_authentication_has_an_interval_of_its_own() {
    let install = Install::new().await;
    let device = install.start_enrollment(&*install.resources, None, vec![], &client(1)).await.unwrap();
    let poll = async |style| {
        install.poll_enrollment_in_style(device.device_code.expose_secret(), style, &client(1)).await.unwrap()
    };
    for (style, column) in [(ClientAuthStyle::Basic, "basic_polled_at"), (ClientAuthStyle::InBody, "polled_at")] {
        assert!(matches!(poll(style).await, Poll::Pending));
        install.database.execute(&format!("UPDATE enrollments SET {column} = {column} + 100000")).await;
        assert!(matches!(poll(style).await, Poll::SlowDown));
    }
}

#[wicket_timeout::test]
async fn a_withdrawn_request_gives_no_token_even_if_it_was_approved_just_before() {
    let install = Install::new().await;
    let (resources, olive) = (&*install.resources, install.signed_in("olive").await);
    let device = install.start_enrollment(resources, None, vec![], &client(1)).await.unwrap();
    let approval = Approval { member: "olive".into(), ..Approval::default() };
    install.approve_enrollment(resources, &olive, &device.user_code.to_string(), approval).await.unwrap();
    let code = device.device_code.expose_secret();
    for given in ["unknown", code, code] {
        install.withdraw_enrollment(resources, given, &client(1)).await.unwrap();
    }
    assert!(matches!(install.poll_enrollment(code, &client(1)).await.unwrap(), Poll::Expired));
    assert_eq!(install.audited("enrollment.withdrawn").await.len(), 1);
}

#[wicket_timeout::test]
async fn a_request_ends_by_denial_expiry_or_the_loss_of_its_member() {
    let install = Install::new().await;
    let olive = install.signed_in("olive").await;
    let [denied, orphaned, uncollected, ignored] =
        [start(&install).await, start(&install).await, start(&install).await, start(&install).await];
    install.reject_enrollment(&*install.resources, &olive, &denied.code).await.unwrap();
    assert!(matches!(poll(&install, &denied).await, Poll::Denied));
    assert_refused!(approve(&install, &olive, &denied, as_member("alice")).await, Conflict);

    approve(&install, &olive, &orphaned, as_member("alice")).await.unwrap();
    install.delete_member("alice", "uid-id-alice").await.unwrap();
    install.declare(&member("alice", Role::Member)).await;
    assert!(matches!(poll(&install, &orphaned).await, Poll::Denied));

    approve(&install, &olive, &uncollected, as_member("olive")).await.unwrap();
    assert_eq!(install.pending_enrollments(&olive).await.unwrap().len(), 1);
    install.clock().advance(5 * MINUTE);
    assert!(matches!(poll(&install, &uncollected).await, Poll::Expired));
    assert_refused!(approve(&install, &olive, &ignored, as_member("olive")).await, Conflict);
    install.prune().await.unwrap();
    assert_eq!(install.audited("enrollment.expired").await.len(), 2);
}

#[wicket_timeout::test]
async fn an_approver_needs_the_right_and_hands_out_no_more_than_they_have() {
    let install = Install::new().await;
    install.declare(&member("adam", Role::Admin)).await;
    let (device, adam) = (start(&install).await, install.signed_in("adam").await);
    let creating = |role| Approval { create_member: Some(role), ..as_member("robot") };

    assert_refused!(install.authenticate(&device.secret, client(1)).await, Unauthenticated);
    assert_refused!(approve(&install, &install.signed_in("alice").await, &device, as_member("alice")).await, Forbidden);
    let seen_by_an_application = install.caller(&install.token("adam", Terms::default()).await).await;
    assert_refused!(approve(&install, &seen_by_an_application, &device, as_member("alice")).await, Forbidden);
    assert_refused!(approve(&install, &adam, &device, as_member("olive")).await, Forbidden);
    assert_refused!(approve(&install, &adam, &device, creating(Role::Owner)).await, Forbidden);
    assert_refused!(approve(&install, &adam, &device, as_member("robot")).await, NotFound);
    let widened = Approval { scopes: Some(vec!["admin".into()]), ..as_member("adam") };
    assert_refused!(approve(&install, &adam, &device, widened).await, Invalid);

    approve(&install, &adam, &device, creating(Role::Member)).await.unwrap();
    assert!(matches!(poll(&install, &device).await, Poll::Issued(token) if token.credential.member_id == "id-robot"));
}

#[wicket_timeout::test]
async fn settings_allow_or_forbid_approving_ones_own_device() {
    let install = Install::with(Settings { self_approval: true, ..Default::default() }).await;
    let (device, alice) = (start(&install).await, install.signed_in("alice").await);
    assert_refused!(approve(&install, &alice, &device, as_member("olive")).await, Forbidden);
    assert_refused!(install.pending_enrollments(&alice).await, Forbidden);
    approve(&install, &alice, &device, as_member("alice")).await.unwrap();

    let install = Install::with(Settings { self_approval: true, separate_approver: true, ..Default::default() }).await;
    let (device, olive) = (start(&install).await, install.signed_in("olive").await);
    assert_refused!(approve(&install, &install.signed_in("alice").await, &device, as_member("alice")).await, Forbidden);
    assert_refused!(approve(&install, &olive, &device, as_member("olive")).await, Forbidden);
    approve(&install, &olive, &device, as_member("alice")).await.unwrap();
}

#[wicket_timeout::test]
async fn requests_and_wrong_codes_are_limited() {
    let install = Install::with(Settings { max_pending_enrollments: 11, ..Default::default() }).await;
    for _ in 0..10 {
        start(&install).await;
    }
    assert_refused!(try_start(&install, 1).await, RateLimited);
    let device = try_start(&install, 2).await.unwrap();
    assert_refused!(try_start(&install, 3).await, RateLimited);
    assert_eq!(install.resources.list(ResourceKind::EnrollmentRequest).await.unwrap().len(), 11);

    let olive = install.signed_in("olive").await;
    for _ in 0..10 {
        assert_refused!(install.pending_enrollment(&olive, "0000-0000").await, NotFound);
    }
    assert_refused!(install.pending_enrollment(&olive, &device.code).await, RateLimited);
    install.clock().advance(5 * MINUTE);
    try_start(&install, 3).await.unwrap();
}

#[wicket_timeout::test]
async fn a_request_by_hand_is_delivered_once_and_its_token_lasts_as_long_as_it_does() {
    let install = Install::new().await;
    let mut declared = EnrollmentDeclaration {
        request: "chat/build".into(),
        uid: "1".into(),
        by_hand: true,
        label: None,
        terms: scoped(&["read"]),
        decision: Decision::Pending,
    };
    let step = async |in_secret: Option<&str>| match install
        .deliver_enrollment_token("chat/build", in_secret.map(Into::into).as_ref())
        .await
        .unwrap()
    {
        Delivery::Write(token) => Some(token.expose_secret().to_owned()),
        Delivery::Current { .. } => None,
    };
    install.apply_enrollment(&declared).await.unwrap();
    assert_eq!(step(None).await, None);
    declared.decision = Decision::Approved { member: "alice".into(), by: "kubernetes-admin".into() };
    install.apply_enrollment(&declared).await.unwrap();

    let (lost_in_a_crash, token) = (step(None).await.unwrap(), step(None).await.unwrap());
    assert_eq!((step(Some(&token)).await, step(None).await), (None, None));
    assert_eq!(install.apply_enrollment(&declared).await.unwrap().phase, Phase::Issued);
    assert!(install.opens("chat", &token).await && !install.opens("chat", &lost_in_a_crash).await);
    assert_eq!(install.audited("token.created").await.len(), 1);

    install.retain_enrollments(&[]).await.unwrap();
    assert!(!install.opens("chat", &token).await);
    install.apply_enrollment(&declared).await.unwrap();
    assert!(install.opens("chat", &token).await);
    install.delete_enrollment("chat/build", "1").await.unwrap();
    assert!(!install.opens("chat", &token).await);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_code_is_read_however_it_is_typed(code in "[0-9A-HJKMNP-TV-Z]{4}-[0-9A-HJKMNP-TV-Z]{4}", one in "[IiLl1]", dash in "-| |") {
        let typed = format!(" {} \n", code.to_lowercase().replace('0', "O").replace('1', &one).replace('-', &dash));
        prop_assert_eq!(typed.parse::<UserCode>().unwrap().to_string(), code);
    }

    #[test]
    fn only_eight_symbols_are_a_code(typed in "[0-9A-Zuü -]{0,12}") {
        let symbols = typed.replace([' ', '-'], "");
        prop_assert_eq!(typed.parse::<UserCode>().is_ok(), symbols.len() == 8 && !symbols.contains(['u', 'U', 'ü']));
    }
}

#[wicket_timeout::test]
async fn a_restored_request_keeps_its_token_only_with_the_same_terms_and_decision() {
    let changes: [fn(&mut EnrollmentDeclaration, &mut RequestedAccess); 8] = [
        |_, _| {},
        |claimed, _| claimed.terms.scopes.push("write".into()),
        |claimed, _| claimed.terms.gates.push(gate("chat")),
        |claimed, _| claimed.terms.community = Some("acme".into()),
        |claimed, _| claimed.label = Some("another".into()),
        |claimed, _| claimed.decision = Decision::Pending,
        |claimed, _| claimed.decision = Decision::Approved { member: "olive".into(), by: String::new() },
        |_, asked| asked.secret_name = Some("another".into()),
    ];
    for (index, change) in changes.into_iter().enumerate() {
        let install = Install::new().await;
        let mut claimed = EnrollmentDeclaration {
            request: "chat/build".into(),
            uid: "1".into(),
            by_hand: true,
            label: None,
            terms: scoped(&["read"]),
            decision: Decision::Approved { member: "alice".into(), by: "admin".into() },
        };
        let mut asked = RequestedAccess { secret_name: Some("build".into()), ..RequestedAccess::default() };
        install.apply_enrollment(&claimed).await.unwrap();
        install.record_requested_access("chat/build", "1", &asked).await.unwrap();
        let Delivery::Write(token) = install.deliver_enrollment_token("chat/build", None).await.unwrap() else {
            panic!("no token was made");
        };
        install.deliver_enrollment_token("chat/build", Some(&token)).await.unwrap();
        install.retain_enrollments(&[]).await.unwrap();

        claimed.uid = "2".into();
        change(&mut claimed, &mut asked);
        install.adopt_restored_enrollment(&claimed, &asked).await.unwrap();
        let unsigned = EnrollmentDeclaration { decision: Decision::Pending, ..claimed };
        let outcome = (
            install.apply_enrollment(&unsigned).await.unwrap().phase,
            install.opens("chat", token.expose_secret()).await,
        );
        assert_eq!(outcome, if index == 0 { (Phase::Issued, true) } else { (Phase::Pending, false) }, "change {index}");
    }
}

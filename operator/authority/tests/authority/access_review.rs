//! The review of who can reach a Gate, checked against what a sidecar would decide with each Member's real grant.

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::{Access, GateRules, Policy, Role, Route};

use crate::access_requests::{approved, policy};

const MEMBERS: [&str; 3] = ["alice", "bob", "olive"];

fn names(all: &'static [&'static str]) -> impl Strategy<Value = Vec<String>> {
    subsequence(all, 0..=1).prop_map(|names| names.into_iter().map(String::from).collect())
}

fn gate_rules() -> impl Strategy<Value = GateRules> {
    let lists = || (names(&["prod", "sre"]), names(&MEMBERS), subsequence(&[Role::Member, Role::Owner][..], 0..=1));
    let route = (select(&["/a", "/a/**", "/b/*", "/**"][..]), names(&["GET", "POST"]), lists()).prop_map(
        |(path, methods, (groups, members, roles))| Route {
            path: path.into(),
            methods,
            groups,
            members,
            roles,
            ..Route::default()
        },
    );
    let access = prop::option::weighted(0.3, lists()).prop_map(|lists| {
        lists.map(|(groups, members, _)| Access {
            groups: Some(groups),
            members: Some(members).filter(|members| !members.is_empty()),
            ..Access::default()
        })
    });
    (prop::collection::vec(route, 0..4), access).prop_map(|(routes, access)| GateRules {
        routes,
        access,
        ..rules("chat")
    })
}

async fn reviewed(install: &Install, request: Option<(&str, &str)>) -> Vec<Reach> {
    let request = request.map(|(method, path)| (method.into(), path.into()));
    let mut review = install.review_access(&install.signed_in("olive").await, &gate("chat"), request).await.unwrap();
    let mut reaches = Vec::new();
    while let Some(batch) = install.next_reaches(&mut review).await.unwrap() {
        reaches.extend(batch);
    }
    reaches
}

async fn installation() -> Install {
    let install = Install::new().await;
    install.declare(&MemberDeclaration { groups: vec!["sre".into()], ..member("bob", Role::Member) }).await;
    install.declare(&MemberDeclaration { suspended: true, ..member("sam", Role::Owner) }).await;
    install.apply_access_policy(&policy()).await.unwrap();
    install.apply_access_request(&approved(&install, "r", HOUR)).await.unwrap();
    install
}

async fn compare(rules: GateRules) {
    let install = installation().await;
    install.apply_gate(&gate("chat"), Ok(rules.clone())).await.unwrap();
    let (routes, mut grants) = (Policy::new(&rules).unwrap(), Vec::new());
    for name in MEMBERS {
        grants
            .push(install.grant("chat", &install.gate_session(&install.session(name).await, "chat", None).await).await);
    }
    let whole = reviewed(&install, None).await;
    for (method, path) in [("GET", "/a"), ("POST", "/a/1"), ("GET", "/b/1"), ("POST", "/c")] {
        let selection = routes.select(method, path).unwrap();
        let admitted = grants.iter().filter(|grant| selection.decide(Some(grant.claims())).is_ok());
        let admitted: Vec<_> = admitted.map(|grant| grant.member.name.clone()).collect();
        let listed = reviewed(&install, Some((method, path))).await;
        assert_eq!(Vec::from_iter(listed.into_iter().filter_map(|reach| reach.member)), admitted, "{method} {path}");
        let of_route = whole.iter().filter(|reach| reach.route == selection.written().index);
        assert_eq!(Vec::from_iter(of_route.filter_map(|reach| reach.member.clone())), admitted, "{method} {path}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(20), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_review_lists_exactly_those_whom_a_sidecar_admits(rules in gate_rules()) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async { tokio::time::timeout(MINUTE, compare(rules)).await }).expect("it did not finish in time");
    }
}

#[wicket_timeout::test]
async fn a_review_says_why_and_until_when_and_is_for_managers() {
    let install = installation().await;
    let access = Some(Access { groups: Some(vec!["prod".into(), "sre".into()]), ..Access::default() });
    install.apply_gate(&gate("chat"), Ok(GateRules { access, ..rules("chat") })).await.unwrap();
    let reaches = reviewed(&install, None).await;
    let told: Vec<_> = reaches.iter().map(|reach| (reach.why.join("; "), reach.until.is_some())).collect();
    assert_eq!(told, [("group prod, by the request r".into(), true), ("group sre".into(), false)]);
    install.edit("alice", |alice| alice.groups = vec!["prod".into()]).await;
    assert_eq!(reviewed(&install, None).await[0].why, ["group prod"]);
    install.edit("alice", |alice| alice.groups.clear()).await;
    install.clock().advance(HOUR);
    assert_eq!(reviewed(&install, None).await, reaches[1..]);
    assert_refused!(install.review_access(&install.signed_in("bob").await, &gate("chat"), None).await, Forbidden);
}

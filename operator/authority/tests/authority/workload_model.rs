//! Random edits of Members' `workloads`, checked against the manual's rules. A sidecar keeps a grant until it is told of
//! a change, so the test also checks that every grant that changes has been announced.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::{Event, Finding};
use wicket_link::{Role, Scopes};

type Name = &'static str;
type Claims = Vec<(Name, Name)>;

const MEMBERS: [Name; 3] = ["ann", "bob", "cat"];

/// A workload that calls, or what an entry selects.
#[derive(Clone, Debug, PartialEq)]
enum Who {
    Account(Name),
    Outside(Claims),
}

#[derive(Clone, Debug)]
struct Entry {
    who: Who,
    scope: Name,
    gate: Option<Name>,
}

#[derive(Clone, Debug)]
enum Step {
    Declare {
        name: Name,
        entries: Vec<Entry>,
        suspended: bool,
    },
    Delete(Name),
    /// The operator finds a complete list without the Member.
    Lose(Name),
}

type Model = BTreeMap<Name, (Vec<Entry>, bool)>;

fn callers() -> Vec<Who> {
    let outside =
        [("1", "main"), ("1", "dev"), ("2", "main")].map(|(repo, at)| Who::Outside(vec![("repo", repo), ("ref", at)]));
    [&outside[..], &[Who::Account("a"), Who::Account("b")]].concat()
}

fn step() -> impl Strategy<Value = Step> {
    let pins = (select(&["1", "2"][..]), select(&["main", "dev"][..]))
        .prop_flat_map(|(repo, at)| subsequence(vec![("repo", repo), ("ref", at)], 1..=2));
    let who = prop_oneof![select(&["a", "b"][..]).prop_map(Who::Account), pins.prop_map(Who::Outside)];
    let entry = (who, select(&["read", "write"][..]), prop::option::of(select(&["chat", "wiki"][..])))
        .prop_map(|(who, scope, gate)| Entry { who, scope, gate });
    prop_oneof![
        6 => (select(&MEMBERS), prop::collection::vec(entry, 0..4), prop::bool::weighted(0.2))
            .prop_map(|(name, entries, suspended)| Step::Declare { name, entries, suspended }),
        1 => select(&MEMBERS).prop_map(Step::Delete),
        1 => select(&MEMBERS).prop_map(Step::Lose),
    ]
}

/// The Member and the scopes that the caller gets at `chat`.
fn expected(model: &Model, caller: &Who) -> Option<(String, Scopes)> {
    let matches = |entry: &&Entry| match (&entry.who, caller) {
        (Who::Outside(pins), Who::Outside(claims)) => pins.iter().all(|pin| claims.contains(pin)),
        (named, caller) => named == caller,
    };
    let claimants: Vec<_> =
        model.iter().filter(|(_, (entries, _))| entries.iter().any(|entry| matches(&entry))).collect();
    let [(name, (entries, false))] = claimants[..] else { return None };
    let opening = entries.iter().filter(matches).filter(|entry| entry.gate != Some("wiki"));
    let scopes: BTreeSet<String> = opening.map(|entry| entry.scope.to_owned()).collect();
    (!scopes.is_empty()).then(|| ((*name).to_owned(), Scopes::Only(scopes.into_iter().collect())))
}

async fn take(install: &Install, model: &mut Model, url: &str, step: Step) {
    match step {
        Step::Declare { name, entries, suspended } => {
            let declare = |entry: &Entry| {
                let terms = Terms { gates: Vec::from_iter(entry.gate.map(gate)), ..scoped(&[entry.scope]) };
                match &entry.who {
                    Who::Account(account) => service_account(account, terms),
                    Who::Outside(pins) => issuer_entry(url, pins, terms),
                }
            };
            let workloads = entries.iter().map(declare).collect();
            install.declare(&MemberDeclaration { workloads, suspended, ..member(name, Role::Member) }).await;
            model.insert(name, (entries, suspended));
        }
        Step::Delete(name) => {
            install.delete_member(name, &format!("uid-id-{name}")).await.unwrap();
            model.remove(name);
        }
        Step::Lose(name) => {
            model.remove(name);
            install.retain_members(&model.keys().map(|name| (*name).to_owned()).collect()).await.unwrap();
        }
    }
}

async fn check(history: Vec<Step>) {
    let install = Install::new().await;
    let (cluster, issuer) =
        (MockCluster::new(install.clock()), MockProvider::start(ProviderKind::Oidc, install.clock()).await);
    let url = issuer.state().url.clone();
    let token_of = |caller: &Who| match caller {
        Who::Account(account) => cluster.token(account, "pod", json!({})),
        Who::Outside(claims) => {
            let claims = claims.iter().copied().chain([("iss", url.as_str()), ("sub", "job")]);
            issuer.state().key.sign(&overlay(cluster.claims("unused"), &Value::from_iter(claims)))
        }
    };
    let mut held: Vec<_> = callers().into_iter().map(|caller| (token_of(&caller), caller, None)).collect();
    let (mut model, mut cursor) = (Model::new(), Sidecar::link(&install, None).await.0.cursor);
    for step in history {
        take(&install, &mut model, &url, step.clone()).await;
        let (sidecar, heard) = Sidecar::link(&install, Some(&cursor)).await;
        cursor = sidecar.cursor;
        for (token, caller, cached) in &mut held {
            let granted = match install.show_workload_token(&cluster, token).await.unwrap() {
                Finding::Granted(grant) => Some((grant.member.name, grant.scopes)),
                _ => None,
            };
            assert_eq!(granted, expected(&model, caller), "{caller:?} after {step:?}");
            if let Some((name, _)) = cached.as_ref().filter(|_| *cached != granted) {
                let changed = Event::Changed { member: format!("id-{name}") };
                assert!(
                    heard.contains(&changed) || heard.contains(&Event::Flush),
                    "{caller:?} would keep its grant after {step:?}"
                );
            }
            *cached = granted;
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 6,
        max_shrink_iters: 100,
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_workload_gets_what_its_one_members_entries_give(history in prop::collection::vec(step(), 20..50)) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let limited = async { tokio::time::timeout(5 * MINUTE, check(history)).await };
        runtime.block_on(limited).expect("the history did not finish in time");
    }
}

//! Gates whose restrictions 0.1.0 lacks: what its sidecars are told, and what its operator finds in the database.

use futures_util::{Stream, StreamExt};
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::{Event, Finding};
use wicket_link::{Access, GateRules, KnownRules, StaticToken};

/// The statement by which 0.1.0 projects the Gate `chat`.
fn released_upsert(rules: &str, closed: &str) -> String {
    format!(
        "INSERT INTO gates (gate, rules, closed) VALUES ('chat/chat', {rules}, {closed}) \
         ON CONFLICT (gate) DO UPDATE SET rules = {rules}, closed = {closed}"
    )
}

fn only_for(member: &str) -> GateRules {
    GateRules { access: Some(Access { members: Some(vec![member.into()]), ..Access::default() }), ..rules("chat") }
}

fn restrictions(name: &str, generation: i64) -> Restrictions {
    Restrictions { names: [name.to_owned()].into(), uid: "1".into(), generation }
}

async fn is_open_to_the_release(install: &Install) -> bool {
    install.database.number("SELECT COUNT(*) FROM gates WHERE gate = 'chat/chat' AND rules IS NOT NULL").await == 1
}

async fn link(install: &Install, known: KnownRules, pod: &str) -> impl Stream<Item = Vec<Event>> + use<> {
    install.watch_as(gate("chat"), None, known, Some(pod.into())).await.unwrap()
}

async fn outdated_pods(install: &Install) -> Vec<String> {
    install.outdated_sidecars(&gate("chat")).await.unwrap().into_iter().map(|sidecar| sidecar.pod).collect()
}

#[wicket_timeout::test]
async fn the_release_finds_a_restricted_gate_closed_and_cannot_open_it() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    install.apply_gate(&gate("chat"), Ok(only_for("alice"))).await.unwrap();
    assert_eq!(install.gate_rules(&gate("chat")).await.unwrap(), only_for("alice"));
    assert!(install.opens("chat", &token).await && !is_open_to_the_release(&install).await);
    let refusal = install.database.try_execute(&released_upsert("'{}'", "NULL")).await.unwrap_err();
    assert!(refusal.to_string().contains("gate_needs_a_newer_wicket"), "{refusal}");

    install.database.execute(&released_upsert("NULL", "'it is invalid'")).await;
    assert_eq!(install.gate_rules(&gate("chat")).await.unwrap_err().to_string(), "it is invalid");

    install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
    assert!(is_open_to_the_release(&install).await);
    install.database.execute(&released_upsert("'{}'", "NULL")).await;
}

#[wicket_timeout::test]
async fn the_record_outlasts_closing_and_absence_and_goes_with_the_gate() {
    let install = Install::new().await;
    let (chat, recorded) = (gate("chat"), |generation| restrictions(Restrictions::NETWORK_POLICY, generation));
    install.apply_restricted_gate(&chat, Ok(rules("chat")), recorded(2)).await.unwrap();
    assert!(!is_open_to_the_release(&install).await);
    install.apply_restricted_gate(&chat, Ok(rules("chat")), recorded(3)).await.unwrap();
    assert_eq!(install.audited("gate.updated").await.len(), 1, "a new revision alone is no event");

    install.apply_gate(&chat, Err("it is invalid".into())).await.unwrap();
    install.retain_gates(&[]).await.unwrap();
    assert_eq!(install.gate_restrictions(&chat).await.unwrap(), Some(recorded(3)));
    install.delete_gate(&chat).await.unwrap();
    assert_eq!(install.gate_restrictions(&chat).await.unwrap(), None);
}

#[wicket_timeout::test]
async fn a_restriction_of_a_newer_version_or_a_damaged_record_closes_the_gate() {
    let install = Install::new().await;
    install.apply_restricted_gate(&gate("chat"), Ok(rules("chat")), restrictions("later", 2)).await.unwrap();
    assert!(install.gate_rules(&gate("chat")).await.unwrap_err().to_string().contains("upgrade Wicket"));

    install.apply_gate(&gate("chat"), Ok(only_for("alice"))).await.unwrap();
    install.database.execute("UPDATE gates SET restrictions = 'junk' WHERE gate = 'chat/chat'").await;
    assert!(install.gate_rules(&gate("chat")).await.unwrap_err().to_string().contains("cannot be read"));
    install.apply_gate(&gate("chat"), Ok(only_for("alice"))).await.unwrap();
    assert_eq!(install.gate_rules(&gate("chat")).await.unwrap(), only_for("alice"));
}

#[wicket_timeout::test]
async fn a_restricted_gate_is_listed_for_those_it_admits_and_keeps_its_static_token() {
    let install = Install::new().await;
    let digest = digest_of("a static token");
    let static_token = Some(StaticToken { digest, member: "alice".into() });
    install.apply_gate(&gate("chat"), Ok(GateRules { static_token, ..only_for("alice") })).await.unwrap();
    for (member, expected) in [("alice", &["chat", "wiki"][..]), ("olive", &["wiki"])] {
        let applications = install.applications(&install.signed_in(member).await).await.unwrap();
        assert_eq!(Vec::from_iter(applications.iter().map(|application| &application.name)), expected);
    }
    assert!(install.is_gate_address("https://chat.example.com/a").await.unwrap());
    assert_eq!(install.lookup_all(&gate("wiki"), &[digest]).await.unwrap(), [Finding::Unusable]);
}

#[wicket_timeout::test]
async fn a_released_sidecar_is_closed_while_the_restriction_lasts_and_then_flushed() {
    let install = Install::new().await;
    install.serve();
    let (mut released, _) = Sidecar::link(&install, None).await;
    install.apply_gate(&gate("chat"), Ok(only_for("alice"))).await.unwrap();
    assert!(
        matches!(&released.next_events().await[..], [Event::Flush, Event::Closed { reason }] if reason.contains("access"))
    );
    let opening = Box::pin(link(&install, KnownRules::current(), "new").await).next().await.unwrap();
    assert!(matches!(&opening[..], [Event::Flush, Event::Config(config), _] if config.rules == only_for("alice")));

    install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
    assert!(matches!(released.next_events().await[..], [Event::Flush, Event::Config(_)]));
}

#[wicket_timeout::test]
async fn a_starting_replica_closes_only_the_revision_that_it_read_and_its_sidecars_are_still_named() {
    let install = Install::new().await;
    let (chat, recorded) = (gate("chat"), |generation| restrictions(Restrictions::EMPTY_LIST, generation));
    install.apply_restricted_gate(&chat, Ok(rules("chat")), recorded(2)).await.unwrap();
    install.close_gate_if_unchanged(&chat, &recorded(1), "outdated").await.unwrap();
    assert!(install.gate_rules(&chat).await.is_ok());
    install.close_gate_if_unchanged(&chat, &recorded(2), "outdated").await.unwrap();
    assert_eq!(install.gate_rules(&chat).await.unwrap_err().to_string(), "outdated");

    let _linked = link(&install, KnownRules::released(), "a").await;
    install.save_outdated_sidecars().await.unwrap();
    assert_eq!(outdated_pods(&install).await, ["a"]);
}

#[wicket_timeout::test]
async fn each_replica_names_its_outdated_sidecars_for_as_long_as_they_are_linked() {
    let install = Install::new().await;
    let other = install.replica().await;
    let _current = link(&install, KnownRules::current(), "new").await;
    let [old, renewed] =
        [link(&install, KnownRules::released(), "a").await, link(&install, KnownRules::released(), "a").await];
    let _elsewhere = link(&other, KnownRules::released(), "b").await;
    let _without_gate = install.watch_as(gate("absent"), None, KnownRules::released(), Some("c".into())).await.unwrap();
    other.save_outdated_sidecars().await.unwrap();
    drop(old);
    install.save_outdated_sidecars().await.unwrap();
    assert_eq!(outdated_pods(&other).await, ["a", "b"]);
    assert_eq!(install.database.number("SELECT COUNT(*) FROM outdated_sidecars").await, 2);

    // The other replica has crashed, and renews nothing.
    for _ in 0..2 {
        install.clock().advance(MINUTE);
        install.save_outdated_sidecars().await.unwrap();
    }
    assert_eq!(outdated_pods(&install).await, ["a"]);

    install.database.execute("DELETE FROM outdated_sidecars").await;
    install.clock().advance(MINUTE);
    install.save_outdated_sidecars().await.unwrap();
    assert_eq!(outdated_pods(&install).await, ["a"], "a lost row is written again");

    drop(renewed);
    install.save_outdated_sidecars().await.unwrap();
    assert_eq!(outdated_pods(&install).await, [""; 0]);
}

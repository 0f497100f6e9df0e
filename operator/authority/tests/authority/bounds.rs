//! Every table has a bound. Large totals are reached with SQL, and the last steps are taken as a caller would.

use std::collections::BTreeSet;

use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;
use wicket_link::protocol::{Answer, Finding, Observation, ObservationKey, Presented, ReportedEvent};

use crate::access_requests::{asked, policy};

/// Adds `count` rows. `values` may use `n`, which counts them from 1.
async fn add_rows(install: &Install, into: &str, values: &str, count: u32) {
    let numbers = format!(
        "WITH RECURSIVE numbers (n) AS (SELECT CAST(1 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})"
    );
    install.database.execute(&format!("{numbers} INSERT INTO {into} SELECT {values} FROM numbers")).await;
}

async fn rows(install: &Install, from: &str) -> i64 {
    install.database.number(&format!("SELECT COUNT(*) FROM {from}")).await
}

async fn add_credentials(install: &Install, kind: &str, gate: &str, count: u32) {
    let into = "credentials (id, digest, kind, member_id, gate, terms, origin, state, created_at)";
    let digest = format!("'{}' || (1000000 + n)", &digest_of(&format!("{kind} {gate}")).to_string()[7..]);
    add_rows(
        install,
        into,
        &format!("{digest}, {digest}, '{kind}', 'id-alice', {gate}, '{{}}', 'derived', 'live', n"),
        count,
    )
    .await;
}

/// Leaves `left` of a limit that has been counted against already, and keeps its window from ending meanwhile.
async fn use_up(install: &Install, limit: &str, allowed: u32, left: u32) {
    let made = allowed - left;
    let update =
        format!("UPDATE attempts SET made = {made}, resets_at = resets_at + 3600000 WHERE subject LIKE '{limit} %'");
    install.database.execute(&update).await;
}

/// Calls three times: to start the count, for the last that is allowed, and for the first that is not.
async fn assert_rate<T>(install: &Install, limit: &str, allowed: u32, call: impl AsyncFn() -> Result<T>) {
    assert!(call().await.is_ok(), "{limit}");
    use_up(install, limit, allowed, 1).await;
    assert!(call().await.is_ok(), "{limit}");
    assert_refused!(call().await, RateLimited);
    install.database.execute("DELETE FROM attempts").await;
}

#[wicket_timeout::test]
async fn every_table_in_the_schema_has_its_bounds_in_the_manual_and_a_test() {
    let install = Install::new().await;
    let contents = install.contents().await;
    let lines = contents.lines().map(|line| line.parse::<serde_json::Value>().unwrap());
    let mut tables: BTreeSet<String> = lines.filter_map(|line| line["table"].as_str().map(String::from)).collect();
    // A backup leaves these two out.
    tables.extend(["changes".to_owned(), "migrations".to_owned()]);
    let catalogue = match install.database.url.starts_with("sqlite:") {
        true => "sqlite_master WHERE type = 'table'",
        false => "information_schema.tables WHERE table_schema = current_schema()",
    };
    assert_eq!(rows(&install, catalogue).await, tables.len() as i64);

    let manual = include_str!("../../../../docs/security.md").split("\n## Bounds\n").nth(1).unwrap();
    let manual = manual.split("\n## ").next().unwrap();
    for table in tables {
        let names_it = |line: &&str| line.split('|').nth(1).is_some_and(|cell| cell.contains(&format!("`{table}`")));
        let stated =
            manual.lines().find(names_it).unwrap_or_else(|| panic!("docs/security.md gives {table} no bounds"));
        assert_eq!(
            stated.split('|').filter(|cell| !cell.trim().is_empty()).count(),
            4,
            "size, rate and total: {stated}"
        );
        let install = Install::with(Settings { audit_quota: 64 << 10, ..Default::default() }).await;
        match table.as_str() {
            "access_requests" => access_requests(&install).await,
            "attempts" => attempts(&install).await,
            "audit" => audit(&install).await,
            "changes" => changes(&install).await,
            "communities" | "invites" | "members" | "providers" => made_in_the_portal(&install, &table).await,
            "credentials" => {
                credentials(&install).await;
                oauth_credentials(&Install::new().await).await;
            }
            "session_grants" => session_grants().await,
            "enrollments" => enrollments(&install).await,
            "handoffs" => handoffs(&install).await,
            "oauth_clients" => oauth_clients(&install).await,
            "observed_refusals" => observed_refusals(&install).await,
            "outdated_sidecars" => outdated_sidecars(&install).await,
            "retired_tokens" => retired_tokens(&install).await,
            "return_addresses" => return_addresses(&install).await,
            "reviewed_tokens" => reviewed_tokens(&install).await,
            "sign_ins" => sign_ins(&install).await,
            "signing_keys" => signing_keys(&install).await,
            "withdrawn_requests" => withdrawn_requests(&install).await,
            // A fixed number for each resource, or written only by whoever runs Wicket.
            "gates" | "identities" | "identity_claims" | "recovery_codes" | "second_factors" | "workloads" => {}
            "access_policies" | "installation" | "migrations" | "setup_tokens" => {}
            _ => panic!("no test shows that {table} is bounded"),
        }
    }
}

async fn access_requests(install: &Install) {
    install.apply_access_policy(&policy()).await.unwrap();
    let alice = install.signed_in("alice").await;
    let ask = async |reason: String| {
        let request =
            install.request_access(&*install.resources, &alice, RequestedGroup { reason, ..asked(HOUR) }).await?;
        install.end_access_request(&alice, &request.name).await
    };
    assert_refused!(ask("x".repeat(501)).await, Invalid);
    assert_rate(install, "access-requests", 30, async || ask("x".repeat(500)).await).await;
    let into = "access_requests (name, request, policy, phase)";
    add_rows(install, into, "'r' || n, '{}', 'prod', 'Ended'", 10_000).await;
    assert_refused!(ask("x".into()).await, Conflict);
}

async fn attempts(install: &Install) {
    let soon = (install.clock().now() + HOUR).as_millisecond();
    add_rows(install, "attempts", &format!("'login ' || n, 1, {soon} + n, 1"), 100_010).await;
    let (limit, alice) = (Limit { name: "totp", attempts: 1, per: 30 * MINUTE }, Actor::named("alice", None));
    install.attempt(limit, &alice).await.unwrap();
    install.prune().await.unwrap();
    assert_eq!(rows(install, "attempts").await, 100_001);
    assert_refused!(install.attempt(limit, &alice).await, RateLimited);
}

async fn audit(install: &Install) {
    let event = |text: &str| ReportedEvent {
        action: "user.banned".into(),
        metadata: (0..40).map(|number| (format!("{number}{text}"), text.to_owned())).collect(),
        ..Default::default()
    };
    let (small, large) = ([event("")], vec![event(&"\u{1}".repeat(2000)); 10]);
    assert_refused!(install.record_from_gate(&gate("missing"), &small).await, Forbidden);
    let from_chat = async || install.record_from_gate(&gate("chat"), &small).await;
    assert_rate(install, "gate-reports", 12_000, from_chat).await;
    assert_rate(install, "namespace-reports", 60_000, from_chat).await;
    assert_rate(install, "nats-events", 60_000, async || install.record_from_nats("audit", &small[0]).await).await;

    install.record_from_gate(&gate("wiki"), &small).await.unwrap();
    install.record_from_gate(&gate("chat"), &large).await.unwrap();
    assert!(install.database.number("SELECT CAST(MAX(length(metadata)) AS BIGINT) FROM audit").await <= 33 * 1024);
    let alice = install.signed_in("alice").await;
    for _ in 0..40 {
        install.issue_gateway_token(&alice, Some(gate("chat")), None).await.unwrap();
    }
    let olive = install.signed_in("olive").await;
    for _ in 0..40 {
        install.create_token(&olive, "alice", TokenRequest::default()).await.unwrap();
    }
    let others = "audit WHERE source <> 'sidecar:chat/chat' AND action <> 'gateway_token.created'";
    let before = rows(install, others).await;
    install.prune().await.unwrap();
    assert_eq!(rows(install, "audit WHERE source = 'sidecar:chat/chat'").await, 3);
    assert!((20..40).contains(&rows(install, "audit WHERE action = 'gateway_token.created'").await));
    assert_eq!(rows(install, others).await, before);
}

async fn changes(install: &Install) {
    install.database.execute("DELETE FROM changes").await;
    add_rows(install, "changes", &format!("n, {}, '{{}}'", install.clock().now().as_millisecond()), 100_300).await;
    install.prune().await.unwrap();
    assert_eq!(rows(install, "changes").await, 100_000);
}

async fn made_in_the_portal(install: &Install, table: &str) {
    let (resources, olive) = (&*install.resources, install.signed_in("olive").await);
    let acme = Community { id: "id-acme".into(), name: "acme".into(), display_name: None };
    install.apply_community(&acme).await.unwrap();
    let create = async || {
        let name = uuid::Uuid::new_v4().to_string();
        match table {
            "communities" => {
                install.add_community(resources, &olive, &NewCommunity { name: None, display_name: name }).await
            }
            "invites" => {
                let new = NewInvite { community: "acme".into(), role: Role::Member, max_uses: None, ttl: None };
                install.add_invite(resources, &olive, new).await.map(drop)
            }
            "members" => {
                let new = NewMember { name, display_name: None, email: None, role: Role::Member, identity: None };
                install.add_member(resources, &olive, new).await.map(drop)
            }
            _ => {
                let new = serde_json::json!({"name": name, "type": "GitHub", "clientID": "1", "clientSecret": "2", "enabled": false});
                install.add_provider(resources, &olive, serde_json::from_value(new).unwrap()).await.map(drop)
            }
        }
    };
    assert_rate(install, "resources", 600, &create).await;
    let (into, values, most) = match table {
        "communities" => ("communities (id, name)", "'c' || n, 'c' || n", 10_000),
        "invites" => ("invites (digest, name, declared)", "'i' || n, 'i' || n, '{}'", 10_000),
        "members" => (
            "members (id, name, declared, search, uid, generation, created_at)",
            "'m' || n, 'm' || n, '{}', '', '', 1, 1",
            100_000,
        ),
        _ => ("providers (name, declared, sealed_secret)", "'p' || n, '{}', ''", 1000),
    };
    add_rows(install, into, values, most - rows(install, table).await as u32).await;
    assert_refused!(create().await, Conflict);
}

async fn credentials(install: &Install) {
    let (alice, from) = (install.signed_in("alice").await, client(1));
    let token = async |request| install.create_token(&alice, "alice", request).await;
    let hook = |path: String| TokenRequest {
        terms: Terms { webhook_path: Some(path), ..Default::default() },
        ..Default::default()
    };
    token(hook("/".repeat(1024))).await.unwrap();
    assert_refused!(token(hook("/".repeat(1025))).await, Invalid);
    assert_refused!(token(TokenRequest { label: Some("x".repeat(129)), ..Default::default() }).await, Invalid);

    let sign_in =
        async || install.follow_sign_in_link(install.sign_in_link("alice").await?.expose_secret(), &from).await;
    let gateway = async |name| install.issue_gateway_token(&alice, Some(gate(name)), None).await;
    let pair = async || install.issue_access_tokens(&alice, None, None).await;
    let refresh = async || install.refresh(pair().await?.refresh.secret.expose_secret(), None, &from).await;
    assert_rate(install, "tokens", 20_000, async || token(TokenRequest::default()).await).await;
    assert_rate(install, "rotations", 600, async || {
        let own = install.caller(&install.token("alice", Terms::default()).await).await;
        install.rotate_tokens(&own, "alice", TokenRequest::default()).await
    })
    .await;
    assert_rate(install, "sessions", 600, sign_in).await;
    assert_rate(install, "gateway-tokens", 600, async || gateway("chat").await).await;
    assert_rate(install, "refreshes", 600, pair).await;
    refresh().await.unwrap();
    use_up(install, "refreshes", 600, 1).await;
    assert_refused!(refresh().await, RateLimited);
    let at_a_new_sign_in = async || install.issue_access_tokens(&install.signed_in("alice").await, None, None).await;
    at_a_new_sign_in().await.unwrap();
    install.database.execute("DELETE FROM attempts").await;

    add_credentials(install, "token", "NULL", 10_000).await;
    assert_refused!(token(TokenRequest::default()).await, Conflict);
    add_credentials(install, "gateway", "'chat/chat'", 10_000).await;
    assert_refused!(gateway("chat").await, Conflict);
    gateway("wiki").await.unwrap();
    let at_gate = install.gate_session(&install.session("alice").await, "chat", None).await;
    let presented = Presented { digest: digest_of(&at_gate), address: None };
    assert!(matches!(install.gateway_token_at_gate(&gate("chat"), &presented).await.unwrap(), Answer::Forbidden(_)));
    add_credentials(install, "refresh", "NULL", 100_000).await;
    assert_refused!(pair().await, Conflict);
    let adopt = format!(
        "UPDATE credentials SET session_id = '{}' WHERE created_at <= 20000 AND kind = 'refresh'",
        alice.credential.id
    );
    install.database.execute(&adopt).await;
    assert!(pair().await.unwrap_err().to_string().contains("this session has"));
    at_a_new_sign_in().await.unwrap();

    let at_portal = "credentials WHERE kind = 'session' AND gate IS NULL";
    add_credentials(install, "session", "NULL", 10_000 - rows(install, at_portal).await as u32).await;
    sign_in().await.unwrap();
    assert_eq!(rows(install, at_portal).await, 10_000);
    assert!(install.opens("chat", &at_gate).await);
}

async fn enrollments(install: &Install) {
    let start = async |label: &str, host| {
        install.start_enrollment(&*install.resources, Some(label.into()), vec![], &client(host)).await
    };
    assert_refused!(start(&"x".repeat(129), 1).await, Invalid);
    assert_rate(install, "enroll", 10, async || start("vm", 1).await).await;
    let later = (install.clock().now() + HOUR).as_millisecond();
    add_rows(
        install,
        "enrollments (request, terms, phase, created_at, expires_at)",
        &format!("'r' || n, '{{}}', 'Pending', 1, {later}"),
        200,
    )
    .await;
    assert_refused!(start("vm", 2).await, RateLimited);
}

async fn handoffs(install: &Install) {
    let (alice, mut long) = (install.signed_in("alice").await, login_request("chat"));
    long.return_to += &"x".repeat(8192);
    assert_refused!(install.hand_off(&alice, &long).await, Invalid);
    assert_rate(install, "hand-offs", 600, async || install.hand_off(&alice, &login_request("chat")).await).await;
    install.clock().advance(2 * MINUTE);
    install.prune().await.unwrap();
    assert_eq!(rows(install, "handoffs").await, 0);
}

async fn observed_refusals(install: &Install) {
    let observing = wicket_link::GateRules { mode: wicket_link::Mode::Observe, ..rules("chat") };
    install.apply_gate(&gate("chat"), Ok(observing)).await.unwrap();
    let record = async |member: &str, address: String| {
        let key = ObservationKey { member: member.into(), address, ..ObservationKey::default() };
        let observation = Observation { key, count: u32::MAX, example: "\0".repeat(9000) };
        install.record_observations(&gate("chat"), &[observation]).await
    };
    assert_rate(install, "gate-observations", 12_000, async || record("bob", String::new()).await).await;
    let later = (install.clock().now() + HOUR).as_millisecond();
    let strangers = format!("'chat/chat', 'id' || n, '', 'address' || n, '', '', '', '', 1, {later}");
    add_rows(install, "observed_refusals", &strangers, 1000).await;
    record("", "x".repeat(9000)).await.unwrap();

    let kept = install.observed_refusals(&install.signed_in("olive").await, &gate("chat")).await.unwrap();
    assert_eq!((kept.len(), &*kept[0].key.member, kept[0].requests), (1000, "bob", 2 * i64::from(u32::MAX)));
    assert!(kept[0].example.chars().count() <= 512);
    install.delete_gate(&gate("chat")).await.unwrap();
    assert_eq!(rows(install, "observed_refusals").await, 0);
}

async fn outdated_sidecars(install: &Install) {
    let mut streams = Vec::new();
    for number in 0..101 {
        let pod = Some(format!("pod-{number}"));
        streams.push(install.watch_as(gate("chat"), None, wicket_link::KnownRules::released(), pod).await.unwrap());
    }
    install.save_outdated_sidecars().await.unwrap();
    assert_eq!(install.outdated_sidecars(&gate("chat")).await.unwrap().len(), 100);
    assert_eq!(rows(install, "outdated_sidecars").await, 1);
    install.clock().advance(2 * MINUTE);
    install.prune().await.unwrap();
    assert_eq!(rows(install, "outdated_sidecars").await, 0);
}

async fn return_addresses(install: &Install) {
    let save = async |target: String| {
        install.save_return_address(&gate("chat"), &wicket_link::protocol::ReturnAddress { target }).await
    };
    assert_refused!(save("a".repeat(16 * 1024 + 1)).await, Invalid);
    assert_rate(install, "gate-return-addresses", 120, async || save("/a".into()).await).await;
    let soon = (install.clock().now() + HOUR).as_millisecond();
    add_rows(install, "return_addresses", &format!("'chat/chat', 'digest' || n, '/', {soon}"), 510).await;
    let digest = save("a".repeat(16 * 1024)).await.unwrap();
    assert_eq!(rows(install, "return_addresses").await, 500);
    assert!(install.return_address(&gate("chat"), &digest).await.unwrap().is_some());
    assert!(install.return_address(&gate("wiki"), &digest).await.unwrap().is_none());
}

async fn retired_tokens(install: &Install) {
    let entry = DeclaredToken {
        name: "ci".into(),
        source: TokenSource::Sha256(digest_of("legacy")),
        terms: Terms::default(),
        ttl: None,
    };
    install.edit("alice", |alice| alice.tokens = vec![entry]).await;
    install.import_token("id-alice", "ci").await.unwrap();
    install.token("alice", Terms::default()).await;
    install.revoke_tokens(&install.signed_in("olive").await, "alice", None).await.unwrap();
    let later = (install.clock().now() + HOUR).as_millisecond();
    add_rows(install, "retired_tokens", &format!("'d' || n, {later} + n"), 100_010).await;
    install.prune().await.unwrap();
    assert_eq!(rows(install, "retired_tokens").await, 100_001);
    assert_refused!(install.import_token("id-alice", "ci").await, Conflict);
}

async fn reviewed_tokens(install: &Install) {
    let cluster = MockCluster::new(install.clock());
    install.set_workloads("alice", vec![service_account("backup", Terms::default())]).await;
    let review = async || {
        let token = cluster.token("backup", "pod", serde_json::json!({"exp": 1e10}));
        install.show_workload_token(&cluster, &token).await
    };
    cluster.state().serves_keys = false;
    assert_rate(install, "unchecked-token-reviews", 120, review).await;
    cluster.state().serves_keys = true;
    install.clock().advance(MINUTE);
    assert_rate(install, "token-reviews", 3000, review).await;

    let soon = (install.clock().now() + HOUR).as_millisecond();
    add_rows(install, "reviewed_tokens", &format!("'d' || n, 'jobs/backup', '', NULL, {soon}"), 49_995).await;
    assert!(matches!(review().await.unwrap(), Finding::Granted(_)));
    assert!(matches!(review().await.unwrap(), Finding::Forbidden { .. }));
    install.database.execute("DELETE FROM reviewed_tokens WHERE binding = ''").await;
    install.clock().advance(DAY);
    install.prune().await.unwrap();
    assert_eq!(rows(install, "reviewed_tokens").await, 0);
}

async fn sign_ins(install: &Install) {
    let github =
        ProviderDeclaration { name: "github".into(), kind: ProviderKind::GitHub, enabled: true, ..Default::default() };
    install.apply_provider(&github, &CLIENT_SECRET.into()).await.unwrap();
    let start = async |next: String| {
        install.start_sign_in("github", BROWSER, SignInIntent { next, ..Default::default() }, &client(1)).await
    };
    assert_refused!(start("\"".repeat(16 * 1024)).await, Invalid);
    assert_rate(install, "sign-in", 600, async || start("/".into()).await).await;
    assert_rate(install, "long-sign-in", 60, async || start("/".repeat(16 * 1024)).await).await;
    assert!(install.database.number("SELECT CAST(MAX(length(sealed)) AS BIGINT) FROM sign_ins").await < 24 * 1024);

    let into = "sign_ins (state, browser, provider, sealed, created_at)";
    add_rows(install, into, &format!("'long' || n, '', '', '{}', 100000 + n", "x".repeat(4000)), 2100).await;
    start("/".repeat(4000)).await.unwrap();
    assert_eq!(rows(install, "sign_ins WHERE length(sealed) > 3072").await, 2000);
    add_rows(install, into, "'short' || n, '', '', '', n", 20_000).await;
    start("/".into()).await.unwrap();
    assert_eq!(rows(install, "sign_ins").await, 20_000);
}

async fn signing_keys(install: &Install) {
    let olive = install.signed_in("olive").await;
    assert_rate(install, "signing-keys", 100, async || install.rotate_signing_key(&olive).await).await;
    install.clock().advance(3 * DAY);
    install.prune().await.unwrap();
    assert_eq!(rows(install, "signing_keys").await, 1);
}

async fn withdrawn_requests(install: &Install) {
    let later = (install.clock().now() + HOUR).as_millisecond();
    add_rows(install, "withdrawn_requests", &format!("'chat', 'r' || n, NULL, {later}"), 200).await;
    let asked = RequestedAccess::default();
    for name in ["chat/one", "chat/two"] {
        install.record_withdrawn_request(name, "1", &asked).await.unwrap();
    }
    assert_eq!(rows(install, "withdrawn_requests").await, 201);
    assert!(install.replaces_a_narrower_request("chat/two", "2", &asked).await.unwrap());
    assert!(!install.replaces_a_narrower_request("wiki/two", "2", &asked).await.unwrap());
}

async fn session_grants() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    for _ in 0..3 {
        install.sign_in(&mock, "1").await;
    }
    assert_eq!(rows(&install, "session_grants").await, 2);
    install.clock().advance(31 * DAY);
    install.prune().await.unwrap();
    assert_eq!(rows(&install, "session_grants").await, 0);
}

async fn oauth_clients(install: &Install) {
    let (alice, used) = (install.signed_in("alice").await, install.serve_oauth().await);
    install.oauth_tokens(&alice, &used, "chat").await;
    assert_rate(install, "client-registrations", 120, async || install.register().await).await;
    let soon = (install.clock().now() + HOUR).as_millisecond();
    add_rows(install, "oauth_clients", &format!("'unused ' || n, '{{}}', 0, {soon} + n"), 10_300).await;
    add_rows(install, "oauth_clients", &format!("'used ' || n, '{{}}', 1, {soon} + n"), 100_000).await;
    let unused = install.register().await.unwrap();
    install.prune().await.unwrap();
    assert_eq!(rows(install, "oauth_clients").await, 110_000);
    let is_known = async |id| install.is_third_party_client(id).await.unwrap();
    assert!(is_known(&used).await && is_known(&unused).await);
    install.clock().advance(DAY);
    assert!(is_known(&used).await && !is_known(&unused).await);
}

async fn oauth_credentials(install: &Install) {
    let (alice, id) = (install.signed_in("alice").await, install.serve_oauth().await);
    let (oldest, _) = install.oauth_tokens(&alice, &id, "chat").await;
    install.clock().advance(MINUTE);
    let consent = async || install.consent(&alice, &authorization_request(&id, "chat", &[])).await;
    assert_rate(install, "consents", 60, &consent).await;
    let (_, refresh) = install.oauth_tokens(&alice, &id, "chat").await;
    assert_rate(install, "oauth-tokens", 60, async || install.refresh_as(&id, &refresh).await).await;

    let into = "credentials (id, digest, kind, oauth_kind, member_id, family_id, terms, origin, state, created_at)";
    let family = format!("(SELECT family_id FROM credentials WHERE digest = '{}')", digest_of(&refresh));
    let now = install.clock().now().as_millisecond();
    let row = |kind: &str, family: &str| {
        format!(
            "'{kind}' || n, '{kind}' || n, 'refresh', '{kind}', 'id-alice', {family}, '{{}}', 'derived', 'disabled', {now}"
        )
    };
    add_rows(install, into, &row("oauthRefresh", &family), 10_000).await;
    assert_refused!(install.refresh_as(&id, &refresh).await, Conflict);
    add_rows(install, into, &row("oauthCode", "NULL"), 196).await;
    assert!(install.opens("chat", &oldest).await);
    consent().await.unwrap();
    assert!(!install.opens("chat", &oldest).await);
    assert_eq!(rows(install, "credentials WHERE oauth_kind = 'oauthCode'").await, 200);
}

//! `tests/formats/N` holds a database, and a backup of it, as format N wrote them. Every later version must open both.
//!
//! After adding a migration, `UPDATE=1 cargo test --workspace --test authority stored` adds its folder. Never change one.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use totp_rs::Totp;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::{Finding, Observation, ReturnAddress};
use wicket_link::{Access, GateRules, Grant, KnownRules, Mode, Role};

use crate::access_requests::{approved, policy};
use crate::access_tokens::verified;

/// So far ahead that the clock can always be moved on to it.
const MOMENT: Timestamp = Timestamp::constant(7_258_118_400, 0);
const NAME: &str = "Zoë 李";

/// What people and machines were given, and must still be able to use.
#[derive(Serialize, Deserialize)]
struct Held {
    session: String,
    gate_session: String,
    token: String,
    revoked_token: String,
    access_token: String,
    refresh_token: String,
    authenticator: String,
    recovery_code: String,
    invite: String,
    device_code: String,
    /// The client's id, its access token and its refresh token.
    oauth: Option<[String; 3]>,
}

fn formats() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats")
}

async fn at_the_moment(database: Database) -> Install {
    let install = Install::on(Arc::new(database), Settings::default()).await;
    install.clock().advance(MOMENT.duration_since(install.clock().now()).unsigned_abs());
    install
}

fn text(secret: &secrecy::SecretString) -> String {
    secret.expose_secret().to_owned()
}

fn restricted() -> GateRules {
    GateRules { access: Some(Access { groups: Some(vec!["idp:sre".into()]), ..Access::default() }), ..rules("wiki") }
}

/// Puts a row in every table.
async fn fill(install: &Install) -> Held {
    let (resources, from) = (&*install.resources, client(1));
    install.prune().await.unwrap();
    install.register_setup_token(&generate_setup_token(), &Actor::SYSTEM).await.unwrap();
    install
        .apply_community(&Community { id: "id-acme".into(), name: "acme".into(), display_name: None })
        .await
        .unwrap();
    install
        .apply_gate(&gate("chat"), Ok(GateRules { communities: vec!["acme".into()], ..oauth_rules("chat") }))
        .await
        .unwrap();
    install.apply_gate(&gate("wiki"), Ok(restricted())).await.unwrap();
    let _linked = install.watch_as(gate("wiki"), None, KnownRules::released(), Some("wiki-0".into())).await.unwrap();
    install.save_outdated_sidecars().await.unwrap();
    install.apply_gate(&gate("shop"), Ok(GateRules { mode: Mode::Observe, ..rules("shop") })).await.unwrap();
    install.record_observations(&gate("shop"), &[Observation { count: 7, ..Observation::default() }]).await.unwrap();
    install.save_return_address(&gate("shop"), &ReturnAddress { target: "/long".into() }).await.unwrap();
    let communities = vec![Membership { name: "acme".into(), role: Role::Admin }];
    let display_name = Some(NAME.into());
    install.declare(&MemberDeclaration { display_name, communities, ..member("alice", Role::Owner) }).await;
    install.give_password("alice").await;
    install.set_workloads("alice", vec![service_account("backup", Terms::default())]).await;
    let cluster = MockCluster::new(install.clock());
    install.show_workload_token(&cluster, &cluster.token("backup", "pod", serde_json::json!({}))).await.unwrap();

    let github =
        ProviderDeclaration { name: "github".into(), kind: ProviderKind::GitHub, enabled: true, ..Default::default() };
    install.apply_provider(&github, &CLIENT_SECRET.into()).await.unwrap();
    let mock = MockProvider::start(ProviderKind::Oidc, install.clock()).await;
    mock.add("1", "alice", &["sre"]);
    install.declare_provider(&mock, |_| {}).await;
    install.set_identity("alice", serde_json::json!({"login": "alice"})).await;
    let session = install.sign_in(&mock, "1").await;
    install.sign_in(&mock, "1").await;
    install.declare_provider(&mock, |provider| provider.enabled = false).await;
    let alice = install.caller(&session).await;

    let authenticator = text(&install.begin_totp(&alice).await.unwrap().url);
    let recovery_codes = install.confirm_totp(&alice, &code_of(install, &authenticator)).await.unwrap();
    let revoked_token = install.token("alice", Terms::default()).await;
    install.revoke_presented(&revoked_token, &from).await.unwrap();
    let pair = install.issue_access_tokens(&alice, Some(gate("chat")), None).await.unwrap();
    let invite = NewInvite { community: "acme".into(), role: Role::Member, max_uses: Some(3), ttl: None };
    let invite = install.add_invite(resources, &alice, invite).await.unwrap();
    let invite = text(&install.invite_link(resources, &alice, &invite).await.unwrap().unwrap());
    let device = install.start_enrollment(resources, Some("laptop".into()), vec![], &from).await.unwrap();
    let approval = Approval { member: "alice".into(), ..Default::default() };
    install.approve_enrollment(resources, &alice, &device.user_code.to_string(), approval).await.unwrap();
    install.record_withdrawn_request("chat/build", "1", &RequestedAccess::default()).await.unwrap();
    install.handoff_code(&session, "chat", None).await;
    install.declare(&member("bob", Role::Member)).await;
    let eligible = MemberSelector { members: Some(vec!["bob".into()]), ..Default::default() };
    install.apply_access_policy(&AccessPolicy { eligible, ..policy() }).await.unwrap();
    let mut request = approved(install, "incident", HOUR);
    request.asked.member = "bob".into();
    install.apply_access_request(&request).await.unwrap();
    let client_id = install.register().await.unwrap();
    let (oauth_access, oauth_refresh) = install.oauth_tokens(&alice, &client_id, "chat").await;
    Held {
        oauth: Some([client_id, oauth_access, oauth_refresh]),
        gate_session: install.gate_session(&session, "chat", None).await,
        token: install.token("alice", scoped(&["read"])).await,
        access_token: text(&pair.access.secret),
        refresh_token: text(&pair.refresh.secret),
        recovery_code: text(&recovery_codes[0]),
        invite: invite.rsplit('/').next().unwrap().to_owned(),
        device_code: text(&device.device_code),
        session,
        revoked_token,
        authenticator,
    }
}

fn code_of(install: &Install, authenticator: &str) -> String {
    Totp::from_url(authenticator).unwrap().generate(install.clock().now().as_second().unsigned_abs()).to_string()
}

async fn assert_whole(install: &Install, held: &Held, format: i64) {
    if format >= 3 {
        assert_eq!(install.gate_rules(&gate("wiki")).await.unwrap(), restricted());
    }
    if format >= 4 {
        let observed = install.observed_refusals(&install.caller(&held.session).await, &gate("shop")).await.unwrap();
        assert_eq!(observed[0].requests, 7);
    }
    if format >= 5 {
        let saved = install.return_address(&gate("shop"), &digest_of("/long")).await.unwrap();
        assert_eq!(saved.unwrap().target, "/long");
    }
    assert_eq!(install.database.number("SELECT COUNT(*) FROM session_grants").await, i64::from(format >= 6));
    if format >= 7 {
        assert_eq!(install.token_bindings().await.unwrap(), [binding("backup", "pod")]);
        let cluster = MockCluster::new(install.clock());
        let found = install.show_workload_token(&cluster, &cluster.token("backup", "pod", serde_json::json!({}))).await;
        assert!(matches!(found, Ok(Finding::Granted(_))), "{found:?}");
    }
    if format >= 9 {
        let bob = install.member("bob").await.unwrap().unwrap();
        assert_eq!(install.current_identity(&bob).await.unwrap().groups, ["prod"]);
    }
    assert_eq!(held.oauth.is_some(), format >= 8);
    if let Some([client_id, access, refresh]) = &held.oauth {
        assert!(install.is_third_party_client(client_id).await.unwrap() && install.opens("chat", access).await);
        install.refresh_as(client_id, refresh).await.unwrap();
    }
    let from = client(1);
    install.clock().advance(MINUTE);
    assert!(!install.needs_setup().await.unwrap());
    for credential in [&held.gate_session, &held.token, &held.access_token] {
        let Grant { member, community, .. } = install.grant("chat", credential).await;
        assert_eq!((member.display_name.as_deref(), &member.groups[..]), (Some(NAME), &["idp:sre".to_owned()][..]));
        assert_eq!(community.map(|community| (community.id, community.role)), Some(("id-acme".into(), Role::Admin)));
    }
    assert!(!install.opens("chat", &held.revoked_token).await);
    let refreshed = install.refresh(&held.refresh_token, None, &from).await.unwrap();
    verified(install, refreshed.access.secret.expose_secret(), "chat/chat").await;
    for code in [code_of(install, &held.authenticator), held.recovery_code.clone()] {
        let (email, password, totp) = ("alice@example.com".into(), PASSWORD.into(), Some(code.into()));
        install.password_login(PasswordLogin { email, password, totp, limit: None }, &from).await.unwrap();
    }
    assert_eq!(install.pinned_identities(&install.caller(&held.session).await, "alice").await.unwrap()[0].subject, "1");
    // It opens the sealed client secret, and asks nothing of GitHub.
    install.start_sign_in("github", BROWSER, SignInIntent::default(), &from).await.unwrap();
    let (invite, _) = install.invite(&held.invite).await.unwrap();
    assert_eq!((invite.phase, invite.max_uses), (InvitePhase::Open, Some(3)));
    assert!(matches!(install.poll_enrollment(&held.device_code, &from).await.unwrap(), Poll::Issued(_)));
    assert_eq!(install.audited("token.revoked").await.len(), 1);
}

#[wicket_timeout::test]
async fn every_format_opens_whole_as_a_database_and_as_a_backup() {
    let current = at_the_moment(Database::sqlite()).await;
    let latest = current.database.number("SELECT MAX(version) FROM migrations").await;
    if std::env::var_os("UPDATE").is_some() && !formats().join(latest.to_string()).exists() {
        record(&current, &formats().join(latest.to_string())).await;
    }
    for format in 1..=latest {
        let folder = formats().join(format.to_string());
        let held = serde_json::from_slice(&fs::read(folder.join("held.json")).unwrap()).unwrap();
        let copy = Database::sqlite();
        fs::copy(folder.join("wicket.db"), copy.url.trim_start_matches("sqlite://")).unwrap();
        assert_whole(&at_the_moment(copy).await, &held, format).await;

        let (target, backup) = (Database::new().await, fs::read(folder.join("backup.jsonl")).unwrap());
        Authority::new(&target.url, Settings::default()).unwrap().restore(&backup[..], false).await.unwrap();
        assert_whole(&at_the_moment(target).await, &held, format).await;
    }
}

async fn record(install: &Install, folder: &Path) {
    fs::create_dir_all(folder).unwrap();
    fs::write(folder.join("held.json"), serde_json::to_string_pretty(&fill(install).await).unwrap() + "\n").unwrap();
    fs::write(folder.join("backup.jsonl"), install.contents().await).unwrap();
    let file = folder.join("wicket.db");
    install.database.execute(&format!("PRAGMA page_size = 512; VACUUM INTO '{}'", file.display())).await;
}

#[wicket_timeout::test]
async fn pruning_leaves_only_what_has_no_expiry() {
    let install = at_the_moment(Database::new().await).await;
    let held = fill(&install).await;
    let empty_tables = async || {
        let contents = install.contents().await;
        let lines: Vec<serde_json::Value> = contents.lines().map(|line| line.parse().unwrap()).collect();
        let without_rows = lines.windows(2).filter(|pair| pair[1].get("row").is_none());
        Vec::from_iter(without_rows.filter_map(|pair| pair[0]["table"].as_str().map(String::from)))
    };
    assert_eq!(empty_tables().await, [""; 0]);

    install.clock().advance(100 * DAY);
    install.prune().await.unwrap();
    assert_eq!(
        empty_tables().await,
        [
            "attempts",
            "handoffs",
            "enrollments",
            "sign_ins",
            "withdrawn_requests",
            "outdated_sidecars",
            "observed_refusals",
            "return_addresses",
            "session_grants",
            "reviewed_tokens",
            "oauth_clients"
        ]
    );
    assert_eq!(install.database.number("SELECT COUNT(*) FROM credentials").await, 1);
    let old = format!("SELECT COUNT(*) FROM audit WHERE at < {}", (MOMENT + DAY).as_millisecond());
    assert_eq!(install.database.number(&old).await, 0);
    assert!(install.opens("chat", &held.token).await);
}

use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;

async fn fresh() -> (Install, String) {
    let install = Install::empty(Settings::default()).await;
    let token = issue(&install).await;
    (install, token)
}

async fn issue(install: &Install) -> String {
    let token = generate_setup_token();
    install.register_setup_token(&token, &Actor::named("kubernetes-admin", None)).await.unwrap();
    token.expose_secret().to_owned()
}

fn owner(name: &str) -> NewOwner {
    NewOwner { name: name.into(), email: "Zoe@example.com".into(), password: PASSWORD.into() }
}

async fn set_up(install: &Install, token: &str, owner: NewOwner) -> Result<(Member, Issued)> {
    let community = NewCommunity { name: None, display_name: "Acme Inc.".into() };
    install.set_up(&*install.resources, token, owner, Some(community), &client(1)).await
}

#[track_caller]
fn refusal<T>(outcome: Result<T>) -> SetupRefusal {
    match outcome.map(drop) {
        Err(Error::Setup(refusal)) => refusal,
        other => panic!("{other:?}"),
    }
}

#[wicket_timeout::test]
async fn wrong_replaced_expired_and_consumed_tokens_are_told_apart_on_any_replica() {
    let (install, replaced) = fresh().await;
    let (replica, expired) = (install.replica().await, issue(&install).await);
    let open = async |token: &str| replica.open_wizard(token, &client(1)).await;
    assert_eq!(refusal(open(&format!("{expired}x")).await), SetupRefusal::WrongToken);
    assert_eq!(refusal(open("").await), SetupRefusal::WrongToken);
    assert_eq!(refusal(open(&replaced).await), SetupRefusal::ExpiredToken);
    for each in [&install, &replica] {
        each.clock().advance(HOUR + MINUTE);
    }
    assert_eq!(refusal(open(&expired).await), SetupRefusal::ExpiredToken);

    let used = issue(&install).await;
    open(&used).await.unwrap();
    assert_eq!(refusal(open(&used).await), SetupRefusal::ConsumedToken);
    assert_eq!(install.database.number("SELECT COUNT(*) FROM setup_tokens WHERE hash LIKE '$argon2id$%'").await, 3);
    for (action, count) in [("issued", 3), ("refused", 5), ("consumed", 1)] {
        assert_eq!(install.audited(&format!("setup_token.{action}")).await.len(), count, "{action}");
    }
}

#[wicket_timeout::test]
async fn the_database_itself_allows_one_active_token() {
    let (install, _) = fresh().await;
    let second = "INSERT INTO setup_tokens (selector, hash, active, issued_at, expires_at) VALUES ('x', 'x', 1, 0, 0)";
    install.database.execute(&format!("{second} ON CONFLICT (active) DO NOTHING")).await;
    assert_eq!(install.database.number("SELECT COUNT(*) FROM setup_tokens").await, 1);
}

#[wicket_timeout::test]
async fn one_call_makes_the_owner_and_setup_never_opens_again() {
    let (install, token) = fresh().await;
    assert_refused!(set_up(&install, &token, NewOwner { password: "short".into(), ..owner("Zoë 李") }).await, Invalid);
    assert!(install.needs_setup().await.unwrap());

    let (zoe, admin) = set_up(&install, &token, owner("Zoë 李")).await.unwrap();
    assert_eq!((zoe.name.as_str(), zoe.title(), zoe.role), ("zoe", "Zoë 李", Role::Owner));
    assert_eq!(zoe.communities, [Membership { name: "acme-inc".into(), role: Role::Owner }]);
    assert!(install.caller(admin.secret.expose_secret()).await.manages_members());
    let login = PasswordLogin { email: "zoe@example.com".into(), password: PASSWORD.into(), totp: None, limit: None };
    install.password_login(login, &client(1)).await.unwrap();

    install.resources.delete(ResourceKind::Member, "zoe").await.unwrap();
    let replica = install.replica().await;
    assert_eq!(refusal(set_up(&replica, &token, owner("Mallory")).await), SetupRefusal::Finished);
    assert_refused!(replica.register_setup_token(&generate_setup_token(), &Actor::SYSTEM).await, Forbidden);
}

#[wicket_timeout::test]
async fn of_racing_completions_one_wins_and_leaves_one_owner() {
    let (install, token) = fresh().await;
    let (replica, from) = (install.replica().await, client(1));
    let (one, other, wizard) = tokio::join!(
        set_up(&install, &token, owner("One")),
        set_up(&replica, &token, owner("Other")),
        replica.open_wizard(&token, &from)
    );
    assert_eq!([one.is_ok(), other.is_ok(), wizard.is_ok()].iter().filter(|won| **won).count(), 1);
    assert_eq!(install.database.number("SELECT COUNT(*) FROM members").await, i64::from(wizard.is_err()));
}

#[wicket_timeout::test]
async fn only_the_browser_that_gave_the_token_becomes_owner_and_finishes_once() {
    let (install, token) = fresh().await;
    let (mock, resources) = (MockProvider::start(ProviderKind::Gitea, install.clock()).await, &*install.resources);
    let secret = install.open_wizard(&token, &client(1)).await.unwrap().expose_secret().to_owned();
    assert!(install.wizard("another browser's").await.unwrap().is_none());
    let wizard = async || install.wizard(&secret).await.unwrap().unwrap();
    let settings = json!({"name": "idp", "type": "Gitea", "url": mock.state().url, "clientID": "wicket", "clientSecret": CLIENT_SECRET});
    install
        .set_up_provider(resources, &wizard().await, serde_json::from_value(settings).unwrap(), &client(1))
        .await
        .unwrap();
    assert_refused!(install.finish_wizard(resources, &wizard().await, None, &client(1)).await, Conflict);

    mock.add("2", "mallory", &[]);
    assert_refused!(install.try_sign_in(&mock, "2").await, Forbidden);
    let crown = async |subject| {
        let intent = SignInIntent { wizard: Some(secret.clone()), ..Default::default() };
        install.call_back(&install.authorize(&mock, subject, intent).await).await
    };
    crown("1").await.unwrap().unwrap();
    assert_refused!(crown("2").await, Forbidden);
    assert!(install.needs_setup().await.unwrap(), "the community comes first");

    let (wizard, from) = (wizard().await, client(1));
    assert_eq!(wizard.owner.as_ref().unwrap().name, "alice");
    let finish = || install.finish_wizard(resources, &wizard, None, &from);
    let (one, other) = tokio::join!(finish(), finish());
    assert_ne!(one.is_ok(), other.is_ok());
    assert!(!install.needs_setup().await.unwrap());
}

#[wicket_timeout::test]
async fn a_new_token_closes_an_open_wizard() {
    let (install, token) = fresh().await;
    let secret = install.open_wizard(&token, &client(1)).await.unwrap();
    issue(&install).await;
    assert!(install.wizard(secret.expose_secret()).await.unwrap().is_none());
}

#[wicket_timeout::test]
async fn a_declared_owner_finishes_setup_once_they_can_sign_in() {
    let (install, token) = fresh().await;
    install.declare(&member("olive", Role::Owner)).await;
    install.declare(&member("adam", Role::Admin)).await;
    install.give_password("adam").await;
    assert!(install.needs_setup().await.unwrap());
    install.give_password("olive").await;
    assert_eq!(refusal(install.open_wizard(&token, &client(1)).await), SetupRefusal::Finished);

    let (install, _) = fresh().await;
    let mock = MockProvider::start(ProviderKind::Oidc, install.clock()).await;
    install.declare(&member("olive", Role::Owner)).await;
    install.set_identity("olive", json!({"login": "olive"})).await;
    mock.state().failing = Some(("", 503));
    assert!(install.declare_provider(&mock, |_| {}).await.is_some() && install.needs_setup().await.unwrap());
    mock.state().failing = None;
    assert!(install.declare_provider(&mock, |_| {}).await.is_none() && !install.needs_setup().await.unwrap());
}

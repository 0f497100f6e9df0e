//! Emails and names follow the provider for the Members that Wicket made.

use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

async fn open_to_anyone() -> (Install, MockProvider) {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let rule = serde_json::from_value(json!({"anyone": true})).unwrap();
    install.declare_provider(&mock, |provider| provider.sign_up = rule).await;
    mock.add("2", "bob", &[]);
    (install, mock)
}

async fn after_a_recheck(install: &Install, name: &str) -> (Option<String>, Option<String>) {
    install.recheck().await;
    install.copy_profiles(&*install.resources, None).await.unwrap();
    let member = install.member(name).await.unwrap().unwrap();
    (member.email.clone(), member.display_name.clone())
}

fn some(email: &str, name: &str) -> (Option<String>, Option<String>) {
    (Some(email.into()), Some(name.into()))
}

#[wicket_timeout::test]
async fn an_address_that_is_verified_or_changed_later_arrives() {
    let (install, mock) = open_to_anyone().await;
    mock.edit("2", |bob| bob.emails[0].1 = false);
    assert_eq!(install.member_for(&mock, "2").await.email, None);
    mock.add("2", "bob", &[]);
    assert_eq!(install.member_for(&mock, "2").await.email.as_deref(), Some("bob@example.com"));

    mock.add("2", "robert", &[]);
    assert_eq!(after_a_recheck(&install, "bob").await, some("robert@example.com", "robert"));
    mock.edit("2", |bob| bob.emails[0] = ("unproven@example.com".into(), false));
    assert_eq!(after_a_recheck(&install, "bob").await, some("robert@example.com", "robert"));
}

#[wicket_timeout::test]
async fn what_an_administrator_declared_stays() {
    let (install, mock) = open_to_anyone().await;
    install.sign_in(&mock, "1").await;
    install.sign_in(&mock, "2").await;
    let declared = after_a_recheck(&install, "alice").await;
    let edit = json!({"email": "chosen@example.com"});
    install.resources.patch(ResourceKind::Member, "bob", edit, &Actor::SYSTEM).await.unwrap();
    for login in ["robert", "rob"] {
        mock.add("1", "alicia", &[]);
        mock.add("2", login, &[]);
        assert_eq!(after_a_recheck(&install, "bob").await, some("chosen@example.com", login));
        assert_eq!(after_a_recheck(&install, "alice").await, declared);
    }
}

#[wicket_timeout::test]
async fn the_address_of_another_member_is_not_taken() {
    let (install, mock) = open_to_anyone().await;
    install.sign_in(&mock, "2").await;
    install.edit("olive", |olive| olive.email = Some("olive@example.com".into())).await;
    mock.add("2", "olive", &[]);
    assert_eq!(after_a_recheck(&install, "bob").await, some("bob@example.com", "olive"));
    mock.add("2", "robert", &[]);
    assert_eq!(after_a_recheck(&install, "bob").await, some("robert@example.com", "robert"));
}

#[wicket_timeout::test]
async fn the_migration_finds_the_members_that_an_earlier_format_made() {
    let (install, mock) = open_to_anyone().await;
    install.set_identity("alice", json!({"subject": "1"})).await;
    install.sign_in(&mock, "1").await;
    install.sign_in(&mock, "2").await;
    let script = include_str!("../../migrations/0006_session_grants.sql");
    let step = script.split(";\n").find(|step| step.starts_with("UPDATE identities SET made_member")).unwrap();
    let forget = "UPDATE identities SET made_member = 0, copied_name = '', copied_email = ''";
    install.database.execute(&format!("{forget}; UPDATE members SET generation = 1; {step}")).await;
    assert_eq!(install.database.number("SELECT COUNT(*) FROM identities WHERE made_member = 1").await, 1);

    mock.add("2", "rob", &[]);
    assert_eq!(after_a_recheck(&install, "bob").await, some("rob@example.com", "rob"));
    mock.add("2", "robert", &[]);
    assert_eq!(after_a_recheck(&install, "bob").await, some("robert@example.com", "robert"));
}

use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::{Answer, Finding, Lookups};
use wicket_link::{GateRules, StaticToken};

use crate::access_requests::{approved, policy};

/// What the Gate `chat` is told, which is the same for each credential alone as for all together.
async fn find(install: &Install, credentials: &[&str]) -> Vec<&'static str> {
    let name = |finding: &Finding| match finding {
        Finding::Granted(_) => "granted",
        Finding::Forbidden { .. } => "forbidden",
        Finding::Unusable => "unusable",
        Finding::Unknown => "unknown",
        Finding::Rejected { .. } => "rejected",
        Finding::Failed => "failed",
    };
    let digests: Vec<_> = credentials.iter().map(|credential| digest_of(credential)).collect();
    let together: Vec<_> = install.lookup_all(&gate("chat"), &digests).await.unwrap().iter().map(name).collect();
    for (digest, found) in digests.iter().zip(&together) {
        assert_eq!(name(&install.lookup_all(&gate("chat"), &[*digest]).await.unwrap()[0]), *found);
    }
    together
}

#[wicket_timeout::test]
async fn a_batch_tells_wickets_credentials_from_anyone_elses() {
    let install = Install::new().await;
    let static_token = Some(StaticToken { digest: digest_of("old-client"), member: "alice".into() });
    install.apply_gate(&gate("wiki"), Ok(GateRules { static_token, ..rules("wiki") })).await.unwrap();
    let (token, portal) = (install.token("alice", Terms::default()).await, install.session("alice").await);
    let admin = install.token("olive", scoped(&[ADMIN_SCOPE])).await;
    let wiki = install.gate_session(&portal, "wiki", None).await;
    let pair = install.issue_access_tokens(&install.caller(&portal).await, None, None).await.unwrap();
    let elsewhere =
        [&portal, &wiki, pair.access.secret.expose_secret(), pair.refresh.secret.expose_secret(), "old-client"];

    assert_eq!(find(&install, &["junk", &token, &admin, "junk"]).await, ["unknown", "granted", "forbidden", "unknown"]);
    assert_eq!(find(&install, &elsewhere).await, ["unusable"; 5]);
    for credential in elsewhere {
        assert_eq!(install.look_up("chat", credential).await, Answer::Dead, "the single call answers as it always has");
    }
    install.edit("alice", |alice| alice.suspended = true).await;
    assert_eq!(find(&install, &[&token, "junk"]).await, ["unusable", "unknown"]);
}

#[wicket_timeout::test]
async fn an_unreadable_row_is_refused_alone() {
    let install = Install::new().await;
    let (good, bad) = (install.token("alice", Terms::default()).await, install.token("olive", Terms::default()).await);
    install.database.execute("UPDATE credentials SET terms = 'no JSON' WHERE member_id = 'id-olive'").await;
    let findings = install.lookup_all(&gate("chat"), &[digest_of(&bad), digest_of(&good)]).await.unwrap();
    assert!(matches!(findings[..], [Finding::Unusable, Finding::Granted(_)]));
}

#[wicket_timeout::test]
async fn a_batch_is_bounded() {
    let install = Install::new().await;
    let digests = [digest_of("junk"); Lookups::MAX_DIGESTS + 1];
    assert_refused!(install.lookup_all(&gate("chat"), &digests).await, Invalid);
    assert_eq!(install.lookup_all(&gate("chat"), &digests[1..]).await.unwrap().len(), Lookups::MAX_DIGESTS);
    assert_eq!(install.lookup_all(&gate("chat"), &[]).await.unwrap(), []);
}

#[wicket_timeout::test]
async fn a_statement_that_fails_for_one_credential_does_not_fail_the_next() {
    let install = Install::new().await;
    let mut digests = Vec::new();
    for name in ["alice", "olive"] {
        digests.push(digest_of(&install.token(name, Terms::default()).await));
    }
    // So that each lookup has a statement of its own, for the signing key.
    let asserting = wicket_link::GateRules { assertion_header: Some("X-Assertion".into()), ..rules("chat") };
    install.apply_gate(&gate("chat"), Ok(asserting)).await.unwrap();
    install.apply_access_policy(&policy()).await.unwrap();
    install.apply_access_request(&approved(&install, "r", HOUR)).await.unwrap();
    install.database.execute("ALTER TABLE access_policies RENAME TO missing").await;
    let findings = install.lookup_all(&gate("chat"), &digests).await.unwrap();
    assert!(matches!(findings[..], [Finding::Failed, Finding::Granted(_)]), "{findings:?}");
}

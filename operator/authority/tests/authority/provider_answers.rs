//! Replays what providers are documented to answer at a recheck.

use serde_json::{Value, json};
use wicket_authority::*;
use wicket_authority_testing::*;

/// Whether the session, and whether a token, still works.
type Left = (bool, bool);
const BOTH: Left = (true, true);
const TOKEN: Left = (false, true);
const NEITHER: Left = (false, false);

fn error(code: &str, description: &str) -> Value {
    json!({"error": code, "error_description": description})
}

async fn signed_in(install: &Install, mock: &MockProvider) -> impl AsyncFn(&Install) -> Left + use<> {
    let (session, token) = (install.sign_in(mock, "1").await, install.token("alice", scoped(&[])).await);
    async move |install: &Install| (install.is_live(&session).await, install.opens("chat", &token).await)
}

#[wicket_timeout::test]
async fn a_refusal_is_told_from_the_end_of_a_session_and_from_an_outage() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    for (status, body, expected) in [
        (400, error("invalid_grant", "Session not active"), TOKEN),
        (400, error("invalid_grant", "Offline session not active"), TOKEN),
        (400, error("invalid_grant", "Token is not active"), TOKEN),
        (400, error("invalid_grant", "AADSTS700082: The refresh token has expired due to inactivity."), TOKEN),
        (400, error("invalid_grant", "User disabled"), NEITHER),
        (400, error("invalid_grant", "AADSTS50057: The user account is disabled."), NEITHER),
        (400, error("invalid_grant", "The refresh token is invalid or expired."), NEITHER),
        (400, error("interaction_required", "AADSTS50076: you must use multi-factor authentication"), NEITHER),
        (400, error("consent_required", ""), NEITHER),
        (400, error("login_required", ""), NEITHER),
        (400, error("admin_policy_enforced", ""), NEITHER),
        (500, json!({"error": "invalid_request"}), NEITHER),
        (403, error("access_denied", "Realm not enabled"), BOTH),
        (401, error("invalid_client", "AADSTS7000222: The provided client secret keys are expired."), BOTH),
        (400, error("invalid_request", "client_secret is missing."), BOTH),
        (400, error("unheard_of", ""), BOTH),
        (500, error("server_error", ""), BOTH),
        (502, json!({"error": "invalid_request"}), BOTH),
        (503, error("invalid_grant", "User disabled"), BOTH),
    ] {
        let left = signed_in(&install, &mock).await;
        mock.state().replaying = Some(("/token", status, body.clone()));
        install.recheck().await;
        assert_eq!(left(&install).await, expected, "{status} {body}");
        assert_eq!(install.failing_rechecks().await.unwrap().len(), usize::from(expected == BOTH), "{body}");
        mock.state().replaying = None;
    }
}

#[wicket_timeout::test]
async fn a_suspended_github_account_is_refused_and_a_rate_limit_is_not() {
    let (install, mock) = Install::with_provider(ProviderKind::GitHub).await;
    let left = signed_in(&install, &mock).await;
    for (message, expected) in [("API rate limit exceeded", BOTH), ("Sorry. Your account was suspended.", NEITHER)] {
        mock.state().replaying = Some(("/api/v3/user", 403, json!({"message": message})));
        install.recheck().await;
        assert_eq!(left(&install).await, expected);
    }
}

#[wicket_timeout::test]
async fn a_group_overage_at_a_recheck_takes_access_away_until_it_is_mended() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let left = signed_in(&install, &mock).await;
    mock.state().id_token = json!({"groups": null, "_claim_names": {"groups": "src1"}});
    mock.state().user_info = json!({"groups": null});
    install.recheck().await;
    assert_eq!(left(&install).await, NEITHER);
    mock.state().id_token = json!({});
    install.sign_in(&mock, "1").await;
    assert_eq!(left(&install).await, TOKEN);
}

const PARTIAL: Option<(&str, &str)> = Some(("x-github-sso", "partial-results; organizations=21955855"));

/// bob is admitted by the team `acme:sre`. Gives his session and a token.
async fn bob_at_github(settings: Settings) -> (Install, MockProvider, String, String) {
    let (install, mock) = Install::with_provider_and(ProviderKind::GitHub, settings).await;
    let rule = serde_json::from_value(json!({"groups": ["acme:sre"]})).unwrap();
    install.declare_provider(&mock, |provider| provider.sign_up = rule).await;
    mock.add("2", "bob", &["acme", "acme:sre", "club"]);
    let (session, token) = (install.sign_in(&mock, "2").await, install.token("bob", Terms::default()).await);
    (install, mock, session, token)
}

#[wicket_timeout::test]
async fn an_incomplete_list_of_organisations_destroys_nothing() {
    for (header, token_prefix, shown, then) in [
        (PARTIAL, "", &["club"][..], "acme"),
        (Some(("x-oauth-scopes", "user:email")), "", &["club"], "acme"),
        (Some(("x-oauth-scopes", "")), "", &[], "club"),
        (None, "ghu_", &[], "club"),
    ] {
        let (install, mock, session, token) = bob_at_github(Settings::default()).await;
        mock.add("2", "bob", shown);
        mock.state().header = header;
        mock.state().token_prefix = token_prefix;
        install.recheck().await;
        assert_eq!(install.caller(&session).await.member.provider_groups, ["idp:acme", "idp:acme:sre", "idp:club"]);
        assert!(install.failing_rechecks().await.unwrap()[0].cause.contains("only some"));
        let refusal = install.try_sign_in(&mock, "2").await.unwrap_err().to_string();
        assert!(refusal.contains("does not show whether"), "{refusal}");
        assert!(install.is_live(&session).await && install.is_live(&token).await);

        mock.add("2", "bob", &[then]);
        install.recheck().await;
        assert!(!install.is_live(&token).await, "this answer does tell that he has left");
    }
}

#[wicket_timeout::test]
async fn at_the_cap_a_hidden_organisation_goes_and_its_member_only_if_it_admitted_them() {
    let (install, mock, session, token) = bob_at_github(capped()).await;
    mock.state().header = PARTIAL;
    let for_a_day = async |shown: &[&str]| {
        mock.add("2", "bob", shown);
        install.recheck().await;
        assert!(install.is_live(&session).await);
        install.clock().advance(DAY);
        install.recheck().await;
    };
    for_a_day(&["acme", "acme:sre"]).await;
    assert_eq!(install.caller(&session).await.member.provider_groups, ["idp:acme", "idp:acme:sre"]);
    assert_eq!(install.failing_rechecks().await.unwrap(), []);
    for_a_day(&[]).await;
    assert!(!install.is_live(&session).await && !install.is_live(&token).await);
    mock.add("2", "bob", &["acme", "acme:sre"]);
    install.sign_in(&mock, "2").await;
    assert!(install.is_live(&token).await);
}

fn capped() -> Settings {
    Settings { max_unconfirmed: Some(DAY), ..Settings::default() }
}

#[wicket_timeout::test]
async fn an_outage_signs_people_out_only_once_it_outlasts_the_cap() {
    for (settings, after_a_day) in [(Settings::default(), BOTH), (capped(), NEITHER)] {
        let (install, mock) = Install::with_provider_and(ProviderKind::Oidc, settings).await;
        let left = signed_in(&install, &mock).await;
        let failing = install.watch_failing_rechecks();
        mock.state().failing = Some(("", 503));
        install.clock().advance(23 * HOUR);
        install.recheck().await;
        assert_eq!((left(&install).await, failing.borrow()[0].people), (BOTH, 1));
        install.clock().advance(HOUR);
        install.recheck().await;
        install.recheck().await;
        assert_eq!(left(&install).await, after_a_day);
        assert_eq!(install.audited("identity.unconfirmed").await.len(), usize::from(after_a_day == NEITHER));

        mock.state().failing = None;
        install.sign_in(&mock, "1").await;
        install.recheck().await;
        assert!(left(&install).await.1 && failing.borrow().is_empty());
    }
}

#[wicket_timeout::test]
async fn the_cap_spares_someone_whom_nobody_has_asked_about_and_reaches_someone_who_cannot_be_asked_about() {
    let (install, mock) = Install::with_provider_and(ProviderKind::Oidc, capped()).await;
    let left = signed_in(&install, &mock).await;
    install.clock().advance(3 * DAY);
    install.recheck().await;
    assert_eq!(left(&install).await, BOTH);

    mock.state().replaying = Some(("/token", 400, error("invalid_grant", "Session not active")));
    install.recheck().await;
    assert_eq!(left(&install).await, TOKEN);
    install.clock().advance(DAY);
    install.recheck().await;
    assert_eq!(left(&install).await, NEITHER);
}

#[test]
fn a_cap_that_no_recheck_could_meet_is_refused() {
    let settings = Settings { max_unconfirmed: Some(MINUTE), ..Settings::default() };
    assert_refused!(Authority::new("sqlite://unused", settings).map(drop), Invalid);
}

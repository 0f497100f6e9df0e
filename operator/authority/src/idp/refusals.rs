//! What an error from a provider's token endpoint says of the person. No I/O.

use super::IdpError;
use crate::model::ProviderKind;

/// Why a provider refuses a code or a grant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The person has been removed, disabled or barred.
    Gone,
    /// That sign-in is over, which says nothing of the person.
    SessionEnded,
    /// A later sign-in has replaced the grant, at a provider that keeps one for each person.
    Replaced,
    /// It may be any of these.
    Unexplained,
}

#[derive(Clone, Copy)]
enum Meaning {
    Refused(Refusal),
    Outage,
    WrongClient,
}

const GONE: Meaning = Meaning::Refused(Refusal::Gone);
const SESSION_ENDED: Meaning = Meaning::Refused(Refusal::SessionEnded);
const UNEXPLAINED: Meaning = Meaning::Refused(Refusal::Unexplained);

/// The error code, a phrase of its description, and their meaning. The first row that matches counts, and an empty text
/// matches any. What no row matches is taken for a wrong client, which signs nobody out.
const ANSWERS: &[(&str, &str, Meaning)] = &[
    // Keycloak
    ("", "Realm not enabled", Meaning::Outage),
    ("invalid_grant", "User disabled", GONE),
    ("invalid_grant", "Unknown user", GONE),
    ("invalid_grant", "Session not active", SESSION_ENDED),
    ("invalid_grant", "Token is not active", SESSION_ENDED),
    ("invalid_grant", "Stale token", SESSION_ENDED),
    ("invalid_grant", "Session doesn't have required client", SESSION_ENDED),
    // Entra ID: disabled, deleted, no longer assigned
    ("", "AADSTS50057:", GONE),
    ("", "AADSTS50034:", GONE),
    ("", "AADSTS500341:", GONE),
    ("", "AADSTS50105:", GONE),
    // Entra ID: expired, unused, past the sign-in frequency
    ("", "AADSTS70008:", SESSION_ENDED),
    ("", "AADSTS700082:", SESSION_ENDED),
    ("", "AADSTS70043:", SESSION_ENDED),
    // Google
    ("admin_policy_enforced", "", GONE),
    ("invalid_grant", "Account has been deleted", GONE),
    ("invalid_grant", "invalid_rapt", SESSION_ENDED),
    // Dex. For a removed user it sends `invalid_request` with status 500.
    ("invalid_request", "already been claimed by another client", Meaning::Refused(Refusal::Replaced)),
    ("invalid_request", "Refresh token expired", SESSION_ENDED),
    // GitHub
    ("bad_verification_code", "", UNEXPLAINED),
    ("bad_refresh_token", "", UNEXPLAINED),
    ("unverified_user_email", "", UNEXPLAINED),
    // OAuth and OpenID Connect
    ("server_error", "", Meaning::Outage),
    ("temporarily_unavailable", "", Meaning::Outage),
    ("", "secret", Meaning::WrongClient),
    ("invalid_grant", "", UNEXPLAINED),
    ("invalid_request", "", UNEXPLAINED),
    ("access_denied", "", UNEXPLAINED),
    ("interaction_required", "", UNEXPLAINED),
    ("consent_required", "", UNEXPLAINED),
    ("login_required", "", UNEXPLAINED),
    ("account_selection_required", "", UNEXPLAINED),
];

/// The message has no more of the description than the table does, since a description may quote a token.
pub(super) fn classify(kind: ProviderKind, error: &str, description: &str) -> IdpError {
    // Gitea has one code for a wrong secret and a wrong grant.
    let code = if kind == ProviderKind::Gitea && error == "unauthorized_client" { "invalid_grant" } else { error };
    let description = description.to_ascii_lowercase();
    let row = ANSWERS.iter().find(|(listed, phrase, _)| {
        (listed.is_empty() || *listed == code) && description.contains(&phrase.to_ascii_lowercase())
    });
    let (_, phrase, meaning) = row.copied().unwrap_or(("", "", Meaning::WrongClient));
    let error = crate::model::names::truncate(error);
    let detail = if phrase.is_empty() { String::new() } else { format!(" ({})", phrase.trim_end_matches(':')) };
    let answered = format!("the token endpoint answered {error}{detail}");
    match meaning {
        Meaning::Refused(refusal) => IdpError::Refused(refusal, answered),
        Meaning::Outage => IdpError::Down(answered),
        Meaning::WrongClient => IdpError::Misconfigured(format!(
            "the provider does not accept the client ID, secret or callback URL: {error}"
        )),
    }
}

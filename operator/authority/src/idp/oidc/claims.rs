//! Checking and reading claims. No I/O.

use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{GOOGLE, Logout};
use crate::idp::{IdpError, IdpResult, Profile};
use crate::model::ProviderDeclaration;

const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

#[derive(Deserialize)]
pub(super) struct Claims(Map<String, Value>);

impl Claims {
    /// A name with dots is a claim of its own (Auth0's are URLs), or else a path (Keycloak's are nested).
    fn get(&self, name: &str) -> Option<&Value> {
        let nested = || {
            let (first, rest) = name.split_once('.')?;
            rest.split('.').try_fold(self.0.get(first)?, |value, step| value.get(step))
        };
        self.0.get(name).or_else(nested).filter(|value| !value.is_null())
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str().filter(|text| !text.is_empty())
    }

    /// A list, or one entry alone.
    fn list(&self, name: &str) -> Option<Vec<&str>> {
        match self.get(name)? {
            Value::Array(entries) => Some(entries.iter().filter_map(Value::as_str).collect()),
            single => Some(Vec::from_iter(single.as_str())),
        }
    }

    fn is_true(&self, name: &str) -> bool {
        self.get(name).is_some_and(|value| *value == true || *value == "true")
    }

    pub fn into_logout(self) -> IdpResult<Logout> {
        let logout =
            Logout { subject: self.text("sub").map(str::to_owned), session: self.text("sid").map(str::to_owned) };
        let is_logout = self.get("events").and_then(|events| events.get(LOGOUT_EVENT)).is_some_and(Value::is_object);
        let names_someone = logout.subject.is_some() || logout.session.is_some();
        if is_logout && names_someone && self.text("jti").is_some() && self.get("nonce").is_none() {
            Ok(logout)
        } else {
            Err(IdpError::Unusable("a logout token has the logout event, jti, sub or sid, and no nonce".to_owned()))
        }
    }
}

/// What ID tokens and logout tokens must both say.
pub(super) struct ExpectedClaims<'a> {
    pub issuer: &'a str,
    pub client_id: &'a str,
    pub now: Timestamp,
    pub leeway: Duration,
}

impl ExpectedClaims<'_> {
    pub fn check(&self, claims: &Claims) -> IdpResult<()> {
        let refuse = |problem: String| Err(IdpError::Unusable(format!("the token {problem}")));
        let issuer = claims.text("iss").unwrap_or_default();
        let is_google_without_scheme = self.issuer == GOOGLE && issuer == "accounts.google.com";
        if issuer != self.issuer && !is_google_without_scheme {
            return refuse(format!("is from the issuer {issuer:?}, not {:?}", self.issuer));
        }
        let audiences = claims.list("aud").unwrap_or_default();
        // Other audiences are accepted only if the token says that it was issued to us.
        let issued_to_us = claims.text("azp").map_or(audiences.len() == 1, |party| party == self.client_id);
        if !audiences.contains(&self.client_id) || !issued_to_us {
            return refuse(format!("is meant for {audiences:?}, not for the client {:?}", self.client_id));
        }
        let seconds_ahead = |name| claims.get(name).and_then(Value::as_f64).map(|at| at - self.now.as_second() as f64);
        let (Some(expires), Some(issued)) = (seconds_ahead("exp"), seconds_ahead("iat")) else {
            return refuse("lacks exp or iat".to_owned());
        };
        let starts = issued.max(seconds_ahead("nbf").unwrap_or(issued));
        let leeway = self.leeway.as_secs_f64();
        if expires + leeway <= 0.0 {
            return refuse(format!("expired {:.0} s ago", -expires));
        }
        if starts > leeway {
            return refuse(format!("is from {starts:.0} s in the future: one of the clocks is wrong"));
        }
        Ok(())
    }
}

/// Reads a person from claims, by the names that a provider declares.
pub(super) struct ClaimReader<'a>(pub &'a ProviderDeclaration);

impl ClaimReader<'_> {
    fn login<'c>(&self, claims: &'c Claims) -> Option<&'c str> {
        claims.text(self.0.claims.login.as_deref().unwrap_or("preferred_username"))
    }

    fn name<'c>(&self, claims: &'c Claims) -> Option<&'c str> {
        claims.text(self.0.claims.name.as_deref().unwrap_or("name"))
    }

    /// The address and its flag come from one source. The flag applies to the claim `email` alone.
    fn verified_email<'c>(&self, claims: &'c Claims) -> Option<&'c str> {
        let email = claims.text(self.0.claims.email.as_deref().unwrap_or("email"))?;
        let flagged = claims.is_true("email_verified") || claims.is_true("xms_edov");
        (self.0.trust_email || (flagged && claims.text("email") == Some(email))).then_some(email)
    }

    fn groups_claim(&self) -> &str {
        self.0.claims.groups.as_deref().unwrap_or("groups")
    }

    pub fn groups(&self, claims: &Claims) -> Option<Vec<String>> {
        Some(claims.list(self.groups_claim())?.into_iter().map(str::to_owned).collect())
    }

    /// Whether the userinfo endpoint could add nothing.
    pub fn is_complete(&self, claims: &Claims) -> bool {
        [self.login(claims), self.name(claims), self.verified_email(claims)].iter().all(Option::is_some)
            && self.groups(claims).is_some()
    }

    pub fn profile(&self, id_token: Option<&Claims>, user_info: Option<&Claims>) -> IdpResult<Profile> {
        let sources = || id_token.into_iter().chain(user_info);
        let subject = sources().next().and_then(|claims| claims.text("sub"));
        if sources().any(|claims| claims.text("sub") != subject) {
            return Err(IdpError::Unusable("the userinfo is of another person than the ID token".to_owned()));
        }
        let groups = sources().find_map(|claims| self.groups(claims));
        let points_elsewhere =
            |claims: &Claims| claims.get("_claim_names").is_some_and(|names| names.get(self.groups_claim()).is_some());
        if groups.is_none() && sources().any(points_elsewhere) {
            return Err(IdpError::GroupOverage);
        }
        let mut profile = Profile {
            subject: subject.unwrap_or_default().to_owned(),
            login: sources().find_map(|claims| self.login(claims)).map(str::to_owned),
            name: sources().find_map(|claims| self.name(claims)).map(str::to_owned),
            session: id_token.and_then(|claims| claims.text("sid")).map(str::to_owned),
            groups,
            ..Profile::default()
        }
        .with_emails(sources().find_map(|claims| self.verified_email(claims)));
        // Anyone can open a Google account with a company's address. Only `hd` says that the company manages it.
        if self.0.issuer() == GOOGLE {
            profile.domains =
                Vec::from_iter(id_token.and_then(|claims| claims.text("hd")).map(str::to_ascii_lowercase));
        }
        Ok(profile)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn claims(value: Value) -> Claims {
        serde_json::from_value(value).expect("an object")
    }

    fn provider(issuer: &str) -> ProviderDeclaration {
        ProviderDeclaration { url: Some(issuer.into()), ..Default::default() }
    }

    #[test]
    fn only_google_may_leave_the_scheme_out_of_its_issuer() {
        let check = |issuer, named: &str| {
            let token = claims(json!({"iss": named, "aud": "wicket", "iat": 0, "exp": 60}));
            ExpectedClaims { issuer, client_id: "wicket", now: Timestamp::UNIX_EPOCH, leeway: Duration::ZERO }
                .check(&token)
        };
        assert!(check(GOOGLE, "accounts.google.com").is_ok());
        assert!(check("https://id.example", "id.example").is_err());
        assert!(check("https://id.example", "accounts.google.com").is_err());
    }

    #[test]
    fn google_vouches_for_a_domain_by_hd_alone() {
        let domains = |issuer, hd: Option<&str>| {
            let token = claims(json!({"sub": "1", "email": "a@example.com", "email_verified": true, "hd": hd}));
            ClaimReader(&provider(issuer)).profile(Some(&token), None).expect("a profile").domains
        };
        assert!(domains(GOOGLE, None).is_empty());
        assert_eq!(domains(GOOGLE, Some("Example.com")), ["example.com"]);
        assert_eq!(domains("https://id.example", None), ["example.com"]);
    }

    #[test]
    fn a_claim_is_found_by_its_whole_name_or_by_its_path() {
        let token = claims(json!({"https://a.example/roles": "one", "realm_access": {"roles": ["two", 3]}}));
        assert_eq!(token.list("https://a.example/roles"), Some(vec!["one"]));
        assert_eq!(token.list("realm_access.roles"), Some(vec!["two"]));
        assert_eq!(token.list("realm_access.other"), None);
    }
}

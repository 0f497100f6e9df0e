//! GitHub and GitHub Enterprise Server.

use async_trait::async_trait;
use http::StatusCode;
use http::header::LINK;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::code_flow::Tokens;
use super::http::{BufferedResponse, Http, MAX_PAGES, read_json, require_ok};
use super::{Adapter, Consent, Endpoints, ForgeEmail, IdpError, IdpResult, Profile, Refusal, parse_url};
use crate::model::{GITHUB, ProviderDeclaration};

const SCOPES: &str = "x-oauth-scopes";

pub(super) struct GitHub {
    web: String,
    api: String,
    trust_email: bool,
    http: Http,
}

#[derive(Deserialize)]
struct User {
    id: std::num::NonZeroU64,
    login: String,
    name: Option<String>,
}

#[derive(Deserialize)]
struct Organisation {
    login: String,
}

#[derive(Deserialize)]
struct Team {
    slug: String,
    organization: Organisation,
}

struct Listing<T> {
    entries: Vec<T>,
    is_partial: bool,
}

impl GitHub {
    pub fn new(provider: &ProviderDeclaration, http: Http) -> Self {
        let web = provider.issuer().to_owned();
        let api = if web == GITHUB { "https://api.github.com".to_owned() } else { format!("{web}/api/v3") };
        Self { web, api, trust_email: provider.trust_email, http }
    }

    /// Every page, or a failure: a short list would read as "not a member".
    async fn list<T: DeserializeOwned>(&self, path: &str, token: &str) -> IdpResult<Listing<T>> {
        let mut url = parse_url("url", &format!("{}{path}?per_page=100", self.api))?;
        let mut listing = Listing { entries: Vec::new(), is_partial: false };
        for _ in 0..MAX_PAGES {
            let page = self.http.get(url.as_str(), Some(token)).await?;
            listing.entries.extend(read_json::<Vec<T>>(url.as_str(), &page)?);
            listing.is_partial |= is_partial(&page);
            let Some(next) = next_link(&page) else { return Ok(listing) };
            let next = url.join(next).ok().filter(|next| next.origin() == url.origin());
            url = next.ok_or_else(|| IdpError::Unusable(format!("the next page of {path} is at another origin")))?;
        }
        Err(IdpError::Unusable(format!("{path} has more than {MAX_PAGES} pages")))
    }
}

#[async_trait]
impl Adapter for GitHub {
    /// github.com cannot be mistyped, and allows only 60 anonymous requests an hour.
    async fn check(&self) -> IdpResult<()> {
        if self.web == GITHUB {
            Ok(())
        } else {
            self.http.get_any_status(&format!("{}/meta", self.api), None).await.map(drop)
        }
    }

    async fn endpoints(&self) -> IdpResult<Endpoints> {
        Ok(Endpoints {
            authorize: parse_url("url", &format!("{}/login/oauth/authorize", self.web))?,
            token: parse_url("url", &format!("{}/login/oauth/access_token", self.web))?,
            scopes: ["read:org", "user:email"].map(str::to_owned).into(),
            parameters: Vec::new(),
            consent: Consent::Never,
            account_prompt: Some("select_account"),
            end_session: None,
            secret_in_body: true,
            callback_issuer: (self.web == GITHUB).then(|| format!("{GITHUB}/login/oauth")),
            requires_callback_issuer: false,
        })
    }

    async fn profile(&self, tokens: &mut Tokens, _nonce: Option<&str>) -> IdpResult<Profile> {
        let token = tokens.access.as_str();
        let url = format!("{}/user", self.api);
        let answer = self.http.get_any_status(&url, Some(token)).await?;
        // Any other 403 may be a rate limit.
        if answer.status() == StatusCode::FORBIDDEN && String::from_utf8_lossy(answer.body()).contains("suspended") {
            return Err(IdpError::Refused(Refusal::Gone, "the account is suspended".to_owned()));
        }
        let answer_has_no_scopes = answer.headers().get(SCOPES).is_some_and(|scopes| scopes.is_empty());
        let user: User = read_json(&url, &require_ok(&url, true, answer)?)?;
        let (mut emails, organisations, teams) = tokio::try_join!(
            self.list::<ForgeEmail>("/user/emails", token),
            self.list::<Organisation>("/user/orgs", token),
            self.list::<Team>("/user/teams", token),
        )?;
        // A GitHub App's token has no scopes, and gets an empty list unless the App has been let in.
        let is_of_app = token.starts_with("ghu_") || answer_has_no_scopes;
        let is_partial =
            organisations.is_partial || teams.is_partial || (is_of_app && organisations.entries.is_empty());
        let teams = teams.entries.into_iter().map(|team| format!("{}:{}", team.organization.login, team.slug));
        let groups = organisations.entries.into_iter().map(|organisation| organisation.login).chain(teams);
        let profile =
            Profile { is_partial, ..Profile::of_forge_user(user.id.to_string(), user.login, user.name, groups) };
        Ok(profile.with_emails(ForgeEmail::verified(&mut emails.entries, self.trust_email)))
    }
}

/// Organisations are left out if their SAML sign-in has lapsed, or if the token has no scope for them.
fn is_partial(page: &BufferedResponse) -> bool {
    let header = |name: &str| page.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    header("x-github-sso").is_some()
        || header(SCOPES).is_some_and(|scopes| !scopes.is_empty() && !scopes.contains(":org"))
}

fn next_link(page: &BufferedResponse) -> Option<&str> {
    let links = page.headers().get_all(LINK).iter().filter_map(|field| field.to_str().ok());
    links.flat_map(|field| field.split('<')).find_map(|link| {
        let (target, parameters) = link.split_once('>')?;
        parameters.replace('"', "").contains("rel=next").then_some(target)
    })
}

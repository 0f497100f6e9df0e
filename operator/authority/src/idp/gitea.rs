//! Gitea and Forgejo, through their API: their ID tokens share one nonce between tabs, and verify no email.

use async_trait::async_trait;
use http::StatusCode;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::code_flow::Tokens;
use super::http::{Http, MAX_PAGES, read_json};
use super::{Adapter, Consent, Endpoints, ForgeEmail, IdpError, IdpResult, Profile, parse_url};
use crate::model::ProviderDeclaration;

/// Without the two `read:` scopes, or with any that it does not know, Gitea grants its whole API.
const SCOPES: [&str; 6] = ["openid", "profile", "email", "groups", "read:user", "read:organization"];

pub(super) struct Gitea {
    base: String,
    trust_email: bool,
    http: Http,
}

#[derive(Deserialize)]
struct User {
    id: std::num::NonZeroU64,
    login: String,
    full_name: Option<String>,
}

#[derive(Deserialize)]
struct Organisation {
    name: String,
}

#[derive(Deserialize)]
struct Team {
    name: String,
    organization: Organisation,
}

impl Gitea {
    pub fn new(provider: &ProviderDeclaration, http: Http) -> Self {
        Self { base: provider.issuer().to_owned(), trust_email: provider.trust_email, http }
    }

    fn api(&self, path: &str) -> String {
        format!("{}/api/v1{path}", self.base)
    }

    /// The server chooses the size of a page, so only an empty one or the stated total shows the end.
    async fn list<T: DeserializeOwned>(&self, path: &str, token: &str) -> IdpResult<Vec<T>> {
        let mut entries = Vec::new();
        for number in 1..=MAX_PAGES {
            let url = self.api(&format!("{path}?limit=50&page={number}"));
            let answer = self.http.get(&url, Some(token)).await?;
            let total = answer.headers().get("x-total-count").and_then(|total| total.to_str().ok()?.parse().ok());
            let page = read_json::<Option<Vec<T>>>(&url, &answer)?.unwrap_or_default();
            let is_last = page.is_empty() || total == Some(entries.len() + page.len());
            entries.extend(page);
            if is_last {
                return Ok(entries);
            }
        }
        Err(IdpError::Unusable(format!("{path} has more than {MAX_PAGES} pages")))
    }
}

#[async_trait]
impl Adapter for Gitea {
    /// A private server refuses anonymous requests, so any response shows that it is up.
    async fn check(&self) -> IdpResult<()> {
        self.http.get_any_status(&self.api("/version"), None).await.map(drop)
    }

    async fn endpoints(&self) -> IdpResult<Endpoints> {
        Ok(Endpoints {
            authorize: parse_url("url", &format!("{}/login/oauth/authorize", self.base))?,
            token: parse_url("url", &format!("{}/login/oauth/access_token", self.base))?,
            scopes: SCOPES.map(str::to_owned).into(),
            parameters: Vec::new(),
            consent: Consent::Never,
            account_prompt: None,
            end_session: None,
            secret_in_body: true,
            callback_issuer: None,
            requires_callback_issuer: false,
        })
    }

    async fn profile(&self, tokens: &mut Tokens, _nonce: Option<&str>) -> IdpResult<Profile> {
        let token = tokens.access.as_str();
        let url = self.api("/user");
        let emails_url = self.api("/user/emails");
        let answer = self.http.get_any_status(&url, Some(token)).await?;
        let user: User = match answer.status() {
            StatusCode::OK => read_json(&url, &answer)?,
            // Gitea answers 403 for a disabled account.
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                return Err(IdpError::refused(format!("{url} refused the token")));
            }
            status => return Err(IdpError::Down(format!("{url} answered {status}"))),
        };
        let (mut emails, organisations, teams) = tokio::try_join!(
            self.http.get_json::<Vec<ForgeEmail>>(&emails_url, Some(token)),
            self.list::<Organisation>("/user/orgs", token),
            self.list::<Team>("/user/teams", token),
        )?;
        let teams = teams.into_iter().map(|team| format!("{}:{}", team.organization.name, team.name));
        let groups = organisations.into_iter().map(|organisation| organisation.name).chain(teams);
        let profile = Profile::of_forge_user(user.id.to_string(), user.login, user.full_name, groups);
        Ok(profile.with_emails(ForgeEmail::verified(&mut emails, self.trust_email)))
    }
}

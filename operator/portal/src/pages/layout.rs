//! The data that every page's layout needs, and the security headers that pages are sent with.

use std::convert::Infallible;

use askama::Template;
use axum::extract::FromRequestParts;
use axum::http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};
use axum::response::{Html, IntoResponse, Response};
use jiff::Timestamp;
use wicket_authority::{Community, Error, SetupRefusal};

use super::display::sentence;
use crate::Portal;
use crate::problem::{Problem, Result};

/// The messages that `?notice=` can select after a redirect. They are fixed, so that a link cannot put its own text on
/// a page.
const NOTICES: &[(&str, &str)] = &[
    ("signed-out", "You are signed out, here and in every application."),
    ("setup", "Setup is done. Next, invite your team and put a Gate in front of an application."),
    ("saved", "Saved."),
    ("revoked", "Revoked."),
    ("deleted", "Deleted."),
    ("rejected", "Rejected. The device gets no token."),
    ("not-waiting", "That device is no longer waiting: its code has expired, or someone else has decided."),
    ("tested", "The provider answers, and accepts the client ID and secret."),
    ("password", "Your password is changed, and your other sessions have ended."),
];

#[derive(Clone)]
pub(super) struct Layout {
    /// The installation's name.
    pub site: String,
    logo: Option<String>,
    pub assets_version: &'static str,
    pub notice: Option<&'static str>,
    /// Why a form was refused.
    pub alert: Option<String>,
    pub viewer: Viewer,
    pub now: Timestamp,
    path: String,
    status: StatusCode,
    allows_external_redirects: bool,
}

/// The signed-in Member, as far as the menu depends on them.
#[derive(Clone, Default)]
pub(super) struct Viewer {
    pub name: String,
    pub title: String,
    pub manages: bool,
    pub owns: bool,
    /// Those that they manage as their owner.
    pub communities: Vec<Community>,
}

impl FromRequestParts<Portal> for Layout {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, portal: &Portal) -> Result<Self, Infallible> {
        Ok(Self::new(portal, &parts.uri))
    }
}

impl Layout {
    pub fn new(portal: &Portal, uri: &Uri) -> Self {
        let settings = portal.authority.settings();
        let mut query = url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
        let notice = query
            .find(|(name, _)| name == "notice")
            .and_then(|(_, wanted)| NOTICES.iter().find(|(key, _)| *key == wanted).map(|(_, text)| *text));
        Self {
            site: settings.title.clone(),
            logo: settings.logo_url.clone(),
            assets_version: &super::assets::VERSION,
            notice,
            alert: None,
            viewer: Viewer::default(),
            now: portal.authority.clock().now(),
            path: uri.path().to_owned(),
            status: StatusCode::OK,
            allows_external_redirects: false,
        }
    }

    pub fn logo(&self) -> &str {
        self.logo.as_deref().unwrap_or("/assets/wicket.svg")
    }

    /// The address of the menu's entry that this page belongs under.
    pub fn section(&self) -> String {
        match self.path.split('/').skip(1).collect::<Vec<_>>()[..] {
            ["console"] | ["console", "members" | "new-member", ..] => "/console".to_owned(),
            ["console", "new-provider"] => "/console/providers".to_owned(),
            ["console", list, ..] => format!("/console/{list}"),
            ["access", ..] => "/access".to_owned(),
            ["communities", name, _, ..] if self.viewer.communities.iter().any(|own| own.name == name) => {
                format!("/communities/{name}/manage")
            }
            ["communities", _, _, ..] => "/console/communities".to_owned(),
            ["account", "of", ..] | ["account"] => "/account".to_owned(),
            ["account", ..] => "/account/security".to_owned(),
            _ => "/".to_owned(),
        }
    }

    /// Sets the error with which a form is shown again. An error that editing the form cannot fix is returned, so that
    /// it gets the error page.
    pub fn with_form_error(self, error: Error) -> Result<Self> {
        let finished = matches!(error, Error::Setup(SetupRefusal::Finished));
        let problem = Problem::from(error);
        if finished || problem.status.is_server_error() || problem.status == StatusCode::TOO_MANY_REQUESTS {
            return Err(problem);
        }
        Ok(Self { alert: Some(sentence(&problem.detail)), status: problem.status, ..self })
    }

    /// Omits `form-action` from the CSP. Browsers apply it to every redirect after a form, and a sign-in redirects to a
    /// provider or an application.
    pub fn allow_external_redirects(self) -> Self {
        Self { allows_external_redirects: true, ..self }
    }

    pub fn render(&self, page: impl Template) -> Result<Response> {
        let html = page.render().map_err(|error| Error::Internal(format!("rendering a page: {error}")))?;
        // `no-referrer` would also blank the `Origin` header, which the cross-site check needs.
        let headers =
            [(CONTENT_SECURITY_POLICY, self.content_security_policy()), (REFERRER_POLICY, "same-origin".to_owned())];
        Ok((self.status, headers, Html(html)).into_response())
    }

    fn content_security_policy(&self) -> String {
        let logo = self.logo.as_deref().and_then(|logo| url::Url::parse(logo).ok()).map(|logo| logo.origin());
        let logo = logo.filter(url::Origin::is_tuple).map(|origin| origin.ascii_serialization()).unwrap_or_default();
        let forms = if self.allows_external_redirects { "" } else { "; form-action 'self'" };
        format!(
            "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self' data: {logo}; \
             base-uri 'none'; frame-ancestors 'none'{forms}"
        )
    }
}

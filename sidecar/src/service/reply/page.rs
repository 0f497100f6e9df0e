//! The one page that the sidecar shows to people. It loads no other file, since it must work in an outage.

use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use http::{HeaderValue, StatusCode};
use wicket_link::SameSite;

use super::Recipient;
use crate::http::query;
use crate::upstream::Response;
use crate::util::secret;

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");
const RETRY: &str = r#"<a class="action" href="">Try again</a>"#;

static POLICY: LazyLock<String> = LazyLock::new(|| {
    let [style, script] = [STYLE, SCRIPT].map(|source| BASE64_STANDARD.encode(secret::digest(source.as_bytes()).0));
    format!(
        "default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; connect-src 'self'; \
         base-uri 'none'; form-action 'self'"
    )
});

pub struct Page {
    pub heading: &'static str,
    pub text: String,
    pub action: Action,
}

/// The next step that a page offers.
pub enum Action {
    /// Both have the page that a sign-in is to return to.
    SignIn(Option<String>),
    SignOut(Option<String>),
    /// The portal's form, and then another step.
    RequestAccess(String, Box<Action>),
    StartPage,
    Retry,
    Wait(u64),
    /// Goes on to this address at once.
    Continue(String),
    OpenInNewTab(String),
    /// For a frame: signs in at `login` in a window, and then shows `target`.
    SignInByPopup {
        login: String,
        target: String,
    },
    /// In that window: gives its code to the frame.
    HandOver,
}

impl Page {
    pub fn respond(&self, status: StatusCode, recipient: &Recipient) -> Response {
        let title = escape(recipient.gate.map_or("Wicket", |gate| &gate.title));
        let (heading, text, trace) = (self.heading, escape(&self.text), recipient.trace.as_str());
        let action = self.action.html(recipient);
        let html = format!(
            r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{heading} · {title}</title>
<style>{STYLE}</style>
<main>
<p class="quiet">{title}</p>
<h1>{heading}</h1>
<p>{text}</p>
{action}
<p class="quiet">Trace id <code>{trace}</code></p>
</main>
</html>
"#
        );
        // A page that was made for a frame has no button that another site could misuse.
        let ancestors = if recipient.headers().is_framed() { "" } else { "; frame-ancestors 'none'" };
        let policy = HeaderValue::try_from(format!("{}{ancestors}", *POLICY)).expect("the policy is ASCII");
        let mut response = super::with_body(status, "text/html; charset=utf-8", html);
        response.headers_mut().insert(CONTENT_SECURITY_POLICY, policy);
        response.headers_mut().insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
        response
    }
}

impl Action {
    fn html(&self, recipient: &Recipient) -> String {
        let base = recipient.base_path();
        let prefix = format!("{base}{}", recipient.gate.map_or("", |gate| &gate.rules.auth_prefix));
        let is_embeddable = recipient.gate.is_some_and(|gate| gate.rules.same_site == SameSite::None);
        let link = |label: &str, address: &str, attributes: &str| {
            format!(r#"<a class="action" href="{}"{attributes}>{label}</a>"#, escape(address))
        };
        let endpoint = |name: &str, target: &Option<String>| match target {
            Some(target) => format!("{prefix}/{name}?return_to={}", query::encode(target)),
            None => format!("{prefix}/{name}"),
        };
        let with_script = |html: String| format!("{html}<script>{SCRIPT}</script>");
        let new_tab = r#" target="_blank""#;
        match self {
            Self::SignIn(target) => link("Sign in", &endpoint("login", target), ""),
            Self::SignOut(target) if recipient.headers().is_framed() && !is_embeddable => {
                link("Sign out", &endpoint("logout", target), new_tab)
            }
            Self::SignOut(target) => {
                let address = escape(&endpoint("logout", target));
                format!(r#"<form method="post" action="{address}"><button class="action">Sign out</button></form>"#)
            }
            Self::RequestAccess(address, other) => {
                // The portal's pages cannot be framed.
                let attributes = if recipient.headers().is_framed() { new_tab } else { "" };
                format!(
                    r#"<div class="choices">{}{}</div>"#,
                    link("Request access", address, attributes),
                    other.html(recipient)
                )
            }
            Self::StartPage => link("Go to the start page", &format!("{base}/"), ""),
            Self::Retry => RETRY.to_owned(),
            Self::Wait(seconds) => with_script(format!(r#"<p>Try again in <b id="wait">{seconds}</b> s.</p>{RETRY}"#)),
            Self::Continue(address) => with_script(link("Continue", address, r#" id="next""#)),
            Self::OpenInNewTab(address) => link("Open in a new tab", address, new_tab),
            Self::SignInByPopup { login, target } => with_script(link(
                "Sign in",
                login,
                &format!(r#"{new_tab} id="popup" data-target="{}""#, escape(target)),
            )),
            Self::HandOver => with_script(r#"<p id="hand-over"></p>"#.to_owned()),
        }
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

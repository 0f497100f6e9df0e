//! The one page that the sidecar shows to people. It fetches nothing, since it must work in an outage.

use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use http::{HeaderValue, StatusCode};

use crate::gate::Gate;
use crate::http::TraceId;
use crate::upstream::Response;
use crate::util::secret;

const STYLE: &str = include_str!("page.css");
const COUNTDOWN: &str = "const wait = document.getElementById('wait');\
    setInterval(() => { wait.textContent = Math.max(0, wait.textContent - 1); }, 1000);";
const RETRY: &str = r#"<a class="action" href="">Try again</a>"#;

static POLICY: LazyLock<HeaderValue> = LazyLock::new(|| {
    let [style, script] = [STYLE, COUNTDOWN].map(|source| BASE64_STANDARD.encode(secret::digest(source.as_bytes()).0));
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; \
         base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    );
    policy.try_into().expect("the policy is ASCII")
});

pub struct Page {
    pub heading: &'static str,
    pub text: String,
    pub action: Action,
}

/// The next step that a page offers.
pub enum Action {
    SignIn,
    SignOut,
    StartPage,
    Retry,
    Wait(u64),
}

impl Page {
    pub fn respond(&self, status: StatusCode, gate: Option<&Gate>, trace: &TraceId) -> Response {
        let title = escape(gate.map_or("Wicket", |gate| &gate.title));
        let prefix = escape(gate.map_or("", |gate| &gate.rules.auth_prefix));
        let action = match self.action {
            Action::SignIn => format!(r#"<a class="action" href="{prefix}/login">Sign in</a>"#),
            Action::SignOut => {
                format!(
                    r#"<form method="post" action="{prefix}/logout"><button class="action">Sign out</button></form>"#
                )
            }
            Action::StartPage => r#"<a class="action" href="/">Go to the start page</a>"#.to_owned(),
            Action::Retry => RETRY.to_owned(),
            Action::Wait(seconds) => {
                format!(r#"<p>Try again in <b id="wait">{seconds}</b> s.</p>{RETRY}<script>{COUNTDOWN}</script>"#)
            }
        };
        let (heading, text, trace) = (self.heading, escape(&self.text), trace.as_str());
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
        let mut response = super::with_body(status, "text/html; charset=utf-8", html);
        response.headers_mut().insert(CONTENT_SECURITY_POLICY, POLICY.clone());
        response.headers_mut().insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
        response
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

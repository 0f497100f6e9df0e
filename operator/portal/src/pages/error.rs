//! A problem as a browser sees it: what happened, what to do next, and a trace id.

use askama::Template;
use axum::extract::{Request, State};
use axum::http::header::REFERER;
use axum::http::{Method, StatusCode, Uri};
use axum::response::Response;

use super::destination::is_local;
use super::display::sentence;
use super::layout::Layout;
use crate::Portal;
use crate::headers::RequestHeaders;
use crate::problem::{Problem, Result};

const ASK_FOR_INVITE: &str = "Ask whoever invited you for a new link.";

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage<'a> {
    layout: &'a Layout,
    status: u16,
    heading: &'a str,
    detail: String,
    advice: &'a str,
    wait: Option<u64>,
    /// Label and address.
    actions: &'a [(&'a str, &'a str)],
    trace_id: &'a str,
}

/// What an error page needs from the request. It is recorded before the handler consumes the request.
#[derive(Clone)]
pub(crate) struct Navigation {
    layout: Layout,
    /// Where "Try again" leads: the requested page, or the page whose form was submitted.
    retry: String,
}

pub(crate) async fn record_navigation(State(portal): State<Portal>, mut request: Request) -> Request {
    if request.headers().is_navigation() {
        let navigation = Navigation::of(&portal, &request);
        request.extensions_mut().insert(navigation);
    }
    request
}

impl Navigation {
    fn of(portal: &Portal, request: &Request) -> Self {
        let page = match *request.method() {
            Method::GET => Some(request.uri().clone()),
            _ => request.headers().get(REFERER).and_then(|page| Uri::try_from(page.as_bytes()).ok()),
        };
        let retry = page.as_ref().and_then(Uri::path_and_query).map(|page| page.as_str()).filter(|page| is_local(page));
        Self { retry: retry.unwrap_or("/").to_owned(), layout: Layout::new(portal, &Uri::default()) }
    }

    pub fn error_page(&self, problem: &Problem, trace_id: &str) -> Result<Response> {
        let (home, retry) = (("Go to the start page", "/"), ("Try again", self.retry.as_str()));
        let (heading, advice, actions): (_, _, &[_]) = match (problem.status, problem.kind.unwrap_or_default()) {
            (_, "invite-expired") => ("This invite has expired", ASK_FOR_INVITE, &[home]),
            (_, "invite-used-up") => ("This invite has been used up", ASK_FOR_INVITE, &[home]),
            (_, "invite-revoked") => ("This invite has been revoked", ASK_FOR_INVITE, &[home]),
            (_, "setup-finished") => ("Setup is over", "Sign in to manage it.", &[("Open the console", "/console")]),
            (_, "cross-site") => ("Request refused", "Nothing was changed. Start from the portal itself.", &[home]),
            (StatusCode::UNAUTHORIZED, _) => {
                ("Sign in to continue", "Your session may have ended.", &[("Sign in", "/auth/login")])
            }
            (StatusCode::FORBIDDEN, _) => (
                "You do not have access",
                "Ask an administrator for access or an invite.",
                &[home, ("Use another account", "/auth/logout")],
            ),
            (StatusCode::NOT_FOUND, _) => ("Not found", "Check the address, or start again.", &[home]),
            (StatusCode::TOO_MANY_REQUESTS, _) => ("Too many attempts", "", &[retry]),
            (StatusCode::BAD_GATEWAY, _) => (
                "The sign-in provider is not answering",
                "Nothing is wrong with your account. Try again in a minute, or sign in another way.",
                &[retry],
            ),
            (StatusCode::SERVICE_UNAVAILABLE, _) => {
                ("Temporarily unavailable", "You have not been signed out. Try again in a minute.", &[retry])
            }
            (status, _) if status.is_server_error() => {
                ("Something went wrong", "If it happens again, give an administrator the trace id.", &[retry, home])
            }
            _ => ("That did not work", "Nothing was changed.", &[("Go back", retry.1), home]),
        };
        self.layout.render(ErrorPage {
            layout: &self.layout,
            status: problem.status.as_u16(),
            heading,
            detail: sentence(&problem.detail),
            advice,
            wait: problem.retry_after.map(|wait| wait.as_secs()),
            actions,
            trace_id,
        })
    }
}

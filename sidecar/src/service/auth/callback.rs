//! Makes a session of the code that a browser brings back from the portal, or finds it another way on.

use http::header::{REFERRER_POLICY, USER_AGENT};
use http::{HeaderValue, StatusCode};
use wicket_link::protocol::{REDEEM, Redeem, Redeemed};

use super::binding::{Binding, Path};
use super::return_address::{self, path_of};
use super::sign_in::{self, MAYBE_STRIPPED, RESTARTED};
use super::{Auth, cookies};
use crate::access::CredentialRules;
use crate::gate::RequestInfo;
use crate::grants::LookupKind;
use crate::http::query;
use crate::refusal::Refusal;
use crate::service::reply::{self, Action, Page, Recipient};
use crate::upstream::Response;
use crate::util::{clock, secret};

/// Within [`RESTART_SECONDS`]. It is more than one, since a browser may restore several stale tabs at once.
const MAX_RESTARTS: u8 = 4;
const RESTART_SECONDS: u64 = 30;
/// Keeps a redirect's headers within the 4 KB that nginx takes by default.
const MAX_LOCATION: usize = 3400;
/// The return address of a sign-in that a frame began in a window.
const POPUP: &str = "/callback?popup";

impl Auth {
    pub(super) async fn callback(&self, request: &RequestInfo<'_>) -> Result<Response, Refusal> {
        let wanted = query::value(request.query, "return_to").unwrap_or_else(|| request.path_and_query().into());
        if wanted == return_address::endpoint(request, POPUP) && request.headers.is_navigation() {
            let text = "Close this window. If the page that opened it still asks, choose Sign in there once more.";
            return Ok(page(request, StatusCode::OK, "You are signed in", text, Action::HandOver));
        }
        let binding = Binding::claimed(request);
        match self.redeem(request, binding).await {
            Ok(redeemed) => self.enter(request, redeemed, binding).await,
            Err(Refusal::SignInExpired) => {
                self.recover(request, return_address::target_of(request, &wanted), binding).await
            }
            Err(refusal) => Err(refusal),
        }
    }

    async fn redeem(&self, request: &RequestInfo<'_>, binding: Option<Binding>) -> Result<Redeemed, Refusal> {
        let binding = binding.filter(|binding| binding.is_held(request));
        let (code, binding) = query::value(request.query, "code").zip(binding).ok_or(Refusal::SignInExpired)?;
        let user_agent = request.headers.get(&USER_AGENT).and_then(|agent| agent.to_str().ok());
        let redeem = Redeem {
            code: secret::digest(code.as_bytes()),
            binding: binding.0,
            address: Some(request.address.to_string()),
            user_agent: user_agent.map(|agent| agent.chars().take(256).collect()),
        };
        let brute_force = &self.grants.brute_force;
        if brute_force.is_blocked(request.address) {
            return Err(Refusal::TooManyAttempts);
        }
        match super::granted(self.link.call(REDEEM, &redeem).await) {
            Err(Refusal::InvalidCredential) => {
                brute_force.record_failure(request.address);
                Err(Refusal::SignInExpired)
            }
            redeemed => redeemed,
        }
    }

    async fn enter(
        &self,
        request: &RequestInfo<'_>,
        Redeemed { session, return_to }: Redeemed,
        binding: Option<Binding>,
    ) -> Result<Response, Refusal> {
        let (digest, now) = (request.session_digest(session.as_bytes()), clock::unix_seconds());
        let entry = self.grants.resolve(request.gate, digest, LookupKind::Internal, now).await;
        if let Ok(entry) = &entry {
            entry.cookie_throttle.restart(now);
        }

        let target = self.expand(request, return_address::target_of(request, &return_to)).await;
        let mut target = restore_path(request, target, binding);
        let landing = request.gate.rules.landing_path.as_ref().map(|path| format!("{}{path}", stripped_path(request)));
        let is_start_page = path_of(&target).trim_end_matches('/') == request.url().parts().path;
        // A link to anywhere else is followed as it is.
        if let Some(landing) = landing.filter(|landing| is_start_page || path_of(&target) == landing) {
            let token = self.issue_gateway_token(&*entry?, request.address).await?.gateway_token;
            let rest = target.split_once('?').and_then(|(_, rest)| query::without_token(rest));
            target = format!("{landing}?token={token}{}", rest.map(|rest| format!("&{rest}")).unwrap_or_default());
        }

        let mut response = go_to(request, &target)?;
        let (headers, restarts) = (response.headers_mut(), sign_in::restart_cookie(request));
        cookies::set(request, headers, &request.url().session_cookie, session.as_bytes(), request.gate.session_seconds);
        if crate::http::cookies::values(request.headers, &restarts).next().is_some() {
            cookies::set(request, headers, &restarts, b"", 0);
        }
        headers.insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
        Ok(response)
    }

    /// For a callback whose code is missing or of no use. A bookmark, a page left open and the Back button all lead here.
    async fn recover(
        &self,
        request: &RequestInfo<'_>,
        target: String,
        binding: Option<Binding>,
    ) -> Result<Response, Refusal> {
        if self.access.identify(request, CredentialRules::default()).await.entry.is_ok() {
            return go_to(request, &restore_path(request, self.expand(request, target).await, binding));
        }
        let community = query::value(request.query, "community");
        if !request.headers.is_navigation() {
            return Err(Refusal::SignInExpired);
        }
        if !request.headers.is_framed() {
            return restart(request, &target, binding, community.as_deref());
        }
        let target = restore_path(request, target, binding);
        let (text, action) = match binding.filter(|binding| binding.is_held(request)) {
            Some(binding) => {
                let popup = return_address::endpoint(request, POPUP);
                let login = sign_in::portal_url(request, &popup, binding, community.as_deref())?;
                ("This opens a new window.", Action::SignInByPopup { login, target })
            }
            None => ("This page cannot keep a session inside another site's.", Action::OpenInNewTab(target)),
        };
        Ok(page(request, StatusCode::UNAUTHORIZED, "Sign in to continue", text, action))
    }
}

/// The portal still has its session, so the person sees nothing of this.
fn restart(
    request: &RequestInfo,
    target: &str,
    binding: Option<Binding>,
    community: Option<&str>,
) -> Result<Response, Refusal> {
    let name = sign_in::restart_cookie(request);
    let counted = crate::http::cookies::values(request.headers, &name).next();
    let restarts: u8 = counted.and_then(|value| str::from_utf8(value).ok()?.parse().ok()).unwrap_or(0);
    if restarts >= MAX_RESTARTS {
        return Err(Refusal::SignInExpired);
    }
    let mut address = format!("{}&{RESTARTED}", sign_in::login_url(request, target)?);
    address.extend(community.map(|name| format!("&community={}", query::encode(name))));
    if binding.is_some_and(|binding| binding.path() == Path::MaybeStripped) && !stripped_path(request).is_empty() {
        address += &format!("&{MAYBE_STRIPPED}");
    }
    let mut response = reply::redirect(&address)?;
    cookies::set(request, response.headers_mut(), &name, (restarts + 1).to_string().as_bytes(), RESTART_SECONDS);
    Ok(response)
}

/// What the ingress takes off the start of each path, as this callback's own shows.
fn stripped_path<'a>(request: &RequestInfo<'a>) -> &'a str {
    if request.path == return_address::endpoint(request, "/callback") { "" } else { request.url().parts().path }
}

fn restore_path(request: &RequestInfo, target: String, binding: Option<Binding>) -> String {
    let is_in_doubt = binding.is_some_and(|binding| binding.path() == Path::MaybeStripped)
        && return_address::saved_digest(request, &target).is_none()
        && target != return_address::start_page(request);
    if is_in_doubt { format!("{}{target}", stripped_path(request)) } else { target }
}

/// An ingress may refuse a long `Location`, so a browser is sent on by a page instead.
fn go_to(request: &RequestInfo, target: &str) -> Result<Response, Refusal> {
    let address = format!("{}{target}", sign_in::origin(request)?);
    let runs_scripts = request.headers.get(&USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"));
    if address.len() > MAX_LOCATION && runs_scripts {
        return Ok(page(request, StatusCode::OK, "You are signed in", "", Action::Continue(address)));
    }
    reply::redirect(&address)
}

fn page(request: &RequestInfo, status: StatusCode, heading: &'static str, text: &str, action: Action) -> Response {
    Page { heading, text: text.to_owned(), action }.respond(status, &Recipient::of(request))
}

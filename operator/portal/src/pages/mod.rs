//! The pages, rendered here from `templates/`. They work without scripts.

mod access;
mod account;
mod assets;
mod callback;
mod community;
mod consent;
mod console;
mod credentials;
mod destination;
mod display;
mod end_session;
mod enroll;
pub(crate) mod error;
mod form_fields;
mod home;
mod layout;
mod listing;
mod login;
mod provider_form;
mod setup;
mod signed_in;

use axum::Router;
use axum::routing::{get, post};

use crate::Portal;

pub(crate) fn routes() -> Router<Portal> {
    Router::new()
        .merge(console::routes())
        .route("/", get(home::page))
        .route("/communities/{name}", get(home::community))
        .route("/communities/{name}/manage", get(community::page))
        .route("/communities/{name}/members/{member}", post(community::edit_member))
        .route("/communities/{name}/invites", post(community::add_invite))
        .route("/communities/{name}/invites/{invite}", get(community::show_invite).post(community::remove_invite))
        .route("/access", get(access::list))
        .route("/access/new", get(access::form).post(access::ask))
        .route("/access/requests/{name}", get(access::show).post(access::apply_action))
        .route("/invite/{code}", get(home::invite).post(home::accept_invite))
        .route("/enroll", get(enroll::page))
        .route("/enroll/role", get(enroll::role))
        .route("/enroll/decide", post(enroll::decide))
        .route("/account", get(account::page))
        .route("/account/security", get(account::security))
        .route("/account/password", post(account::change_password))
        .route("/account/totp", post(account::begin_totp))
        .route("/account/totp/confirm", post(account::confirm_totp))
        .route("/account/totp/remove", post(account::remove_totp))
        .route("/account/of/{member}/revoke", post(credentials::revoke))
        .route("/account/of/{member}/end-sessions", post(credentials::end_sessions))
        .route("/account/of/{member}/new-token", get(credentials::token_page).post(credentials::create_token))
        .route("/assets/{file}", get(assets::serve))
        .route("/auth/authorize", get(consent::page).post(consent::decide))
        .route("/auth/login", get(login::page))
        .route("/auth/end-session", get(end_session::page))
        .route("/auth/password", post(login::with_password))
        .route("/auth/second-factor", post(login::with_code))
        .route("/auth/link", get(login::with_link))
        .route("/auth/logout", get(login::confirm_logout))
        .route("/auth/start/{provider}", post(callback::start))
        .route("/auth/callback/{provider}", get(callback::finish))
        .route("/setup", get(setup::token_page).post(setup::open))
        .route("/setup/providers", get(setup::provider_page).post(setup::add_provider))
        .route("/setup/owner", get(setup::owner_page).post(setup::add_password_owner))
        .route("/setup/owner/{provider}", post(setup::sign_in))
        .route("/setup/community", get(setup::community_page).post(setup::finish))
}

//! The portal's HTTP, over a real store.
#![allow(clippy::unwrap_used)]

mod audit;
mod communities;
mod enrollment;
mod http;
mod imports;
mod link;
mod oauth;
mod openapi;
mod reference;
mod requests;
mod tokens;

use wicket_authority_testing as support;

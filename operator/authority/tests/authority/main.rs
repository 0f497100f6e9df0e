//! The store's suite. It runs on SQLite, or on the PostgreSQL server that `WICKET_TEST_DATABASE_URL` names.
#![allow(clippy::unwrap_used)]

mod access_tokens;
mod administration;
mod audit;
mod backup;
mod bounds;
mod change_log;
mod communities;
mod damaged_rows;
mod declared_tokens;
mod enrollment;
mod failover;
mod forges;
mod invites;
mod keys;
mod lookups;
mod members;
mod model;
mod oidc;
mod passwords;
mod postgres;
mod private_ca;
mod providers;
mod recheck;
mod released_names;
mod restrictions;
mod second_factor;
mod sessions;
mod setup;
mod sign_in;
mod sources;
mod startup;
mod stored;
mod structure;
mod tokens;
mod withdrawn_requests;

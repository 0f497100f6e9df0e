//! Fuzz targets for the parsers that the sidecar has of its own. `e2e/fuzz` runs them.
//!
//! Each compares a parser with another implementation, and with itself on the same input split in other ways.

mod addresses;
mod chunks;
mod cookies;
mod frames;
mod lengths;
mod paths;
mod peer;
mod responses;

/// Panics if the input breaks a property.
pub type Target = fn(&[u8]);

pub fn target(name: &str) -> Option<Target> {
    Some(match name {
        "addresses" => addresses::check,
        "chunks" => chunks::check,
        "cookies" => cookies::check,
        "frames" => frames::check,
        "lengths" => lengths::check,
        "paths" => paths::check,
        "responses" => responses::check,
        _ => return None,
    })
}

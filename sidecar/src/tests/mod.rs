//! Tests that drive the whole sidecar. They are in the crate, since only here does `util::clock` follow tokio's.

pub mod harness;
mod layers;
mod limits;
mod model;
pub mod operator;

pub fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}

//! Random histories of an installation, checked step by step against a model of which credential opens what.
//!
//! `steps` says what can happen, `expected` is the model, which shares no code with the authority, and `run` does each
//! step to both.

mod expected;
mod run;
mod steps;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 12,
        max_shrink_iters: 200,
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn every_credential_opens_what_the_model_says(history in prop::collection::vec(steps::step(), 0..160)) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let limited = async { tokio::time::timeout(5 * wicket_authority_testing::MINUTE, run::check(&history)).await };
        runtime.block_on(limited).expect("the history did not finish in time");
    }
}

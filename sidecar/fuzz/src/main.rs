//! libFuzzer's entry. One program holds every target, so that there is one build.

#![no_main]

use std::sync::LazyLock;

static TARGET: LazyLock<wicket_fuzz::Target> = LazyLock::new(|| {
    let name = std::env::var("WICKET_FUZZ_TARGET").unwrap_or_default();
    wicket_fuzz::target(&name).expect("WICKET_FUZZ_TARGET names a target")
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| TARGET(input));

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};
use wicket_authority::Error;

/// A century, as for a resource's durations.
const LONGEST: Duration = Duration::from_secs(36_500 * 86_400);

/// Takes what a resource does, and also such forms as `30 minutes`.
pub(crate) fn parse_duration(field: &str, text: &str) -> Result<Duration, Error> {
    let parsed = text.trim().parse::<Span>().and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
    let duration = parsed.ok().and_then(|signed| Duration::try_from(signed).ok());
    let whole_seconds = duration.map(|duration| Duration::from_secs(duration.as_secs()).min(LONGEST));
    let invalid = || Error::Invalid(format!("{field} must be like 90s, 15m, 12h or 30d"));
    whole_seconds.filter(|duration| !duration.is_zero()).ok_or_else(invalid)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_duration_is_positive_and_of_a_fixed_length() {
        let seconds = |text| parse_duration("ttl", text).ok().map(|duration| duration.as_secs());
        assert_eq!(["1h30m", "30 minutes", "2d"].map(seconds), [5400, 1800, 172_800].map(Some));
        assert_eq!(["", "60", "0s", "-1h", "1h ago", "5ms", "1 month"].map(seconds), [None; 7]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn what_a_page_shows_is_read_back_the_same(seconds in 1..=LONGEST.as_secs()) {
            let duration = Duration::from_secs(seconds);
            prop_assert_eq!(parse_duration("ttl", &wicket_authority::duration_text(duration)).unwrap(), duration);
        }
    }
}

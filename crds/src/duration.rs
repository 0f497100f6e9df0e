use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

const UNITS: [(char, u64); 4] = [('d', 86_400), ('h', 3600), ('m', 60), ('s', 1)];
const MAX_PARTS: usize = 4;
const MAX_DIGITS: usize = 9;
const FORMAT_ERROR: &str = "must be a duration like 90s, 15m, 12h or 30d";
/// Durations are capped at a century, so that adding one to a date cannot overflow.
const MAX_SECONDS: u64 = 36_500 * 86_400;

/// Whole seconds, written `90s`, `15m`, `12h`, `30d` or `1h30m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Duration(u64);

impl Duration {
    pub fn seconds(self) -> u64 {
        self.0
    }
}

impl From<Duration> for std::time::Duration {
    fn from(duration: Duration) -> Self {
        Self::from_secs(duration.0)
    }
}

impl FromStr for Duration {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let seconds_of = |part: &str| {
            let (digits, size) = UNITS.iter().find_map(|(unit, size)| Some((part.strip_suffix(*unit)?, size)))?;
            let is_number = digits.len() <= MAX_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit());
            if !is_number {
                return None;
            }
            Some(digits.parse::<u64>().ok()? * size)
        };
        let parts: Option<Vec<u64>> = text.split_inclusive(char::is_alphabetic).map(seconds_of).collect();
        let parts = parts.filter(|parts| (1..=MAX_PARTS).contains(&parts.len())).ok_or(FORMAT_ERROR)?;
        Ok(Self(parts.iter().sum::<u64>().min(MAX_SECONDS)))
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut remaining, mut text) = (self.0, String::new());
        for (unit, size) in UNITS {
            if remaining >= size || (size == 1 && text.is_empty()) {
                text += &format!("{}{unit}", remaining / size);
                remaining %= size;
            }
        }
        formatter.write_str(&text)
    }
}

impl TryFrom<String> for Duration {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Duration> for String {
    fn from(duration: Duration) -> Self {
        duration.to_string()
    }
}

impl JsonSchema for Duration {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        crate::formats::string(40, &format!("^([0-9]{{1,{MAX_DIGITS}}}[smhd]){{1,{MAX_PARTS}}}$"), FORMAT_ERROR)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn reads_each_unit_and_refuses_the_rest() {
        for (text, seconds) in [("90s", 90), ("15m", 900), ("12h", 43_200), ("30d", 2_592_000), ("1h30m", 5400)] {
            assert_eq!(text.parse(), Ok(Duration(seconds)));
        }
        for text in ["", "90", "s", "-1s", "+1s", "1.5h", "1w", "1 s", "1ms", "9999999999d", "1é"] {
            assert_eq!(text.parse::<Duration>(), Err(FORMAT_ERROR), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn reads_whatever_the_schema_admits_and_writes_it_back(text in "([0-9]{1,9}[smhd]){1,4}") {
            let duration: Duration = text.parse().unwrap();
            prop_assert_eq!(duration.to_string().parse(), Ok(duration));
        }
    }
}

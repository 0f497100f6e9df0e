//! Kubernetes' quantities, such as `250m` or `1.5Gi`.

/// In thousandths of a byte.
pub const MEBIBYTE: u64 = 1000 << 20;
const SUFFIXES: [(&str, f64); 15] = [
    ("Ki", (1_u64 << 10) as f64),
    ("Mi", (1_u64 << 20) as f64),
    ("Gi", (1_u64 << 30) as f64),
    ("Ti", (1_u64 << 40) as f64),
    ("Pi", (1_u64 << 50) as f64),
    ("Ei", (1_u64 << 60) as f64),
    ("n", 1e-9),
    ("u", 1e-6),
    ("m", 1e-3),
    ("k", 1e3),
    ("M", 1e6),
    ("G", 1e9),
    ("T", 1e12),
    ("P", 1e15),
    ("E", 1e18),
];

/// In thousandths, which is as exactly as a LimitRange compares them.
pub fn parse_millis(text: &str) -> Option<u64> {
    let suffixed = SUFFIXES.iter().find_map(|(suffix, factor)| Some((text.strip_suffix(suffix)?, *factor)));
    let (number, factor) = suffixed.unwrap_or((text, 1.0));
    let millis = number.parse::<f64>().ok()? * factor * 1000.0;
    (millis.is_finite() && millis >= 0.0).then(|| millis.round() as u64)
}

pub fn format_millis(millis: u64) -> String {
    match millis {
        _ if millis.is_multiple_of(MEBIBYTE) && millis > 0 => format!("{}Mi", millis / MEBIBYTE),
        _ if millis.is_multiple_of(1000) => (millis / 1000).to_string(),
        _ => format!("{millis}m"),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn reads_every_notation() {
        let read = ["250m", "0.5", "2", "1e3", "1k", "1.5Ki", "500000u"].map(parse_millis);
        assert_eq!(read, [250, 500, 2000, 1_000_000, 1_000_000, 1_536_000, 500].map(Some));
        assert_eq!(["", "Mi", "-1", "1MB", "inf", "NaN"].map(parse_millis), [None; 6]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn what_is_written_reads_back(number in 0..100_000_u64, unit in prop::sample::select(&[1, 1000, 1000 << 20][..])) {
            prop_assert_eq!(parse_millis(&format_millis(number * unit)), Some(number * unit));
        }
    }
}

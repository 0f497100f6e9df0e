//! Checks and normalises names, email addresses and other free text.

use icu_normalizer::DecomposingNormalizerBorrowed;

use super::error::{Error, Result};

const MAX_NAME: usize = 63;
/// Leaves room for a suffix.
const MAX_SLUG: usize = 48;
const MAX_DISPLAY_NAME: usize = 128;
const MAX_TEXT: usize = 512;

/// A resource name made from free text. It is empty if the text has no Latin letter or digit.
pub fn slug(text: &str) -> String {
    let is_accent = |c| ('\u{300}'..='\u{36f}').contains(&c);
    let text = DecomposingNormalizerBorrowed::new_nfkd().normalize(text).replace(is_accent, "");
    let words: Vec<&str> = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let mut slug = words.join("-").to_ascii_lowercase();
    slug.truncate(MAX_SLUG);
    slug.trim_end_matches('-').to_owned()
}

pub(crate) fn check_name(field: &str, name: &str) -> Result<()> {
    let allowed = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    if allowed && (1..=MAX_NAME).contains(&name.len()) && name.trim_matches('-') == name {
        return Ok(());
    }
    Err(Error::Invalid(format!("{field} must be 1 to {MAX_NAME} lower-case letters, digits and inner dashes")))
}

/// Free text as one bounded line.
pub(crate) fn display_name(text: &str) -> Option<String> {
    let line: String = text.trim().chars().filter(|c| !c.is_control()).take(MAX_DISPLAY_NAME).collect();
    (!line.is_empty()).then_some(line)
}

/// An address in lower case, if it has one `@` with something on both sides, and no white space or control character.
pub(crate) fn normalise_email(text: &str) -> Option<String> {
    let text = text.trim();
    let (local, domain) = text.split_once('@')?;
    let has_invisible = text.contains(|c: char| c.is_whitespace() || c.is_control());
    (!local.is_empty() && !domain.is_empty() && !domain.contains('@') && !has_invisible && text.len() <= 254)
        .then(|| text.to_ascii_lowercase())
}

/// Limits the length of untrusted text.
pub(crate) fn truncate(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_TEXT)]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_slug_is_empty_or_a_valid_name(text in "[ -~ë李\n]{0,120}") {
            let slug = slug(&text);
            prop_assert!(slug.is_empty() || check_name("name", &slug).is_ok());
        }
    }
}

//! Parsing the text fields of forms.

use wicket_authority::Error;
use wicket_link::GateKey;

/// The trimmed text, unless it is empty.
pub(super) fn non_blank(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

/// Splits at spaces and commas.
pub(super) fn parse_list(text: &str) -> Vec<String> {
    text.split([' ', ',']).filter_map(non_blank).map(str::to_owned).collect()
}

pub(super) fn parse_gates(text: &str) -> Result<Vec<GateKey>, Error> {
    let malformed = |word| Error::Invalid(format!("{word:?} is not a Gate: write it as `namespace/name`"));
    parse_list(text).into_iter().map(|word| word.parse().map_err(|_| malformed(word))).collect()
}

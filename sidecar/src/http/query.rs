use std::borrow::Cow;

const TOKEN: &str = "token";

pub fn value<'a>(query: Option<&'a str>, name: &str) -> Option<Cow<'a, str>> {
    form_urlencoded::parse(query?.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value)
}

pub fn token(query: Option<&str>) -> Option<Cow<'_, str>> {
    value(query, TOKEN)
}

pub fn tokens(query: Option<&str>) -> impl Iterator<Item = Cow<'_, str>> {
    // Most queries hold no spelling of the name, and need no parsing.
    let query = query.filter(|query| query.contains(TOKEN) || query.contains('%')).unwrap_or_default();
    form_urlencoded::parse(query.as_bytes()).filter(|(key, _)| key == TOKEN).map(|(_, value)| value)
}

/// Leaves every other parameter exactly as it was written.
pub fn without_token(query: &str) -> Option<String> {
    let kept: Vec<&str> = query.split('&').filter(|parameter| token(Some(parameter)).is_none()).collect();
    (!kept.is_empty()).then(|| kept.join("&"))
}

pub fn encode(value: &str) -> String {
    form_urlencoded::byte_serialize(value.as_bytes()).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn every_spelling_of_the_token_is_removed_and_nothing_else_is(query in "(token|%74oken|a|&|[&=;+%]){0,12}") {
            let kept = without_token(&query);
            prop_assert_eq!(token(kept.as_deref()), None);
            prop_assert_eq!(tokens(Some(&query)).next(), token(Some(&query)));
            prop_assert_eq!(value(kept.as_deref(), "a"), value(Some(&query), "a"));
            prop_assert!(token(Some(&query)).is_some() || kept == Some(query));
        }
    }
}

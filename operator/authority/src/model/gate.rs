use wicket_link::GateRules;

/// A Gate's rules, or the reason why it is closed and refuses everyone.
pub(crate) type GateState = std::result::Result<GateRules, String>;

pub(crate) fn admits(rules: &GateRules, community: &str) -> bool {
    rules.communities.iter().any(|listed| listed == "*" || listed == community)
}

/// The Gate's origin that an address is on. The text is compared, so no two parsers can disagree on the host.
pub(crate) fn origin_of<'a>(address: &str, rules: &'a GateRules) -> Option<&'a str> {
    let is_on =
        |origin: &&str| address.strip_prefix(*origin).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'));
    rules.urls.iter().map(String::as_str).find(is_on)
}

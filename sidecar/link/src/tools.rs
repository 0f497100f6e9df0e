//! A route's `tools`: who may call which tool of an MCP server.

use serde::{Deserialize, Serialize};

use crate::Role;
use crate::pattern::Fit;

/// The longest name of a tool, in bytes.
pub const MAX_TOOL_NAME: usize = 256;

/// The caller must be in each list that is present, so an empty one admits nobody.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ToolRule {
    /// `*` stands for any text.
    pub names: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roles: Option<Vec<Role>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub members: Option<Vec<String>>,
    /// All are needed.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
}

/// False for a name that a server might trim or cut short, and so take for another.
pub fn is_tool_name(name: &str) -> bool {
    let is_blank = |letter: char| letter.is_whitespace() || letter == '\u{feff}';
    (1..=MAX_TOOL_NAME).contains(&name.len()) && name.trim_matches(is_blank) == name && !name.contains(char::is_control)
}

impl ToolRule {
    pub(crate) fn admits_everyone(&self) -> bool {
        self.roles.is_none() && self.groups.is_none() && self.members.is_none() && self.scopes.is_empty()
    }

    /// Whether every name that `later` matches is matched by this rule too.
    pub(crate) fn hides(&self, later: &Self) -> bool {
        later.names.iter().all(|name| self.names.iter().any(|pattern| matches(pattern, name)))
    }

    fn fit(&self, name: &str, folded_name: &str) -> Fit {
        if self.names.iter().any(|pattern| matches(pattern, name)) {
            Fit::Exact
        } else if self.names.iter().any(|pattern| matches(&fold_case(pattern), folded_name)) {
            Fit::Loose
        } else {
            Fit::No
        }
    }
}

/// The first rule that matches, after the earlier ones that would match for a server that ignores case. `None` if no rule
/// matches the name as it is written.
pub(crate) fn select<'a>(rules: &'a [ToolRule], name: &str) -> Option<Vec<&'a ToolRule>> {
    let (folded_name, mut selected) = (fold_case(name), Vec::new());
    for rule in rules {
        let fit = rule.fit(name, &folded_name);
        selected.extend((fit != Fit::No).then_some(rule));
        if fit == Fit::Exact {
            return Some(selected);
        }
    }
    None
}

/// Both ways, so that `ſ`, `ı` and the Kelvin sign become the ASCII letters that some languages take them for.
fn fold_case(text: &str) -> String {
    let fold = |letter: char| letter.to_lowercase().take(1).flat_map(char::to_uppercase);
    text.chars().flat_map(fold).collect()
}

fn matches(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(rest) = parts.next().and_then(|start| name.strip_prefix(start)) else { return false };
    let Some(end) = parts.next_back() else { return rest.is_empty() };
    let after_middle = parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1));
    after_middle.is_some_and(|rest| rest.ends_with(end))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn matches_by_backtracking(pattern: &[u8], name: &[u8]) -> bool {
        match pattern.split_first() {
            None => name.is_empty(),
            Some((b'*', rest)) => (0..=name.len()).any(|taken| matches_by_backtracking(rest, &name[taken..])),
            Some((first, rest)) => name.first() == Some(first) && matches_by_backtracking(rest, &name[1..]),
        }
    }

    #[test]
    fn a_name_that_a_server_might_trim_or_cut_is_none() {
        assert!(["a", "files/read all", "列出"].into_iter().all(is_tool_name));
        for name in ["", " a", "a\u{a0}", "\u{feff}a", "a\0b", "a\n", &"a".repeat(MAX_TOOL_NAME + 1)] {
            assert!(!is_tool_name(name), "{name:?}");
        }
    }

    #[test]
    fn letters_that_fold_to_ascii_count_as_it() {
        assert_eq!(fold_case("ſ\u{212a}ıİß"), fold_case("skiiss"));
    }

    proptest! {
        #![proptest_config(crate::seeded(4000))]

        #[test]
        fn a_star_stands_for_any_text(pattern in "[ab*]{0,6}", name in "[ab]{0,7}") {
            prop_assert_eq!(matches(&pattern, &name), matches_by_backtracking(pattern.as_bytes(), name.as_bytes()));
        }
    }
}

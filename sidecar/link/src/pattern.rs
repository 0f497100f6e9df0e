//! A route's path pattern: `*` is one segment, `**` any number.

use crate::path::decode_inert;

const MAX_LENGTH: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    segments: Vec<Segment>,
    trailing_slash: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Segment {
    Literal(Vec<u8>),
    One,
    Any,
}

/// How well a pattern fits a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fit {
    No,
    /// Only for an application that ignores case or a trailing slash, as many do.
    Loose,
    Exact,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PatternError {
    #[error("must start with /")]
    Relative,
    #[error("must be at most {MAX_LENGTH} bytes")]
    TooLong,
    #[error("must not hold an empty, . or .. segment")]
    NotNormal,
    #[error("has the segment {0:?}, but * and ** stand for whole segments only")]
    PartialWildcard(String),
    #[error("must not hold {0:?}: a pattern is a plain path, without a query or parameters")]
    Character(char),
    #[error("has the segment {0:?}: write * to match any one segment")]
    Placeholder(String),
    #[error("has the segment {0:?}: write the characters themselves, not their % escapes")]
    Escape(String),
}

impl Pattern {
    pub fn parse(text: &str) -> Result<Self, PatternError> {
        if !text.starts_with('/') {
            return Err(PatternError::Relative);
        }
        if text.len() > MAX_LENGTH {
            return Err(PatternError::TooLong);
        }
        if let Some(character) = text.chars().find(|c| c.is_control() || matches!(c, '?' | '#' | ';' | '\\')) {
            return Err(PatternError::Character(character));
        }
        let segments = text[1..].split_terminator('/').map(Segment::parse).collect::<Result<_, _>>()?;
        Ok(Self { segments, trailing_slash: text.ends_with('/') })
    }

    pub(crate) fn fit(&self, path: &[u8]) -> Fit {
        let trimmed = path.strip_suffix(b"/").unwrap_or(path);
        if !self.matches_segments(trimmed, <[u8]>::eq_ignore_ascii_case) {
            return Fit::No;
        }
        let same_ending = self.is_open_ended() || self.trailing_slash == path.ends_with(b"/");
        if same_ending && self.matches_segments(trimmed, <[u8]>::eq) { Fit::Exact } else { Fit::Loose }
    }

    fn is_open_ended(&self) -> bool {
        self.segments.last() == Some(&Segment::Any)
    }

    /// Backtracks only to the last `**`, so no path takes more than segments times pattern steps.
    fn matches_segments(&self, mut path: &[u8], same: impl Fn(&[u8], &[u8]) -> bool) -> bool {
        let mut pattern = self.segments.as_slice();
        let mut fallback = None;
        loop {
            let next = first_segment(path);
            (pattern, path) = match (pattern, next) {
                ([Segment::Any], _) | ([], None) => return true,
                ([Segment::Any, after @ ..], _) => {
                    fallback = Some((after, path));
                    (after, path)
                }
                ([Segment::One, after @ ..], Some((_, rest))) => (after, rest),
                ([Segment::Literal(literal), after @ ..], Some((found, rest))) if same(literal, found) => (after, rest),
                // A mismatch: the last `**` takes one more segment, and matching resumes after it.
                _ => {
                    let Some((after, from)) = fallback else { return false };
                    let Some((_, rest)) = first_segment(from) else { return false };
                    fallback = Some((after, rest));
                    (after, rest)
                }
            };
        }
    }

    /// Whether every path that `other` matches is matched by this pattern too.
    pub fn covers(&self, other: &Self) -> bool {
        let same_ending =
            self.is_open_ended() || (self.trailing_slash == other.trailing_slash && !other.is_open_ended());
        // covered[n]: the segments taken so far cover the first n of `other`.
        let mut covered = vec![false; other.segments.len() + 1];
        covered[0] = true;
        for own in &self.segments {
            let mut next = vec![covered[0] && *own == Segment::Any];
            for (index, other_segment) in other.segments.iter().enumerate() {
                next.push(match own {
                    Segment::Any => next[index] || covered[index + 1],
                    Segment::One => covered[index] && *other_segment != Segment::Any,
                    Segment::Literal(_) => covered[index] && own == other_segment,
                });
            }
            covered = next;
        }
        same_ending && covered[other.segments.len()]
    }
}

impl Segment {
    fn parse(text: &str) -> Result<Self, PatternError> {
        match text {
            "*" => Ok(Self::One),
            "**" => Ok(Self::Any),
            "" | "." | ".." => Err(PatternError::NotNormal),
            _ if text.contains('*') => Err(PatternError::PartialWildcard(text.to_owned())),
            _ if text.starts_with(['{', ':']) => Err(PatternError::Placeholder(text.to_owned())),
            _ => match decode_inert(text.as_bytes()) {
                literal if literal.contains(&b'%') => Err(PatternError::Escape(text.to_owned())),
                literal => Ok(Self::Literal(literal)),
            },
        }
    }
}

/// Splits `/a/b` into `a` and `/b`.
fn first_segment(path: &[u8]) -> Option<(&[u8], &[u8])> {
    let (_slash, path) = path.split_first()?;
    Some(path.split_at(path.iter().position(|byte| *byte == b'/').unwrap_or(path.len())))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn matches_whole_segments() {
        for (pattern, path, expected) in [
            ("/", "/", Fit::Exact),
            ("/", "/a", Fit::No),
            ("/**", "/", Fit::Exact),
            ("/public/**", "/public", Fit::Exact),
            ("/public/**", "/public/", Fit::Exact),
            ("/public/**", "/public/a/b", Fit::Exact),
            ("/public/**", "/publicity", Fit::No),
            ("/public/**", "/PUBLIC/a", Fit::Loose),
            ("/a/*/c", "/a/b/c", Fit::Exact),
            ("/a/*/c", "/a/b/c/", Fit::Loose),
            ("/a/*/c", "/a/b/b/c", Fit::No),
            ("/a/*", "/a/", Fit::No),
            ("/a/", "/a", Fit::Loose),
            ("/**/x/y", "/x/x/x/y", Fit::Exact),
            ("/**/x/y", "/x/y/z", Fit::No),
            ("/caf%C3%A9", "/café", Fit::Exact),
        ] {
            assert_eq!(Pattern::parse(pattern).unwrap().fit(path.as_bytes()), expected, "{pattern} on {path}");
        }
    }

    #[test]
    fn refuses_patterns_that_would_silently_never_match() {
        for pattern in ["", "api", "//", "/a//b", "/a/../b", "/*.css", "/a?b=1", "/users/{id}", "/users/:id", "/a%2Fb"]
        {
            assert!(Pattern::parse(pattern).is_err(), "{pattern}");
        }
    }

    #[test]
    fn knows_which_patterns_it_covers() {
        let covers = |one: &str, other: &str| Pattern::parse(one).unwrap().covers(&Pattern::parse(other).unwrap());
        assert!(covers("/api/**", "/api/*/incoming") && covers("/**", "/") && covers("/a/*", "/a/b"));
        assert!(!covers("/a/*", "/a/**") && !covers("/a/b", "/a/*") && !covers("/a", "/a/"));
    }

    /// A reference implementation, which takes exponential time.
    fn matches(pattern: &[&str], path: &[&str]) -> bool {
        match (pattern, path) {
            (["**", after @ ..], _) => (0..=path.len()).any(|skipped| matches(after, &path[skipped..])),
            ([wanted, after @ ..], [found, rest @ ..]) => (*wanted == "*" || wanted == found) && matches(after, rest),
            _ => pattern.is_empty() && path.is_empty(),
        }
    }

    const PATTERN: &str = r"(/a|/b|/\*|/\*\*){1,5}";

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn matching_and_covering_agree_with_the_definition(one in PATTERN, other in PATTERN, path in "(/a|/b){1,6}") {
            let fits = |pattern: &str| Pattern::parse(pattern).unwrap().fit(path.as_bytes()) == Fit::Exact;
            let [wanted, found] = [&one, &path].map(|text| text.split('/').collect::<Vec<_>>());
            prop_assert_eq!(fits(&one), matches(&wanted, &found));
            let covers = Pattern::parse(&one).unwrap().covers(&Pattern::parse(&other).unwrap());
            prop_assert!(!covers || !fits(&other) || fits(&one));
        }
    }
}

//! The case of header names, which the `http` crate forgets and some old programs depend on.

use memchr::{memchr, memchr2};
use smallvec::SmallVec;

/// The names of one message's headers as they were sent, in order.
pub struct Spellings<'a>(SmallVec<[&'a [u8]; 24]>);

impl<'a> Spellings<'a> {
    /// From names that each end in a colon.
    pub fn of_names(mut names: &'a [u8]) -> Self {
        let mut found = SmallVec::new();
        while let Some(colon) = memchr(b':', names) {
            found.push(&names[..colon]);
            names = &names[colon + 1..];
        }
        Self(found)
    }

    /// From the text of an HTTP/1 head.
    pub fn of_head(head: &'a [u8]) -> Self {
        let (mut found, mut position) = (SmallVec::new(), 0);
        while let Some(name) = next_name(head, position) {
            position = name.end;
            found.push(head[name].trim_ascii_end());
        }
        Self(found)
    }

    /// How the next header of that name was spelt. It differs from `name` only in case.
    pub fn take(&mut self, name: &[u8]) -> Option<&'a [u8]> {
        self.0.iter_mut().find(|spelling| spelling.eq_ignore_ascii_case(name)).map(std::mem::take)
    }

    pub fn spell<'n>(&mut self, name: &'n str) -> &'n [u8]
    where
        'a: 'n,
    {
        self.take(name.as_bytes()).unwrap_or(name.as_bytes())
    }

    /// Rewrites the names in the text of an HTTP/1 head.
    pub fn restore(&mut self, head: &mut [u8]) {
        let mut position = 0;
        while let Some(name) = next_name(head, position) {
            position = name.end;
            if let Some(spelling) = self.take(&head[name.clone()]) {
                head[name].copy_from_slice(spelling);
            }
        }
    }
}

/// Where the name is on the line after the one that `position` is in.
fn next_name(head: &[u8], position: usize) -> Option<std::ops::Range<usize>> {
    let start = position + memchr(b'\n', &head[position..])? + 1;
    Some(start..start + memchr2(b':', b'\n', &head[start..])?)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn names_get_their_case_back_and_values_keep_theirs(headers in vec(("[abAB-]{1,3}", "[abAB: ]{0,6}"), 0..40)) {
            let head = |case: fn(&str) -> String| {
                let lines: String = headers.iter().map(|(name, value)| format!("{}: {value}\r\n", case(name))).collect();
                format!("HTTP/1.1 200 a: B\r\n{lines}\r\n").into_bytes()
            };
            let (sent, mut restored) = (head(str::to_owned), head(str::to_ascii_lowercase));
            Spellings::of_head(&sent).restore(&mut restored);
            prop_assert_eq!(restored, sent);
        }
    }
}

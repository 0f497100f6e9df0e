//! What hyper refuses or forgets of an HTTP/1 request's head, and nginx passes on.

use std::fmt::Write;

use super::Spellings;

/// Stands in a request's target for each byte that hyper might refuse.
pub const MASK: u8 = b'^';

/// Empty for an HTTP/2 request.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RawHead {
    /// Each with its colon.
    pub names: Vec<u8>,
    /// The byte that each [`MASK`] in the target stands for.
    pub masked: Vec<u8>,
    /// Both `Content-Length` and `Transfer-Encoding`.
    pub has_conflicting_lengths: bool,
}

/// A request's path and query, as they were before any byte was masked.
#[derive(Clone)]
pub struct RawTarget {
    pub bytes: Vec<u8>,
    /// The same, but with escapes for the bytes that are not UTF-8.
    pub text: String,
}

impl RawHead {
    pub fn spellings(&self) -> Spellings<'_> {
        Spellings::of_names(&self.names)
    }

    /// `None` if nothing was masked.
    pub fn unmask(&self, uri: &http::Uri) -> Option<Box<RawTarget>> {
        if self.masked.is_empty() {
            return None;
        }
        let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
        let mut originals = self.masked.iter().copied();
        let unmask = |byte| if byte == MASK { originals.next().unwrap_or(MASK) } else { byte };
        Some(Box::new(RawTarget::new(uri.path().bytes().chain(query.bytes()).map(unmask).collect())))
    }

    /// In bytes.
    pub fn size(&self) -> usize {
        self.names.capacity() + self.masked.capacity()
    }
}

impl RawTarget {
    pub fn new(bytes: Vec<u8>) -> Self {
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            for byte in chunk.invalid() {
                write!(text, "%{byte:02X}").expect("a String takes any text");
            }
        }
        Self { bytes, text }
    }

    pub fn path_and_query(&self) -> (&str, Option<&str>) {
        self.text.split_once('?').map_or((&self.text, None), |(path, query)| (path, Some(query)))
    }

    /// In bytes.
    pub fn size(&self) -> usize {
        self.bytes.capacity() + self.text.capacity()
    }
}

/// Header lines as HTTP/1.1 writes them, which makes adding a whole set one copy.
///
/// Names and values must come from the `http` crate's types, from constants or from `Spellings`, so that none holds a line break.
#[derive(PartialEq)]
pub struct HeaderLines(Vec<u8>);

impl HeaderLines {
    pub fn with_capacity(bytes: usize) -> Self {
        Self(Vec::with_capacity(bytes))
    }

    /// Starts with a request line.
    pub fn for_request(method: &http::Method, path: &[u8], query: Option<&str>) -> Self {
        let mut line = crate::util::recycle::take_buffer();
        let (separator, query) = query.map_or(("", ""), |query| ("?", query));
        for part in [method.as_str().as_bytes(), b" ", path, separator.as_bytes(), query.as_bytes(), b" HTTP/1.1\r\n"] {
            line.extend_from_slice(part);
        }
        Self(line)
    }

    /// With the empty line that ends them.
    pub fn finish(mut self) -> Vec<u8> {
        self.0.extend_from_slice(b"\r\n");
        self.0
    }

    #[inline]
    pub fn push(&mut self, name: impl AsRef<[u8]>, value: &[u8]) {
        for part in [name.as_ref(), b": ", value, b"\r\n"] {
            self.0.extend_from_slice(part);
        }
    }

    /// One header made of `parts`, or none if there are no parts.
    pub fn push_joined<'a>(
        &mut self,
        name: impl AsRef<[u8]>,
        separator: &str,
        parts: impl IntoIterator<Item = &'a [u8]>,
    ) {
        let mut parts = parts.into_iter();
        let Some(first) = parts.next() else { return };
        self.0.extend_from_slice(name.as_ref());
        self.0.extend_from_slice(b": ");
        self.0.extend_from_slice(first);
        for part in parts {
            self.0.extend_from_slice(separator.as_bytes());
            self.0.extend_from_slice(part);
        }
        self.0.extend_from_slice(b"\r\n");
    }

    pub fn extend(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn to_map(&self) -> Result<http::HeaderMap, http::Error> {
        let mut map = http::HeaderMap::with_capacity(16);
        for line in self.0.split(|byte| *byte == b'\n') {
            if let Some(colon) = line.iter().position(|byte| *byte == b':') {
                let value = http::HeaderValue::from_bytes(line[colon + 1..].trim_ascii())?;
                map.try_append(http::HeaderName::from_bytes(&line[..colon])?, value)?;
            }
        }
        Ok(map)
    }
}

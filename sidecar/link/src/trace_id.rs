//! The id that ties a request's error page to its lines in the logs.

use smallvec::SmallVec;

/// Holds only letters, digits, `-` and `_`, so it is safe in a page, a header or a log.
#[derive(Clone, Debug)]
pub struct TraceId(SmallVec<[u8; 32]>);

impl TraceId {
    /// The header that carries it.
    pub const HEADER: &str = "x-trace-id";

    /// Accepts a caller's own id, if it has 8 to 64 of the allowed characters.
    #[inline]
    pub fn parse(id: &[u8]) -> Option<Self> {
        let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
        let is_valid = (8..=64).contains(&id.len()) && id.iter().all(is_allowed);
        is_valid.then(|| Self(SmallVec::from_slice(id)))
    }

    /// The trace id in a W3C `traceparent` header. One of all zeros is invalid.
    #[inline]
    pub fn from_traceparent(traceparent: &[u8]) -> Option<Self> {
        let is_hex = |field: &[u8]| field.iter().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'));
        let mut fields = traceparent.split(|byte| *byte == b'-');
        let mut next_field = |length| fields.next().filter(|field| field.len() == length && is_hex(field));
        let _version = next_field(2)?;
        let trace = next_field(32)?;
        let _parent = next_field(16)?;
        let _flags = next_field(2)?;
        trace.iter().any(|digit| *digit != b'0').then(|| Self(SmallVec::from_slice(trace)))
    }

    /// A new id: the random bytes in hexadecimal.
    #[inline]
    pub fn from_random(random: [u8; 16]) -> Self {
        let mut id = [0; 32];
        for (pair, byte) in id.as_chunks_mut().0.iter_mut().zip(random) {
            *pair = [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]);
        }
        Self(SmallVec::from_buf(id))
    }

    #[inline]
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

    #[test]
    fn a_callers_id_is_kept_only_if_it_is_safe_to_print() {
        assert_eq!(TraceId::parse(b"req_12-AB").unwrap().as_str(), "req_12-AB");
        for id in ["", "1234567", &"a".repeat(65), "<b>12345678</b>", "two words", "éééééééé"] {
            assert!(TraceId::parse(id.as_bytes()).is_none(), "{id}");
        }
    }

    #[test]
    fn a_traceparent_needs_four_valid_fields() {
        let read = |header: &str| TraceId::from_traceparent(header.as_bytes());
        assert_eq!(read(&format!("00-{TRACE}-00f067aa0ba902b7-01")).unwrap().as_str(), TRACE);
        for header in [
            format!("00-{TRACE}-00f067aa0ba902b7"),
            format!("00-{TRACE}-00f067aa-01"),
            format!("00-{}-00f067aa0ba902b7-01", TRACE.to_uppercase()),
            format!("00-{}-00f067aa0ba902b7-01", "0".repeat(32)),
        ] {
            assert!(read(&header).is_none(), "{header}");
        }
    }

    #[test]
    fn a_new_id_is_its_bytes_in_hexadecimal() {
        let random = hex::FromHex::from_hex(TRACE).unwrap();
        assert_eq!(TraceId::from_random(random).as_str(), TRACE);
    }
}

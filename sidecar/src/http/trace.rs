use http::{HeaderName, HeaderValue};
use smallvec::SmallVec;

use super::Headers;
use crate::util::recycle;

pub static X_TRACE_ID: HeaderName = HeaderName::from_static("x-trace-id");
static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

/// Holds only letters, digits, `-` and `_`, so it is safe in a page or a log.
#[derive(Clone)]
pub struct TraceId(SmallVec<[u8; 32]>);

impl TraceId {
    /// `traceparent` comes first, so that the two always agree.
    pub fn of(headers: Headers) -> Self {
        let given = headers.get(&TRACEPARENT).and_then(|parent| trace_of(parent.as_bytes()));
        let given =
            given.or_else(|| headers.get(&X_TRACE_ID).map(HeaderValue::as_bytes).filter(|id| is_well_formed(id)));
        Self(given.map_or_else(|| SmallVec::from_buf(generate()), SmallVec::from_slice))
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn to_header(&self) -> HeaderValue {
        HeaderValue::from_maybe_shared(recycle::copy(&self.0)).expect("a trace id is ASCII")
    }
}

fn trace_of(traceparent: &[u8]) -> Option<&[u8]> {
    let mut parts = traceparent.split(|byte| *byte == b'-');
    let mut hex = |length| {
        parts.next().filter(|part| part.len() == length && part.iter().all(|c| matches!(c, b'0'..=b'9' | b'a'..=b'f')))
    };
    let (_version, trace, _parent, _flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
    trace.iter().any(|digit| *digit != b'0').then_some(trace)
}

fn is_well_formed(id: &[u8]) -> bool {
    (8..=64).contains(&id.len()) && id.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'))
}

fn generate() -> [u8; 32] {
    let mut id = [0; 32];
    for (pair, byte) in id.as_chunks_mut().0.iter_mut().zip(fastrand::u128(1..).to_le_bytes()) {
        *pair = [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]);
    }
    id
}

//! Memory that a request leaves to the next on its thread.
//!
//! It is still in the CPU's cache, which a block from the allocator seldom is. Only small ones are kept.

use std::cell::{Cell, RefCell};

use bytes::{Bytes, BytesMut};
use http::HeaderMap;

/// Holds the head of a typical request or response.
const TYPICAL_BYTES: usize = 1000;
const MAX_BYTES: usize = 8 * TYPICAL_BYTES;
const MAX_HEADERS: usize = 48;

thread_local! {
    static BUFFER: Cell<Option<Vec<u8>>> = const { Cell::new(None) };
    static HEADERS: Cell<Option<HeaderMap>> = const { Cell::new(None) };
    static COPIES: RefCell<BytesMut> = RefCell::new(BytesMut::with_capacity(TYPICAL_BYTES));
}

pub fn buffer() -> Vec<u8> {
    BUFFER.take().unwrap_or_else(|| Vec::with_capacity(TYPICAL_BYTES))
}

pub fn leave_buffer(mut buffer: Vec<u8>) {
    if (TYPICAL_BYTES..=MAX_BYTES).contains(&buffer.capacity()) {
        buffer.clear();
        BUFFER.set(Some(buffer));
    }
}

pub fn headers(capacity: usize) -> HeaderMap {
    let mut headers = HEADERS.take().unwrap_or_default();
    headers.reserve(capacity);
    headers
}

pub fn leave_headers(mut headers: HeaderMap) {
    if headers.capacity() <= MAX_HEADERS {
        headers.clear();
        HEADERS.set(Some(headers));
    }
}

/// For bytes that are soon dropped, whereupon the next copy takes their place.
pub fn copy(bytes: &[u8]) -> Bytes {
    if bytes.len() > TYPICAL_BYTES {
        return Bytes::copy_from_slice(bytes);
    }
    COPIES.with_borrow_mut(|copies| {
        _ = copies.try_reclaim(TYPICAL_BYTES);
        copies.extend_from_slice(bytes);
        copies.split().freeze()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_of_one_request_reaches_the_next() {
        let mut used = buffer();
        used.extend_from_slice(b"cookie: secret");
        leave_buffer(used);
        leave_headers(HeaderMap::from_iter([(http::header::COOKIE, http::HeaderValue::from_static("secret"))]));
        assert!(buffer().is_empty() && headers(1).is_empty());
    }

    #[test]
    fn a_copy_is_written_over_only_once_it_is_dropped() {
        let place = copy(b"dropped").as_ptr();
        let kept: Vec<_> = (0..=255).map(|byte| copy(&[byte; 100])).collect();
        assert_eq!(kept[0].as_ptr(), place);
        assert!((0..=255).zip(kept).all(|(byte, copy)| copy == [byte; 100][..]));
    }
}

//! Buffers that a thread reuses from one request to the next.
//!
//! They are still in the CPU's cache, which a new allocation seldom is. Only small ones are kept.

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

pub fn take_buffer() -> Vec<u8> {
    BUFFER.take().unwrap_or_else(|| Vec::with_capacity(TYPICAL_BYTES))
}

pub fn return_buffer(mut buffer: Vec<u8>) {
    if (TYPICAL_BYTES..=MAX_BYTES).contains(&buffer.capacity()) {
        buffer.clear();
        BUFFER.set(Some(buffer));
    }
}

pub fn take_headers(capacity: usize) -> HeaderMap {
    let mut headers = HEADERS.take().unwrap_or_default();
    headers.reserve(capacity);
    headers
}

pub fn return_headers(mut headers: HeaderMap) {
    if headers.capacity() <= MAX_HEADERS {
        headers.clear();
        HEADERS.set(Some(headers));
    }
}

/// For short-lived bytes. Once they are dropped, the next copy reuses their memory.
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
        let mut used = take_buffer();
        used.extend_from_slice(b"cookie: secret");
        return_buffer(used);
        return_headers(HeaderMap::from_iter([(http::header::COOKIE, http::HeaderValue::from_static("secret"))]));
        assert!(take_buffer().is_empty() && take_headers(1).is_empty());
    }

    #[test]
    fn a_copy_is_written_over_only_once_it_is_dropped() {
        let address = copy(b"dropped").as_ptr();
        let kept: Vec<_> = (0..=255).map(|byte| copy(&[byte; 100])).collect();
        assert_eq!(kept[0].as_ptr(), address);
        assert!((0..=255).zip(kept).all(|(byte, copy)| copy == [byte; 100][..]));
    }
}

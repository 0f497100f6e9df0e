//! Gives the header names of an HTTP/1 response their case back, as hyper writes it.
//!
//! hyper offers its unsent heads as the first slice of a write, and bodies in the slices after it. Only the case of
//! letters changes, so it can count the bytes written as its own.

use std::io::{self, IoSlice};
use std::task::{Poll, ready};

use smallvec::SmallVec;

use crate::http::Spellings;
use crate::util::recycle;

#[derive(Default)]
pub struct HeadCase {
    /// Goes out in place of the start of the first slice.
    unsent: Vec<u8>,
}

impl HeadCase {
    /// `heads` is the first slice, whose end is new. `original` is that head as the application wrote it.
    pub fn restore(&mut self, heads: &[u8], original: &[u8]) {
        let start = self.unsent.len();
        if start == 0 {
            self.unsent = recycle::take_buffer();
        }
        self.unsent.extend_from_slice(heads.get(start..).unwrap_or_default());
        Spellings::of_head(original).restore(&mut self.unsent[start..]);
    }

    pub fn poll_write(
        &mut self,
        slices: &[IoSlice<'_>],
        write: impl FnOnce(&[IoSlice<'_>]) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        let Some((first, others)) = slices.split_first().filter(|_| !self.unsent.is_empty()) else {
            return write(slices);
        };
        let written = {
            let mut pieces = SmallVec::<[IoSlice; 4]>::new();
            pieces.push(IoSlice::new(&self.unsent));
            pieces.push(IoSlice::new(first.get(self.unsent.len()..).unwrap_or_default()));
            pieces.extend_from_slice(others);
            ready!(write(&pieces))?
        };
        if written < self.unsent.len() {
            self.unsent.drain(..written);
        } else {
            recycle::return_buffer(std::mem::take(&mut self.unsent));
        }
        Poll::Ready(Ok(written))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn heads_keep_their_case_however_little_the_client_takes_at_once() {
        let originals = ["HTTP/1.1 204 \r\nX-A: a\r\n\r\n", "HTTP/1.1 200 \r\nx-A: a\r\n\r\n"];
        let body = b"\nx-a: body";
        for step in 1..40 {
            let (mut case, mut heads, mut sent) = (HeadCase::default(), Vec::new(), Vec::<u8>::new());
            let mut write = |case: &mut HeadCase, slices: &[IoSlice]| {
                let polled = case.poll_write(slices, |pieces| {
                    let before = sent.len();
                    sent.extend(pieces.iter().flat_map(|piece| piece.iter()).take(step));
                    Poll::Ready(Ok(sent.len() - before))
                });
                let Poll::Ready(Ok(written)) = polled else { panic!("the write failed") };
                written
            };
            for original in originals {
                heads.extend(original.replace("-A", "-a").replace("X-", "x-").bytes());
                case.restore(&heads, original.as_bytes());
                let written = write(&mut case, &[IoSlice::new(&heads)]);
                heads.drain(..written);
            }
            let mut slices = &mut [IoSlice::new(&heads), IoSlice::new(body)][..];
            while !slices.is_empty() {
                let written = write(&mut case, slices);
                IoSlice::advance_slices(&mut slices, written);
            }
            assert_eq!(sent, [originals.concat().as_bytes(), body].concat(), "in steps of {step}");
        }
    }
}

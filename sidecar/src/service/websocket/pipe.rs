//! One direction of a WebSocket. All its state is here, so any of its futures may be dropped and made again.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::ready;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::frames::{CLOSE, CONTINUATION, Header, MAX_MESSAGE, TEXT};
use crate::util::budget::{Account, Charge};
use crate::util::footprint;

const READ_SIZE: usize = 16 * 1024;

/// Picks out the text messages that are meant for the sidecar.
pub type Intercept = fn(&[u8]) -> Option<String>;

#[derive(Default)]
pub struct Pipe {
    input: BytesMut,
    output: BytesMut,
    /// Of the frame being passed on.
    frame_bytes_left: u64,
    within_message: bool,
    intercept: Option<Intercept>,
    /// A message of the sidecar's, waiting for a gap between the sender's.
    inserted: BytesMut,
    /// Nothing follows the frame being passed on.
    finishing: bool,
    close_passed: bool,
    memory: Charge,
}

pub enum Outcome {
    Intercepted(String),
    Ended,
}

impl Pipe {
    pub fn new(input: BytesMut, intercept: Option<Intercept>) -> Self {
        Self { input, intercept, ..Self::default() }
    }

    pub fn charge_to(&mut self, account: &Arc<Account>) {
        self.memory = account.charge(0);
    }

    pub fn insert(&mut self, frame: BytesMut) {
        self.inserted.unsplit(frame);
    }

    /// False while an earlier insertion waits, which a peer that never reads could make grow without end.
    pub fn can_insert(&self) -> bool {
        self.inserted.len() + self.output.len() < 4 * READ_SIZE
    }

    pub async fn run(
        &mut self,
        from: &mut (impl AsyncRead + Unpin),
        to: &mut (impl AsyncWrite + Unpin),
    ) -> io::Result<Outcome> {
        loop {
            if let Some(message) = self.scan() {
                return Ok(Outcome::Intercepted(message));
            }
            {
                let mut write = pin!(to.write_all_buf(&mut self.output));
                poll_fn(|cx| self.memory.while_blocked(footprint::BLOCKED_WRITE, write.as_mut().poll(cx))).await?;
            }
            to.flush().await?;
            // An idle socket holds no buffer.
            self.output = BytesMut::new();
            self.memory.set(if self.input.is_empty() { 0 } else { READ_SIZE + MAX_MESSAGE });
            if (self.finishing && self.frame_bytes_left == 0) || !read_more(from, &mut self.input).await? {
                return Ok(Outcome::Ended);
            }
        }
    }

    /// Sends `close` after the frame under way, since a peer could not tell it from that frame's payload.
    pub async fn finish(
        &mut self,
        from: &mut (impl AsyncRead + Unpin),
        to: &mut (impl AsyncWrite + Unpin),
        close: &[u8],
    ) -> io::Result<()> {
        self.finishing = true;
        self.run(from, to).await?;
        if self.frame_bytes_left == 0 && !self.close_passed {
            to.write_all(close).await?;
        }
        to.shutdown().await
    }

    /// Moves to the output whatever can be passed on.
    fn scan(&mut self) -> Option<String> {
        loop {
            let length = self.frame_bytes_left.min(self.input.len() as u64);
            self.output.unsplit(self.input.split_to(length as usize));
            self.frame_bytes_left -= length;
            if self.frame_bytes_left > 0 || self.finishing {
                return None;
            }
            if !self.within_message && !self.close_passed && !self.inserted.is_empty() {
                self.output.unsplit(std::mem::take(&mut self.inserted));
            }
            let header = Header::parse(&self.input)?;
            if let Some(intercept) = self.intercept
                && (header.opcode == TEXT && header.is_final && header.payload <= MAX_MESSAGE as u64)
                && let Some(message) = intercept(&header.read(&self.input)?)
            {
                self.input.advance(header.frame_size() as usize);
                return Some(message);
            }
            self.frame_bytes_left = header.frame_size();
            self.close_passed |= header.opcode == CLOSE;
            if !header.is_control() {
                self.within_message = !header.is_final;
            }
        }
    }
}

/// Reads a client's first text message, and leaves what follows it in `input`. Empty if it sends anything else.
pub async fn first_message(from: &mut (impl AsyncRead + Unpin), input: &mut BytesMut) -> Option<Vec<u8>> {
    let (mut message, mut expected, mut bytes_left) = (Vec::new(), TEXT, MAX_MESSAGE as u64);
    loop {
        let header = Header::parse(input);
        if header.is_some_and(|header| header.payload > bytes_left || header.opcode == CLOSE) {
            return None;
        }
        let Some((header, payload)) = header.and_then(|header| Some((header, header.read(input)?))) else {
            if !read_more(from, input).await.ok()? {
                return None;
            }
            continue;
        };
        input.advance(header.frame_size() as usize);
        bytes_left = bytes_left.checked_sub(header.payload.max(1))?;
        if !header.is_control() {
            if header.opcode != expected {
                return None;
            }
            expected = CONTINUATION;
            message.extend(payload);
            if header.is_final {
                return Some(message);
            }
        }
    }
}

/// False at the end of the stream. It reads onto the stack, so that waiting costs no buffer.
pub async fn read_more(from: &mut (impl AsyncRead + Unpin), input: &mut BytesMut) -> io::Result<bool> {
    if input.is_empty() {
        *input = BytesMut::new();
    }
    poll_fn(|cx| {
        let mut buffer = [MaybeUninit::uninit(); READ_SIZE];
        let mut read = ReadBuf::uninit(&mut buffer);
        ready!(Pin::new(&mut *from).poll_read(cx, &mut read))?;
        input.extend_from_slice(read.filled());
        Ok(!read.filled().is_empty()).into()
    })
    .await
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::super::frames::{Recipient, encode};
    use super::*;

    /// What comes out, and what is intercepted, with `input` arriving `step` bytes at a time.
    fn pass(input: &[u8], step: usize) -> (Vec<u8>, Vec<String>) {
        let mut pipe =
            Pipe::new(BytesMut::new(), Some(|text| String::from_utf8(text.strip_prefix(b"!")?.to_vec()).ok()));
        let mut intercepted = Vec::new();
        for piece in input.chunks(step) {
            pipe.input.extend_from_slice(piece);
            intercepted.extend(std::iter::from_fn(|| pipe.scan()));
        }
        (pipe.output.to_vec(), intercepted)
    }

    /// Mostly opcodes and short lengths, or one huge frame would swallow the rest.
    fn frame_byte() -> impl Strategy<Value = u8> {
        prop_oneof![4 => 0..10u8, 4 => 0x80..0x8au8, 1 => Just(b'!'), 1 => any::<u8>()]
    }

    #[test]
    fn an_insertion_waits_for_the_end_of_a_fragmented_message() {
        let mut pipe = Pipe::new(BytesMut::from(&b"\x01\x02ab"[..]), None);
        pipe.scan();
        pipe.insert(encode(TEXT, b"own", Recipient::Client));
        pipe.input.extend_from_slice(b"\x89\x00\x80\x01c\x81\x01d");
        pipe.scan();
        assert_eq!(&pipe.output[..], b"\x01\x02ab\x89\x00\x80\x01c\x81\x03own\x81\x01d");
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn only_the_sidecars_messages_are_taken_out(texts in vec("!?[a-z]{0,200}", 0..8), step in 1..300usize) {
            let frames: Vec<_> = texts.iter().map(|text| (text, encode(TEXT, text.as_bytes(), Recipient::Application))).collect();
            let input: Vec<u8> = frames.iter().flat_map(|(_, frame)| frame.to_vec()).collect();
            let passed = frames.iter().filter(|(text, _)| !text.starts_with('!')).flat_map(|(_, frame)| frame.to_vec());
            let taken = texts.iter().filter_map(|text| Some(text.strip_prefix('!')?.to_owned()));
            prop_assert_eq!(pass(&input, step), (passed.collect(), taken.collect()));
        }

        #[test]
        fn junk_is_treated_the_same_however_it_is_cut(junk in vec(frame_byte(), 1..400), step in 1..20usize) {
            prop_assert_eq!(pass(&junk, step), pass(&junk, usize::MAX));
            let first = first_message(&mut &junk[..], &mut BytesMut::new()).now_or_never().unwrap();
            prop_assert!(first.is_none_or(|message| message.len() < junk.len()));
        }
    }
}

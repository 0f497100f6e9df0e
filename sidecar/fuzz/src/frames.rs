//! WebSocket frames: the sidecar finds them where tungstenite does, and takes out only the messages meant for it.

use std::io::Cursor;

use bytes::BytesMut;
use tungstenite::protocol::frame::FrameHeader;
use tungstenite::protocol::frame::coding::{Control, Data, OpCode};
use wicket_sidecar::fuzzing::{MAX_MESSAGE, Outcome, Pipe, first_message};

use crate::peer::{Peer, block_on, however_split};

struct Frame<'a> {
    header: FrameHeader,
    payload: Vec<u8>,
    bytes: &'a [u8],
}

pub fn check(input: &[u8]) {
    let (passed, intercepted) = however_split(input, |piece_size| relay(input, piece_size));
    let first = however_split(input, |piece_size| {
        block_on(first_message(&mut Peer::client(input, piece_size), &mut BytesMut::new()))
    });

    let frames = frames_by_tungstenite(input);
    let (mut expected_passed, mut expected_intercepted) = (Vec::new(), Vec::new());
    for Frame { header, payload, bytes } in &frames {
        let is_readable = header.opcode == OpCode::Data(Data::Text) && header.is_final && payload.len() <= MAX_MESSAGE;
        match intercept(payload).filter(|_| is_readable) {
            Some(message) => expected_intercepted.push(message),
            None => expected_passed.extend_from_slice(bytes),
        }
    }
    if frames.iter().map(|frame| frame.bytes.len()).sum::<usize>() == input.len() {
        assert_eq!((passed, intercepted), (expected_passed, expected_intercepted));
        assert_eq!(first, first_text(&frames));
    } else {
        assert!(passed.starts_with(&expected_passed) && intercepted.starts_with(&expected_intercepted));
    }
}

fn intercept(text: &[u8]) -> Option<String> {
    text.starts_with(b"!").then(|| text.escape_ascii().to_string())
}

fn relay(input: &[u8], piece_size: usize) -> (Vec<u8>, Vec<String>) {
    let (mut pipe, mut client) = (Pipe::new(BytesMut::new(), Some(intercept)), Peer::client(input, piece_size));
    let (mut passed, mut intercepted) = (Vec::new(), Vec::new());
    while let Ok(Outcome::Intercepted(message)) = block_on(pipe.run(&mut client, &mut passed)) {
        intercepted.push(message);
    }
    (passed, intercepted)
}

/// Up to the first that is incomplete or has a reserved opcode.
fn frames_by_tungstenite(mut input: &[u8]) -> Vec<Frame<'_>> {
    let next = || {
        let mut cursor = Cursor::new(input);
        let (header, length) = FrameHeader::parse(&mut cursor).ok()??;
        let start = cursor.position() as usize;
        let bytes = input.split_off(..start.checked_add(length.try_into().ok()?)?)?;
        let mask = header.mask.unwrap_or_default();
        let payload = bytes[start..].iter().enumerate().map(|(index, byte)| byte ^ mask[index % 4]).collect();
        Some(Frame { header, payload, bytes })
    };
    std::iter::from_fn(next).collect()
}

/// The first message, if it is text. Inputs are too short to reach the limit on its size.
fn first_text(frames: &[Frame]) -> Option<Vec<u8>> {
    let mut text: Option<Vec<u8>> = None;
    for frame in frames {
        match (frame.header.opcode, &mut text) {
            (OpCode::Control(Control::Ping | Control::Pong), _) => continue,
            (OpCode::Data(Data::Text), None) => text = Some(frame.payload.clone()),
            (OpCode::Data(Data::Continue), Some(text)) => text.extend(&frame.payload),
            _ => return None,
        }
        if frame.header.is_final {
            return text;
        }
    }
    None
}

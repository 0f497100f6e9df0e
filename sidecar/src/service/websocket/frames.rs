//! As much of RFC 6455 as a relay needs: where frames end, and small messages of the sidecar's own.

use bytes::{Buf, BytesMut};

pub const CONTINUATION: u8 = 0;
pub const TEXT: u8 = 1;
pub const CLOSE: u8 = 8;
/// The largest message that the sidecar reads for itself.
pub const MAX_MESSAGE: usize = 8192;
const MAX_CLOSE_REASON: usize = 123;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub is_final: bool,
    pub opcode: u8,
    mask: [u8; 4],
    /// Of the header itself.
    size: usize,
    pub payload: u64,
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut rest = bytes;
        let (first, second) = (rest.try_get_u8().ok()?, rest.try_get_u8().ok()?);
        let payload = match second & 0x7f {
            126 => rest.try_get_u16().ok()?.into(),
            127 => rest.try_get_u64().ok()?,
            short => short.into(),
        };
        let mask = if second & 0x80 == 0 { [0; 4] } else { rest.try_get_u32().ok()?.to_be_bytes() };
        Some(Self { is_final: first & 0x80 != 0, opcode: first & 0x0f, mask, size: bytes.len() - rest.len(), payload })
    }

    pub fn is_control(&self) -> bool {
        self.opcode >= CLOSE
    }

    pub fn frame_size(&self) -> u64 {
        self.payload.saturating_add(self.size as u64)
    }

    /// The unmasked payload, if `bytes` holds the whole frame.
    pub fn read(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let payload = bytes.get(self.size..usize::try_from(self.frame_size()).ok()?)?;
        Some(payload.iter().zip(self.mask.iter().cycle()).map(|(byte, mask)| byte ^ mask).collect())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Recipient {
    Client,
    /// Frames to a server must be masked.
    Application,
}

pub fn encode(opcode: u8, payload: &[u8], recipient: Recipient) -> BytesMut {
    let masked = recipient == Recipient::Application;
    let mut frame = BytesMut::from(&[0x80 | opcode, u8::from(masked) << 7 | payload.len().min(126) as u8][..]);
    if payload.len() >= 126 {
        frame.extend(u16::try_from(payload.len()).expect("the sidecar's messages are short").to_be_bytes());
    }
    let mask = if masked { fastrand::u32(..).to_be_bytes() } else { [0; 4] };
    frame.extend(mask.iter().filter(|_| masked));
    frame.extend(payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask));
    frame
}

pub fn close(code: u16, reason: &str, recipient: Recipient) -> BytesMut {
    let reason = &reason[..reason.floor_char_boundary(MAX_CLOSE_REASON)];
    encode(CLOSE, &[&code.to_be_bytes(), reason.as_bytes()].concat(), recipient)
}

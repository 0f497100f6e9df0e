//! Follows the kernel's receive buffer for a connection to the application, which fills while the client is behind.
//!
//! Linux grows it to suit a fast reader, up to megabytes, and a fixed small one makes a large download cost half as much
//! CPU again. So it is left alone, and its size is charged, until the memory budget is half full.

use socket2::SockRef;
use tokio::net::TcpStream;

use crate::util::footprint::{self, UNREAD_RESPONSE};

/// It grows only as it is read, and asking for its size is a system call.
const BYTES_PER_CHECK: usize = 512 * 1024;

pub struct ReceiveBuffer {
    /// About the most that it can hold.
    size: usize,
    read_since_check: usize,
    is_limited: bool,
}

impl Default for ReceiveBuffer {
    fn default() -> Self {
        Self { size: UNREAD_RESPONSE, read_since_check: 0, is_limited: false }
    }
}

impl ReceiveBuffer {
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn has_grown(&self) -> bool {
        self.size > UNREAD_RESPONSE
    }

    /// For good: the kernel does not tune it again.
    pub fn limit(&mut self, stream: &TcpStream) {
        if !std::mem::replace(&mut self.is_limited, true) {
            footprint::limit_unread_bytes(&SockRef::from(stream));
        }
    }

    pub fn is_limited(&self) -> bool {
        self.is_limited
    }

    pub fn on_read(&mut self, stream: &TcpStream, bytes: usize) {
        self.read_since_check += bytes;
        if self.is_limited {
            // What arrived before the limit stays until it is read.
            self.size = self.size.saturating_sub(bytes).max(UNREAD_RESPONSE);
        } else if self.read_since_check >= BYTES_PER_CHECK {
            self.read_since_check = 0;
            self.size = SockRef::from(stream).recv_buffer_size().unwrap_or(self.size).max(UNREAD_RESPONSE);
        }
    }
}

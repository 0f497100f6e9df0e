//! Lingering close. Closing a socket with unread bytes resets it, and a client that is still sending would get that in
//! place of its response. So the rest of its request is read and thrown away, for a while.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, ReadBuf};
use tokio::time::{Instant, Sleep, sleep};

const MAX_TIME: Duration = Duration::from_secs(30);
const MAX_SILENCE: Duration = Duration::from_secs(5);

pub struct Linger {
    deadline: Instant,
    timer: Pin<Box<Sleep>>,
}

impl Linger {
    pub fn start() -> Self {
        Self { deadline: Instant::now() + MAX_TIME, timer: Box::pin(sleep(MAX_SILENCE)) }
    }

    /// Ready once the client has closed, or the time is up.
    pub fn poll(&mut self, cx: &mut Context<'_>, client: &mut (impl AsyncRead + Unpin)) -> Poll<()> {
        let mut space = [std::mem::MaybeUninit::uninit(); 16 * 1024];
        loop {
            let mut discarded = ReadBuf::uninit(&mut space);
            match Pin::new(&mut *client).poll_read(cx, &mut discarded) {
                Poll::Pending => return self.timer.as_mut().poll(cx),
                Poll::Ready(Ok(())) if !discarded.filled().is_empty() && Instant::now() < self.deadline => {
                    self.timer.as_mut().reset(self.deadline.min(Instant::now() + MAX_SILENCE));
                }
                Poll::Ready(_) => return Poll::Ready(()),
            }
        }
    }
}

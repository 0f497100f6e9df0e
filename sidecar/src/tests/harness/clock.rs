use std::sync::mpsc;
use std::time::Duration;

use tokio::sync::oneshot;

/// In real time. Only a test that hangs comes near it.
const TEST_TIMEOUT: Duration = Duration::from_secs(600);

/// Runs a test on a paused clock, and fails it if it hangs.
pub fn run(test: impl Future<Output = ()>) {
    let (_running, finished) = mpsc::channel::<()>();
    let (time_out, timed_out) = oneshot::channel();
    std::thread::spawn(move || {
        finished.recv_timeout(TEST_TIMEOUT).ok();
        time_out.send(()).ok();
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().start_paused(true).build().unwrap();
    runtime.block_on(async {
        tokio::select! {
            () = test => {}
            _ = timed_out => panic!("the test did not finish in {TEST_TIMEOUT:?}"),
        }
    });
}

/// tokio's paused clock jumps to the next timer whenever every task waits, even for a socket. It does not while a
/// blocking task runs, so this keeps one running.
pub struct FrozenClock {
    /// Dropping it ends the blocking task.
    blocker: Option<mpsc::Sender<()>>,
}

impl FrozenClock {
    pub fn new() -> Self {
        let (blocker, released) = mpsc::channel();
        tokio::task::spawn_blocking(move || released.recv().ok());
        Self { blocker: Some(blocker) }
    }

    pub async fn advance(&mut self, time: Duration) {
        drop(self.blocker.take());
        tokio::time::sleep(time).await;
        *self = Self::new();
    }
}

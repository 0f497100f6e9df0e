//! What each connection is doing, in a few atomics. One sweep for each thread reads them, so that neither a connection
//! nor a request needs a timer.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use slab::Slab;

use super::stalls::Stalls;
use crate::util::budget::Account;
use crate::util::clock;

/// Longer than cloud load balancers keep theirs, so that they are the ones to close.
const IDLE_MILLIS: u64 = 11 * 60 * 1000;
const NEVER: u64 = u64::MAX;

/// One thread's connections.
#[derive(Default)]
pub struct ActivityTable(Mutex<Slab<Arc<Activity>>>);

pub struct Activity {
    pub account: Arc<Account>,
    pub(super) stalls: Mutex<Stalls>,
    key: usize,
    is_websocket: AtomicBool,
    requests: AtomicUsize,
    idle_since: AtomicU64,
    head_since: AtomicU64,
    shutdown: AtomicU8,
    waker: AtomicWaker,
}

/// Each includes the one before it.
#[derive(Clone, Copy)]
pub enum Shutdown {
    /// Answer the requests in flight, and take no more.
    Graceful = 1,
    /// Close, unless it has become a WebSocket.
    Immediate,
    /// Close, to free its memory.
    Evicted,
}

impl ActivityTable {
    pub fn add(&self, account: Arc<Account>) -> Arc<Activity> {
        let (mut table, now) = (self.0.lock(), clock::millis());
        let key = table.vacant_entry();
        let activity = Activity {
            stalls: Stalls::new(account.charge(0)).into(),
            account,
            key: key.key(),
            is_websocket: false.into(),
            requests: AtomicUsize::new(0),
            idle_since: now.into(),
            head_since: now.into(),
            shutdown: AtomicU8::new(0),
            waker: AtomicWaker::new(),
        };
        key.insert(Arc::new(activity)).clone()
    }

    pub fn remove(&self, activity: &Activity) {
        self.0.lock().remove(activity.key);
    }

    pub fn all(&self) -> Vec<Arc<Activity>> {
        self.0.lock().iter().map(|(_, activity)| activity.clone()).collect()
    }

    pub fn shut_down_all(&self, shutdown: Shutdown) {
        for (_, activity) in &*self.0.lock() {
            activity.shut_down(shutdown);
        }
    }

    /// Call once in each period of [`Stalls`].
    pub fn charge_stalled_responses(&self) {
        for (_, activity) in self.0.lock().iter().filter(|(_, activity)| activity.is_busy()) {
            activity.stalls.lock().next_period();
        }
    }

    /// Closes those whose client has taken too long over a request's headers, or has long been idle.
    pub fn close_stalled(&self, header_timeout: Duration) {
        let (now, header_millis) = (clock::millis(), header_timeout.as_millis() as u64);
        for (_, activity) in &*self.0.lock() {
            let head_deadline = activity.head_since.load(Relaxed).saturating_add(header_millis);
            let idle_deadline = activity.idle_since.load(Relaxed) + IDLE_MILLIS;
            if !activity.is_busy() && head_deadline.min(idle_deadline) <= now {
                activity.shut_down(Shutdown::Immediate);
            }
        }
    }
}

impl Activity {
    pub fn requests(&self) -> usize {
        self.requests.load(Relaxed)
    }

    pub fn is_busy(&self) -> bool {
        self.requests() > 0
    }

    /// Whether it is only being kept alive for a next request.
    pub fn is_idle(&self) -> bool {
        !self.is_busy() && !self.is_websocket() && self.head_since.load(Relaxed) == NEVER
    }

    /// Since it was opened, or since a request last ended on it.
    pub fn quiet_millis(&self, now: u64) -> u64 {
        now.saturating_sub(self.idle_since.load(Relaxed))
    }

    pub fn is_websocket(&self) -> bool {
        self.is_websocket.load(Relaxed)
    }

    pub fn on_upgrade(&self) {
        self.is_websocket.store(true, Relaxed);
    }

    pub fn on_request_start(&self) {
        self.requests.fetch_add(1, Relaxed);
        self.head_since.store(NEVER, Relaxed);
    }

    pub fn on_request_end(&self) {
        self.idle_since.store(clock::millis(), Relaxed);
        self.requests.fetch_sub(1, Relaxed);
    }

    /// Lingering has time limits of its own.
    pub fn on_linger(&self) {
        self.head_since.store(NEVER, Relaxed);
    }

    /// Bytes between HTTP/1 requests can only be the head of the next.
    pub fn on_read(&self) {
        if !self.is_busy() && self.head_since.load(Relaxed) == NEVER {
            self.head_since.store(clock::millis(), Relaxed);
        }
    }

    /// Runs `work` on the connection's own task until it ends, or until `shutdown` is requested.
    pub fn until<F: Future>(
        &self,
        shutdown: Shutdown,
        mut work: Pin<&mut F>,
    ) -> impl Future<Output = Option<F::Output>> {
        poll_fn(move |cx| {
            if let Poll::Ready(output) = work.as_mut().poll(cx) {
                return Poll::Ready(Some(output));
            }
            self.waker.register(cx.waker());
            if self.shutdown.load(Relaxed) >= shutdown as u8 { Poll::Ready(None) } else { Poll::Pending }
        })
    }

    /// A WebSocket outlives the connection's task, which its waker would keep in memory. If the waker is already the
    /// WebSocket's, waking makes it register again.
    pub fn forget_task(&self) {
        self.waker.wake();
    }

    /// False if that had been requested already.
    pub fn shut_down(&self, shutdown: Shutdown) -> bool {
        let is_new = self.shutdown.fetch_max(shutdown as u8, Relaxed) < shutdown as u8;
        if is_new {
            self.waker.wake();
        }
        is_new
    }
}

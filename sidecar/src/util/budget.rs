//! Counts the memory that connections and requests hold, against one limit.
//!
//! Each connection has an [`Account`], and whatever holds memory for it holds a [`Charge`]. Charging never fails.
//! Instead, new requests are refused as the budget fills, and connections are evicted if it overflows all the same.

use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};

use tokio::sync::Notify;
use tokio::task::coop;

/// Above this share of the budget, held by anyone, anonymous requests are refused.
pub const ANONYMOUS_PERCENT: usize = 85;
/// Above this share, held by known callers alone, theirs are refused too.
const KNOWN_PERCENT: usize = 92;

/// Whether a request has a valid credential.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    Anonymous,
    Known,
}

pub struct Budget {
    limit: AtomicUsize,
    /// By [`Priority`]. One can be negative for a moment, while an account moves to the other.
    used: [AtomicIsize; 2],
    overflowed: Notify,
}

/// What one connection holds.
pub struct Account {
    budget: Arc<Budget>,
    /// The bytes, shifted left, with the [`Priority`] in the lowest bit. One word, so that a charge needs no lock.
    state: AtomicUsize,
}

/// Bytes that count against an account until this is dropped. The default belongs to no account, and counts nothing.
#[derive(Default)]
pub struct Charge {
    account: Option<Arc<Account>>,
    bytes: usize,
}

impl Default for Budget {
    fn default() -> Self {
        Self { limit: usize::MAX.into(), used: Default::default(), overflowed: Notify::new() }
    }
}

impl Budget {
    pub fn set_limit(&self, bytes: usize) {
        self.limit.store(bytes, Relaxed);
    }

    /// `None` if there is no limit.
    pub fn limit(&self) -> Option<usize> {
        Some(self.limit.load(Relaxed)).filter(|limit| *limit != usize::MAX)
    }

    /// So many percent of the limit, in bytes.
    pub fn share(&self, percent: usize) -> usize {
        self.limit.load(Relaxed) / 100 * percent
    }

    pub fn used(&self) -> usize {
        self.used_by(Priority::Anonymous) + self.used_by(Priority::Known)
    }

    pub fn used_by(&self, priority: Priority) -> usize {
        self.used[priority as usize].load(Relaxed).try_into().unwrap_or(0)
    }

    /// What anonymous callers hold never counts against a known one: they are evicted to make room.
    pub fn admits(&self, priority: Priority) -> bool {
        match priority {
            Priority::Anonymous => self.used() <= self.share(ANONYMOUS_PERCENT),
            Priority::Known => self.used_by(Priority::Known) <= self.share(KNOWN_PERCENT),
        }
    }

    /// Whether a buffer may grow only to be faster.
    pub fn has_plenty(&self) -> bool {
        self.used() <= self.share(50)
    }

    pub fn is_overflowing(&self) -> bool {
        self.used() > self.share(100)
    }

    /// Call before reading. While the budget overflows, the task yields so that evictions run first. Without that,
    /// thousands of ready tasks could each fill a buffer before any memory was freed.
    pub fn poll_room(&self, cx: &Context<'_>) -> Poll<()> {
        if !self.is_overflowing() {
            return Poll::Ready(());
        }
        self.overflowed.notify_one();
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// Resolves when a charge has passed the limit, or a task is waiting for room.
    pub async fn overflowed(&self) {
        self.overflowed.notified().await;
    }
}

impl Account {
    pub fn open(budget: Arc<Budget>) -> Arc<Self> {
        Arc::new(Self { budget, state: AtomicUsize::new(Priority::Anonymous as usize) })
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    pub fn charge(self: &Arc<Self>, bytes: usize) -> Charge {
        let mut charge = Charge { account: Some(self.clone()), bytes: 0 };
        charge.set(bytes);
        charge
    }

    pub fn held(&self) -> usize {
        self.state.load(Relaxed) >> 1
    }

    pub fn priority(&self) -> Priority {
        if self.state.load(Relaxed) & 1 == Priority::Known as usize { Priority::Known } else { Priority::Anonymous }
    }

    /// Moves all that the account holds to the total of that priority.
    pub fn set_priority(&self, priority: Priority) {
        let new = priority as usize;
        let change = |state: usize| (state & 1 != new).then_some(state ^ 1);
        if let Ok(before) = self.state.fetch_update(Relaxed, Relaxed, change) {
            let held = (before >> 1).cast_signed();
            self.budget.used[before & 1].fetch_sub(held, Relaxed);
            self.budget.used[new].fetch_add(held, Relaxed);
        }
    }

    fn adjust(&self, bytes: isize) {
        let before = self.state.fetch_add((bytes << 1).cast_unsigned(), Relaxed);
        self.budget.used[before & 1].fetch_add(bytes, Relaxed);
        if bytes > 0 && self.budget.is_overflowing() {
            self.budget.overflowed.notify_one();
        }
    }
}

impl Charge {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn set(&mut self, bytes: usize) {
        if let Some(account) = self.account.as_ref().filter(|_| bytes != self.bytes) {
            account.adjust(bytes.cast_signed() - self.bytes.cast_signed());
            self.bytes = bytes;
        }
    }

    /// Counts `bytes` for as long as the write that gave `poll` waits for its peer, rather than for tokio's scheduler.
    #[inline]
    pub fn while_blocked<T>(&mut self, bytes: usize, poll: Poll<T>) -> Poll<T> {
        if poll.is_ready() {
            self.set(0);
        } else if coop::has_budget_remaining() {
            self.set(bytes);
        }
        poll
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::Priority::{Anonymous, Known};
    use super::*;

    fn budget_of(limit: usize) -> Arc<Budget> {
        let budget = Arc::new(Budget::default());
        budget.set_limit(limit);
        budget
    }

    #[test]
    fn anonymous_requests_are_refused_first_and_never_keep_a_known_caller_out() {
        let budget = budget_of(1000);
        let admitted = || [Anonymous, Known].map(|priority| budget.admits(priority));
        let account = Account::open(budget.clone());
        let mut charge = account.charge(850);
        assert_eq!(admitted(), [true, true]);
        charge.set(1000);
        assert_eq!(admitted(), [false, true]);
        account.set_priority(Known);
        assert_eq!(admitted(), [false, false]);
        charge.set(920);
        assert_eq!(admitted(), [false, true]);
        drop(charge);
        assert_eq!(admitted(), [true, true]);
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn the_totals_are_the_sums_of_the_charges(steps in vec((0..6usize, 0..1_000_000usize, any::<bool>()), 0..50)) {
            let budget = budget_of(1000);
            let accounts = [(); 3].map(|()| Account::open(budget.clone()));
            let mut charges: Vec<_> = (0..6).map(|index| accounts[index % 3].charge(0)).collect();
            for (index, bytes, is_known) in steps {
                charges[index].set(bytes);
                accounts[bytes % 3].set_priority(if is_known { Known } else { Anonymous });
                for priority in [Anonymous, Known] {
                    let of_priority = (0..6).filter(|index| accounts[index % 3].priority() == priority);
                    prop_assert_eq!(budget.used_by(priority), of_priority.map(|index| charges[index].bytes).sum::<usize>());
                }
            }
            drop(charges);
            prop_assert_eq!((budget.used(), accounts.map(|account| account.held())), (0, [0; 3]));
        }
    }
}

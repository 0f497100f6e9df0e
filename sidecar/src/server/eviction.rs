//! Closes connections when refusing new requests is not enough to stay within the memory budget.

use std::cmp::Reverse;
use std::sync::Arc;

use tokio::time::timeout;

use super::SWEEP_INTERVAL;
use crate::service::{Activity, Shutdown, Worker};
use crate::util::budget::{ANONYMOUS_PERCENT, Budget, Priority};
use crate::util::clock;
use crate::util::metrics::Metrics;

/// Idle connections are closed above this share of the budget, before any request is refused for their sake.
const IDLE_PERCENT: usize = ANONYMOUS_PERCENT - 5;
/// Eviction leaves known callers this share. It is more than they are admitted to, so only growth is evicted.
const KNOWN_PERCENT: usize = 94;
/// It leaves this share to all together. The gap to the limit keeps evictions from running for every read.
const TOTAL_PERCENT: usize = 97;
/// A connection is new, or has just been used, for this long.
const GRACE_MILLIS: u64 = 1000;

pub async fn evict_as_needed(budget: Arc<Budget>, workers: Vec<Arc<Worker>>, metrics: Arc<Metrics>) {
    loop {
        timeout(SWEEP_INTERVAL, budget.overflowed()).await.ok();
        if budget.used() <= budget.share(IDLE_PERCENT) {
            continue;
        }
        let mut connections: Vec<_> = workers.iter().flat_map(|worker| worker.activities.all()).collect();
        let now = clock::millis();
        if budget.is_overflowing() {
            connections.sort_by_cached_key(|connection| Reverse(eviction_score(connection, now)));
            evict(&budget, &connections, &metrics);
        } else {
            connections.retain(|connection| connection.is_idle() && connection.quiet_millis(now) >= GRACE_MILLIS);
            connections
                .sort_by_cached_key(|connection| (connection.account.priority(), Reverse(connection.account.held())));
            let excess = budget.used().saturating_sub(budget.share(IDLE_PERCENT));
            close(connections.iter(), excess, Shutdown::Graceful, || metrics.evicted("idle"));
        }
    }
}

/// Those that hold the most for each request go first. A new connection goes last, since it may be a known caller's.
fn eviction_score(connection: &Activity, now: u64) -> u64 {
    let held = connection.account.held() / connection.requests().max(1);
    held as u64 * (1 + connection.quiet_millis(now).min(GRACE_MILLIS))
}

fn evict(budget: &Budget, connections: &[Arc<Activity>], metrics: &Metrics) {
    let of = |priority| connections.iter().filter(move |connection| connection.account.priority() == priority);
    let (known, total) = (budget.used_by(Priority::Known), budget.used());

    let excess = known.saturating_sub(budget.share(KNOWN_PERCENT));
    let freed = close(of(Priority::Known), excess, Shutdown::Evicted, || metrics.evicted("known"));
    let excess = total.saturating_sub(freed + budget.share(TOTAL_PERCENT));
    close(of(Priority::Anonymous), excess, Shutdown::Evicted, || metrics.evicted("anonymous"));
}

/// Closes connections in order until `excess` bytes will be freed, and gives how many will be.
fn close<'a>(
    connections: impl Iterator<Item = &'a Arc<Activity>>,
    excess: usize,
    shutdown: Shutdown,
    count: impl Fn(),
) -> usize {
    let mut freed = 0;
    for connection in connections {
        if freed >= excess {
            break;
        }
        freed += connection.account.held();
        if connection.shut_down(shutdown) {
            count();
        }
    }
    freed
}

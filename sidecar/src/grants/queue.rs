//! The order and pace in which lookups go to the operator. No I/O: times are [`crate::clock::millis`].
//!
//! Junk cannot be told from a good credential without asking, and behind an ingress both come from one address. So
//! lookups that find nothing make later ones wait rather than fail, and addresses take turns.

use std::collections::VecDeque;
use std::net::IpAddr;

use wicket_link::Digest;
use wicket_link::protocol::Lookups;

use crate::rate_limit::Subject;

/// How far a line may run ahead of its pace.
const BURST_MILLIS: u64 = 1000;
const MILLIS_PER_MISS: u64 = 1;
/// So that steady junk gathers into batches.
const MIN_MILLIS_PER_BATCH: u64 = 20;
/// At an operator that takes no batches.
const MILLIS_PER_SINGLE_MISS: u64 = 5;
const MAX_CALLERS: usize = 2048;
/// Fewer, since these requests would rather go on than wait.
const MAX_BYSTANDERS: usize = 512;

/// Why a credential is being looked up.
#[derive(Clone, Copy, PartialEq)]
pub enum Asker {
    /// A request that stands or falls with it.
    Caller(IpAddr),
    /// The same, for a token with Wicket's prefix and another length. Only an odd import could be good, so few are tried.
    Misshapen(IpAddr),
    /// A request that can go on without it: it may be the application's own bearer token. These wait apart, so that
    /// they never hold up the first kind.
    Bystander(IpAddr),
    /// The sidecar itself, about a credential that it has reason to believe in.
    Sidecar,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Question {
    pub digest: Digest,
    pub asker: Asker,
}

#[derive(Default)]
pub struct Queue {
    callers: Line,
    bystanders: Line,
    /// Neither paced nor bounded: each is about a grant that the sidecar holds.
    own: VecDeque<Question>,
}

#[derive(Default)]
struct Line {
    /// One for each address that is waiting, the next to be served first. None is empty.
    lanes: VecDeque<(Subject, VecDeque<Question>)>,
    waiting: usize,
    ready_at: u64,
}

impl Queue {
    /// Gives the question that lost its place, if the line was full.
    pub fn push(&mut self, question: Question) -> Option<Question> {
        match question.asker {
            Asker::Caller(address) | Asker::Misshapen(address) => self.callers.push(address, question, MAX_CALLERS),
            Asker::Bystander(address) => self.bystanders.push(address, question, MAX_BYSTANDERS),
            Asker::Sidecar => {
                self.own.push_back(question);
                None
            }
        }
    }

    /// The next call's questions. Empty if none may be asked yet.
    pub fn take(&mut self, now: u64) -> Vec<Question> {
        let mut batch = Vec::new();
        loop {
            let before = batch.len();
            if before + 3 > Lookups::MAX_DIGESTS {
                return batch;
            }
            batch.extend([self.callers.pop(now), self.own.pop_front(), self.bystanders.pop(now)].into_iter().flatten());
            if batch.len() == before {
                return batch;
            }
        }
    }

    /// When a line that waits for its pace may go on.
    pub fn ready_at(&self) -> Option<u64> {
        [&self.callers, &self.bystanders].into_iter().filter(|line| line.waiting > 0).map(|line| line.ready_at).min()
    }

    /// Holds the lines back for the questions of one call that earned no grant.
    pub fn charge(&mut self, missed: &[Asker], in_a_batch: bool, now: u64) {
        let bystanders = missed.iter().filter(|asker| matches!(asker, Asker::Bystander(_))).count();
        let callers = missed.iter().filter(|asker| matches!(asker, Asker::Caller(_) | Asker::Misshapen(_))).count();
        for (line, misses) in [(&mut self.callers, callers as u64), (&mut self.bystanders, bystanders as u64)] {
            let cost = match misses {
                0 => continue,
                _ if in_a_batch => (misses * MILLIS_PER_MISS).max(MIN_MILLIS_PER_BATCH),
                _ => misses * MILLIS_PER_SINGLE_MISS,
            };
            line.ready_at = line.ready_at.max(now.saturating_sub(BURST_MILLIS)) + cost;
        }
    }
}

impl Line {
    fn push(&mut self, address: IpAddr, question: Question, room: usize) -> Option<Question> {
        let subject = Subject::of_address(address);
        match self.lanes.iter_mut().find(|(owner, _)| *owner == subject) {
            Some((_, lane)) => lane.push_back(question),
            None => self.lanes.push_back((subject, [question].into())),
        }
        if self.waiting < room {
            self.waiting += 1;
            return None;
        }
        // The address with the most waiting gives way.
        let (longest, (_, lane)) = self.lanes.iter_mut().enumerate().max_by_key(|(_, (_, lane))| lane.len())?;
        let refused = lane.pop_back();
        if lane.is_empty() {
            self.lanes.remove(longest);
        } else {
            lane.shrink_to(2 * lane.len() + 8);
        }
        refused
    }

    fn pop(&mut self, now: u64) -> Option<Question> {
        if now < self.ready_at {
            return None;
        }
        let (subject, mut lane) = self.lanes.pop_front()?;
        let question = lane.pop_front();
        self.waiting -= 1;
        if !lane.is_empty() {
            self.lanes.push_back((subject, lane));
        }
        question
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::operator::digest;

    fn caller(number: usize, host: u16) -> Question {
        let [high, low] = host.to_be_bytes();
        Question { digest: digest(number), asker: Asker::Caller([10, 0, high, low].into()) }
    }

    #[test]
    fn a_full_line_makes_room_for_another_address_and_serves_it_in_the_next_call() {
        let mut queue = Queue::default();
        assert!((0..MAX_CALLERS).all(|number| queue.push(caller(number, 1)).is_none()));
        assert!(queue.push(caller(9000, 1)) == Some(caller(9000, 1)));
        assert!(queue.push(caller(9001, 2)) == Some(caller(MAX_CALLERS - 1, 1)));
        let batch = queue.take(0);
        assert!(batch[..3] == [caller(0, 1), caller(9001, 2), caller(1, 1)] && batch.len() <= Lookups::MAX_DIGESTS);
    }

    #[test]
    fn memory_is_bounded_however_many_addresses_ask() {
        let mut queue = Queue::default();
        let refused = (0..3000).filter_map(|host| queue.push(caller(host.into(), host))).count();
        assert_eq!((refused, queue.callers.lanes.len()), (3000 - MAX_CALLERS, MAX_CALLERS));
    }

    #[test]
    fn misses_hold_back_their_own_line_alone() {
        let (mut queue, now) = (Queue::default(), 10_000);
        let bystander = Question { digest: digest(1), asker: Asker::Bystander([10, 0, 0, 1].into()) };
        let own = Question { digest: digest(2), asker: Asker::Sidecar };
        queue.charge(&[bystander.asker; 1100], true, now);
        assert!([bystander, own, caller(3, 1)].into_iter().all(|question| queue.push(question).is_none()));
        assert!(queue.take(now) == [caller(3, 1), own]);
        assert_eq!(queue.ready_at(), Some(now + 100));
        assert!(queue.take(now + 99).is_empty() && queue.take(now + 100) == [bystander]);
    }
}

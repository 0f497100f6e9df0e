//! Every request in flight, so that it can be ended when its access goes.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use http::Method;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use slab::Slab;
use smallvec::SmallVec;

use crate::gate::Gate;
use crate::grants::{Asker, Entry};
use crate::reply::Refusal;
use crate::{Shared, clock};

/// From the last byte of a request to the headers of its response. Bodies have no time limit.
const RESPONSE_MILLIS: u64 = 5 * 60 * 1000;
const NEVER: u64 = u64::MAX;

/// One thread's. A stream lives in its place here, so that a request allocates nothing for it.
#[derive(Default)]
pub struct Streams(Mutex<Slab<Stream>>);

/// A request's place among the [`Streams`], kept until its last clone is dropped.
pub struct Hold {
    streams: Arc<Streams>,
    place: usize,
}

/// The two directions of an HTTP/2 stream are driven by different tasks.
#[derive(Clone, Copy)]
pub enum Side {
    Request,
    Response,
}

struct Stream {
    holds: u32,
    under_review: bool,
    response_deadline: u64,
    /// What the stream was last allowed on.
    gate: Arc<Gate>,
    entry: Option<Arc<Entry>>,
    ended: Option<Box<Refusal>>,
    wakers: [Option<Waker>; 2],
    method: Method,
    path: SmallVec<[u8; 64]>,
}

impl Streams {
    pub fn hold(self: &Arc<Self>, gate: Arc<Gate>, method: &Method, path: &str, entry: Option<Arc<Entry>>) -> Hold {
        let place = self.0.lock().insert(Stream {
            holds: 1,
            under_review: false,
            response_deadline: NEVER,
            gate,
            entry,
            ended: None,
            wakers: [None, None],
            method: method.clone(),
            path: SmallVec::from_slice(path.as_bytes()),
        });
        Hold { streams: self.clone(), place }
    }
}

impl Clone for Hold {
    fn clone(&self) -> Self {
        self.stream().holds += 1;
        Self { streams: self.streams.clone(), place: self.place }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let mut places = self.streams.0.lock();
        places[self.place].holds -= 1;
        if places[self.place].holds == 0 {
            places.remove(self.place);
        }
    }
}

impl Hold {
    pub fn poll_ended(&self, side: Side, cx: &Context<'_>) -> Poll<Refusal> {
        let mut stream = self.stream();
        if let Some(refusal) = stream.ended.as_deref() {
            return Poll::Ready(refusal.clone());
        }
        match &mut stream.wakers[side as usize] {
            Some(waker) => waker.clone_from(cx.waker()),
            none => *none = Some(cx.waker().clone()),
        }
        Poll::Pending
    }

    pub async fn ended(&self) -> Refusal {
        std::future::poll_fn(|cx| self.poll_ended(Side::Response, cx)).await
    }

    /// Starts, or starts again, the time that the application has to answer.
    pub fn await_response(&self) {
        self.stream().response_deadline = clock::millis() + RESPONSE_MILLIS;
    }

    pub fn got_response(&self) {
        self.stream().response_deadline = NEVER;
    }

    pub fn entry(&self) -> Option<Arc<Entry>> {
        self.stream().entry.clone()
    }

    /// Lets the stream rest on another credential, if that would have opened it too.
    pub fn rest_on(&self, entry: Arc<Entry>) -> Result<(), Refusal> {
        let mut stream = self.stream();
        stream.decide(&stream.gate, Some(&entry))?;
        stream.entry = Some(entry);
        Ok(())
    }

    fn stream(&self) -> MappedMutexGuard<'_, Stream> {
        MutexGuard::map(self.streams.0.lock(), |places| &mut places[self.place])
    }

    async fn judge(&self, shared: &Arc<Shared>) -> Result<(), Refusal> {
        let gate = shared.gate.load_full().ok_or(Refusal::Closed)?;
        let (earlier, now) = (self.entry(), clock::unix_seconds());
        let verdict = match &earlier {
            Some(entry) if entry.is_revoked() => Some(Err(Refusal::Dead)),
            Some(entry) if shared.still_holds(entry, now) => Some(Ok(entry.clone())),
            Some(entry) => Some(shared.grant(&gate, entry.digest, Asker::Sidecar, now).await),
            None => None,
        };
        let mut stream = self.stream();
        let was_refreshed_meanwhile = stream.entry.as_ref().map(Arc::as_ptr) != earlier.as_ref().map(Arc::as_ptr);
        if !was_refreshed_meanwhile {
            let entry = verdict.transpose()?;
            stream.decide(&gate, entry.as_deref())?;
            (stream.gate, stream.entry) = (gate, entry);
        }
        Ok(())
    }
}

/// Judges again each stream whose Gate or grant is no longer the one that it was allowed on.
pub fn review(shared: &Arc<Shared>, streams: &Arc<Streams>) {
    let (gate, trusted) = (shared.gate.load_full(), shared.link.is_trusted());
    let (now, millis) = (clock::unix_seconds(), clock::millis());
    let mut doubted = Vec::new();
    for (place, stream) in streams.0.lock().iter_mut().filter(|(_, stream)| stream.ended.is_none()) {
        stream.entry.iter().for_each(|entry| shared.note_use(entry, now));
        let stands = gate.as_ref().is_some_and(|gate| Arc::ptr_eq(gate, &stream.gate))
            && stream.entry.as_ref().is_none_or(|entry| trusted && entry.is_current(now));
        if stream.response_deadline < millis {
            stream.end(shared, Refusal::Timeout);
        } else if !stands && !stream.under_review {
            (stream.under_review, stream.holds) = (true, stream.holds + 1);
            doubted.push(Hold { streams: streams.clone(), place });
        }
    }
    // Out of the lock, which a hold takes when it is dropped.
    for hold in doubted {
        let shared = shared.clone();
        tokio::spawn(async move {
            if let Err(refusal) = hold.judge(&shared).await {
                hold.stream().end(&shared, refusal);
            }
            hold.stream().under_review = false;
        });
    }
}

impl Stream {
    fn decide(&self, gate: &Gate, entry: Option<&Entry>) -> Result<(), Refusal> {
        let path = String::from_utf8_lossy(&self.path);
        let selection = gate.policy.select(self.method.as_str(), &path)?;
        let allowed = selection.decide(entry.map(|entry| entry.holder.claims()))?;
        // On a public route too, the application must not go on taking the caller for someone who is gone.
        if allowed.is_identified() == entry.is_some() { Ok(()) } else { Err(Refusal::Dead) }
    }

    fn end(&mut self, shared: &Shared, refusal: Refusal) {
        shared.metrics.stream_ended(refusal.code());
        self.ended.get_or_insert(refusal.into());
        self.wakers.iter().flatten().for_each(Waker::wake_by_ref);
    }
}

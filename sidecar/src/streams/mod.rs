//! Every request in flight, so that it can be ended when it loses access.

mod revalidate;

use std::net::IpAddr;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use http::Method;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use slab::Slab;
use smallvec::SmallVec;

pub use revalidate::Revalidator;

use crate::gate::{Gate, GrantEntry, RequestInfo};
use crate::http::forwarded::AddressSource;
use crate::refusal::Refusal;
use crate::util::clock;

/// From the last byte of a request to the headers of its response. Bodies have no time limit.
const DEFAULT_RESPONSE_TIMEOUT_SECONDS: u64 = 5 * 60;
const NEVER: u64 = u64::MAX;

/// One thread's streams. They are stored inline, so that a request allocates nothing for its own.
#[derive(Default)]
pub struct Streams(Mutex<Slab<Stream>>);

/// A request's slot in the [`Streams`], kept until its last clone is dropped.
pub struct StreamHandle {
    streams: Arc<Streams>,
    key: usize,
}

/// The two directions of an HTTP/2 stream are driven by different tasks.
#[derive(Clone, Copy)]
pub enum Side {
    Request,
    Response,
}

struct Stream {
    handles: u32,
    revalidating: bool,
    response_deadline: u64,
    /// What the stream was last allowed on.
    gate: Arc<Gate>,
    entry: Option<Arc<GrantEntry>>,
    ended: Option<Box<Refusal>>,
    wakers: [Option<Waker>; 2],
    address: IpAddr,
    address_source: AddressSource,
    method: Method,
    path: SmallVec<[u8; 64]>,
    /// Whether its body is read before it is passed on, as a route with `tools` demands.
    is_inspected: bool,
    /// The tool that it calls.
    tool: Option<Box<str>>,
}

impl Streams {
    pub fn register(self: &Arc<Self>, request: &RequestInfo, entry: Option<Arc<GrantEntry>>) -> StreamHandle {
        let key = self.0.lock().insert(Stream {
            handles: 1,
            revalidating: false,
            response_deadline: NEVER,
            gate: request.gate.clone(),
            entry,
            ended: None,
            wakers: [None, None],
            address: request.address,
            address_source: request.address_source,
            method: request.method.clone(),
            path: SmallVec::from_slice(request.path.as_bytes()),
            is_inspected: false,
            tool: None,
        });
        StreamHandle { streams: self.clone(), key }
    }
}

impl Clone for StreamHandle {
    fn clone(&self) -> Self {
        self.stream().handles += 1;
        Self { streams: self.streams.clone(), key: self.key }
    }
}

impl Drop for StreamHandle {
    fn drop(&mut self) {
        let mut table = self.streams.0.lock();
        table[self.key].handles -= 1;
        if table[self.key].handles == 0 {
            table.remove(self.key);
        }
    }
}

impl StreamHandle {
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
    pub fn start_response_timer(&self) {
        let mut stream = self.stream();
        let seconds = stream.gate.rules.response_timeout_seconds.unwrap_or(DEFAULT_RESPONSE_TIMEOUT_SECONDS);
        stream.response_deadline = clock::millis() + seconds * 1000;
    }

    pub fn stop_response_timer(&self) {
        self.stream().response_deadline = NEVER;
    }

    pub fn entry(&self) -> Option<Arc<GrantEntry>> {
        self.stream().entry.clone()
    }

    /// Moves the stream to another credential, if that one is allowed to open it too.
    pub fn replace_entry(&self, entry: Arc<GrantEntry>) -> Result<(), Refusal> {
        let mut stream = self.stream();
        stream.decide(&stream.gate, Some(&entry))?;
        stream.entry = Some(entry);
        Ok(())
    }

    pub fn mark_inspected(&self) {
        self.stream().is_inspected = true;
    }

    /// Makes the stream last only while its caller may call `tool`. The rules may have changed while the body was read, so
    /// this decides by those that the stream is under now.
    pub fn bind_tool(&self, tool: &str) -> Result<(), Refusal> {
        let mut stream = self.stream();
        stream.tool = Some(tool.into());
        stream.decide(&stream.gate, stream.entry.as_deref())
    }

    pub fn allows_tool(&self, tool: &str) -> bool {
        let stream = self.stream();
        stream.decide_call(&stream.gate, stream.entry.as_deref(), Some(tool)).is_ok()
    }

    fn stream(&self) -> MappedMutexGuard<'_, Stream> {
        MutexGuard::map(self.streams.0.lock(), |table| &mut table[self.key])
    }
}

impl Stream {
    fn decide(&self, gate: &Gate, entry: Option<&GrantEntry>) -> Result<(), Refusal> {
        self.decide_call(gate, entry, self.tool.as_deref())
    }

    fn decide_call(&self, gate: &Gate, entry: Option<&GrantEntry>, tool: Option<&str>) -> Result<(), Refusal> {
        if gate.policy.is_observing() {
            return Ok(());
        }
        let path = String::from_utf8_lossy(&self.path);
        let selection =
            gate.policy.select(self.method.as_str(), &path)?.with_client(self.address_source.verify(self.address));
        let claims = entry.map(|entry| entry.principal.claims());
        let allowed = selection.decide(claims)?;
        if selection.has_tools() && !self.is_inspected {
            return Err(Refusal::Forbidden("this route now has rules for tools".to_owned()));
        }
        if let Some(tool) = tool {
            selection.decide_tool(tool, claims).map_err(|denial| Refusal::of_tool(tool, denial))?;
        }
        // On a public route too, the application must not go on taking the caller for someone who is gone.
        if allowed.is_identified() == entry.is_some() { Ok(()) } else { Err(Refusal::InvalidCredential) }
    }

    /// The stream does not know which proxies vouched for its address, so it doubts that once any is no longer trusted.
    fn recheck_address(&mut self, gate: &Gate) {
        let (before, now) = (&self.gate.rules.trusted_proxies, &gate.rules.trusted_proxies);
        let is_still_trusted = |proxies| now.iter().any(|network| network.contains(proxies));
        if self.address_source == AddressSource::TrustedProxy && !before.iter().all(is_still_trusted) {
            self.address_source = AddressSource::Unverified;
        }
    }

    fn end(&mut self, refusal: Refusal) {
        self.ended.get_or_insert(refusal.into());
        self.wakers.iter().flatten().for_each(Waker::wake_by_ref);
    }
}

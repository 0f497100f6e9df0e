//! The state of a client's connection, which its requests and WebSockets keep alive.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::task::{Context, Poll, ready};

use http::Version;
use http_body::{Frame, SizeHint};

use super::Worker;
use super::activity::Activity;
use super::stalls::Stall;
use crate::gate::{Admission, Received};
use crate::http::Peer;
use crate::refusal::Refusal;
use crate::upstream::Body;
use crate::util::budget::{Charge, Priority};
use crate::util::{BoxError, ChargedBytes, footprint};

pub struct Connection {
    pub worker: Arc<Worker>,
    pub peer: Peer,
    /// All that is left is to send one response, which is ready, and to close.
    pub is_last_response: AtomicBool,
    pub activity: Arc<Activity>,
    _memory: Charge,
}

impl Connection {
    pub fn new(worker: &Arc<Worker>, peer: Peer) -> Arc<Self> {
        worker.service.metrics.connections.inc();
        let activity = worker.activities.add(peer.account.clone());
        let _memory = peer.account.charge(footprint::CONNECTION + if peer.tls { footprint::TLS } else { 0 });
        Arc::new(Self { worker: worker.clone(), peer, is_last_response: false.into(), activity, _memory })
    }

    /// Sheds load: refuses a request that is about to go to the application, if the memory budget is too full for it.
    pub fn check_budget(&self, admission: &Admission, version: Version) -> Result<(), Refusal> {
        let priority = if admission.entry.is_some() { Priority::Known } else { Priority::Anonymous };
        if !self.peer.account.budget().admits(priority) {
            return Err(Refusal::Overloaded);
        }
        self.set_priority(priority, version);
        Ok(())
    }

    /// A proxy in front sends many callers' requests on one connection. On HTTP/1 the latest sets its priority. On
    /// HTTP/2 they overlap, so it keeps the highest.
    pub fn set_priority(&self, priority: Priority, version: Version) {
        if priority == Priority::Known || version < Version::HTTP_2 {
            self.peer.account.set_priority(priority);
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.worker.activities.remove(&self.activity);
        self.worker.service.metrics.connections.dec();
    }
}

/// A request in flight. Its connection is not idle until this is dropped.
pub struct InFlight {
    connection: Arc<Connection>,
    /// What the request holds from start to end. `memory` is that, and either its headers or its unread response.
    base_bytes: usize,
    memory: Charge,
    /// Set while hyper has not asked for more of the response.
    stall: Option<Stall>,
}

impl InFlight {
    pub fn new(connection: Arc<Connection>, Received { head, raw, target }: &Received) -> Self {
        connection.activity.on_request_start();
        let (request_bytes, header_bytes) = match head.version {
            Version::HTTP_2 => (footprint::HTTP2_REQUEST, footprint::of_headers(&head.headers)),
            // Their text stays in the connection's read buffer.
            _ => (footprint::HTTP1_REQUEST, footprint::HEADER * head.headers.len() + raw.size()),
        };
        let base_bytes = request_bytes + head.uri.path_and_query().map_or(0, |target| target.as_str().len());
        let target_bytes = target.as_ref().map_or(0, |target| target.size());
        let memory = connection.peer.account.charge(base_bytes + header_bytes + target_bytes);
        Self { connection, base_bytes, memory, stall: None }
    }

    /// `waiting` bytes count at once, and `possible` more if the client stays behind.
    fn set_backlog(&mut self, waiting: usize, possible: usize) {
        self.memory.set(self.base_bytes + waiting);
        self.end_stall();
        self.stall = (possible > 0).then(|| self.connection.activity.stalls.lock().begin(possible));
    }

    fn end_stall(&mut self) {
        if let Some(stall) = self.stall.take() {
            self.connection.activity.stalls.lock().end(stall);
        }
    }

    pub fn connection(&self) -> &Arc<Connection> {
        &self.connection
    }

    pub fn until_end_of(self, body: Body) -> InFlightBody {
        InFlightBody { body, in_flight: self }
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.end_stall();
        self.connection.activity.on_request_end();
    }
}

/// A response's body, whose request stays in flight until all of it is sent.
pub struct InFlightBody {
    body: Body,
    in_flight: InFlight,
}

impl http_body::Body for InFlightBody {
    type Data = ChargedBytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<ChargedBytes>, BoxError>>> {
        let Self { body, in_flight } = self.get_mut();
        in_flight.set_backlog(0, 0);
        ready!(in_flight.connection.peer.account.budget().poll_room(cx));
        let frame = ready!(Pin::new(&mut *body).poll_frame(cx));
        // After a frame, hyper asks again at once unless the client is behind. Until it does, the rest piles up.
        let waiting = body.waiting_bytes();
        in_flight.set_backlog(waiting, body.max_waiting_bytes().saturating_sub(waiting));
        let account = &in_flight.connection.peer.account;
        Poll::Ready(frame).map_ok(|frame| frame.map_data(|data| ChargedBytes::new(data, account)))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

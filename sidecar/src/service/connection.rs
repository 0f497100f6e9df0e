//! The state of a client's connection, which its requests and WebSockets keep alive.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Frame, SizeHint};

use super::Worker;
use super::activity::Activity;
use crate::http::Peer;
use crate::upstream::Body;
use crate::util::BoxError;

pub struct Connection {
    pub worker: Arc<Worker>,
    pub peer: Peer,
    /// All that is left is to send one response, which is ready, and to close.
    pub is_last_response: AtomicBool,
    pub activity: Arc<Activity>,
}

impl Connection {
    pub fn new(worker: &Arc<Worker>, peer: Peer) -> Arc<Self> {
        worker.service.metrics.connections.inc();
        let activity = worker.activities.add();
        Arc::new(Self { worker: worker.clone(), peer, is_last_response: false.into(), activity })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.worker.activities.remove(&self.activity);
        self.worker.service.metrics.connections.dec();
    }
}

/// A request in flight. Its connection is not idle until this is dropped.
pub struct InFlight(Arc<Connection>);

impl InFlight {
    pub fn new(connection: Arc<Connection>) -> Self {
        connection.activity.on_request_start();
        Self(connection)
    }

    pub fn connection(&self) -> &Arc<Connection> {
        &self.0
    }

    pub fn until_end_of(self, body: Body) -> InFlightBody {
        InFlightBody { body, _in_flight: self }
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.activity.on_request_end();
    }
}

/// A response's body, whose request stays in flight until all of it is sent.
pub struct InFlightBody {
    body: Body,
    _in_flight: InFlight,
}

impl http_body::Body for InFlightBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

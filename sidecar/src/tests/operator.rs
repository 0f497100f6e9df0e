//! An operator that does nothing until the test says so.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use http::header::RETRY_AFTER;
use http::{Request, Response, StatusCode};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use serde_json::json;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_util::task::AbortOnDropHandle;
use wicket_link::protocol::{
    Answer, Event, Finding, LOOKUP, LOOKUPS, Lookup, Lookups, REPORT, RULES_HEADER, Report, WATCH,
};
use wicket_link::{Digest, Grant, KnownRules};

use crate::Operator;

pub const CREDENTIALS: usize = 12;
pub const MEMBERS: usize = 3;

#[derive(Clone, Copy, Default)]
pub struct Database {
    pub revoked: [bool; CREDENTIALS],
    pub suspended: [bool; MEMBERS],
}

impl Database {
    pub fn is_live(&self, credential: usize) -> bool {
        credential < CREDENTIALS && !self.revoked[credential] && !self.suspended[credential % MEMBERS]
    }
}

type Reply = UnboundedSender<Bytes>;

#[derive(Default)]
pub struct FakeOperator {
    /// Each change, with the database after it. A cursor is a count of these.
    log: Vec<(Event, Database)>,
    pub pruned: usize,
    connections: Vec<AbortOnDropHandle<hyper::Result<()>>>,
    watch: Option<Watch>,
    /// Lookups that have not read the database yet, and those whose answer is on its way.
    pub asked: Vec<(Vec<usize>, Reply)>,
    pub answered: Vec<(Bytes, Reply)>,
    /// The last cursor that was wholly delivered.
    pub heard: usize,
    /// As an operator of 0.1.0 does.
    pub lacks_batches: bool,
    /// A path, and what every call to it gets.
    pub refusal_for: Option<(&'static str, StatusCode)>,
    pub outage_grace_seconds: Option<u64>,
    pub reports: Vec<Report>,
}

struct Watch {
    reply: Reply,
    cursor: usize,
    /// Text on its way, and the cursor that it ends with.
    unsent: VecDeque<(Bytes, usize)>,
}

/// From [`CREDENTIALS`] on, it is unknown to the operator.
pub fn digest(credential: usize) -> Digest {
    let mut bytes = [0; 32];
    bytes[..size_of::<usize>()].copy_from_slice(&credential.to_le_bytes());
    Digest(bytes)
}

fn credential_of(digest: Digest) -> usize {
    usize::from_le_bytes(*digest.0.first_chunk().unwrap())
}

pub fn grant(credential: usize) -> Grant {
    let grant = json!({
        "credential": credential.to_string(), "kind": "Token", "scopes": "all", "refreshAt": u64::MAX,
        "member": {"id": (credential % MEMBERS).to_string(), "name": "alice", "role": "member", "groups": []},
        "headers": [["x-user-name", "alice"], ["x-user-role", "member"]],
    });
    serde_json::from_value(grant).unwrap()
}

pub fn config() -> serde_json::Value {
    let route =
        json!({"path": "/api/**", "methods": ["GET"], "rateLimit": {"requests": 5, "perSeconds": 60, "by": "Token"}});
    let cors = json!({"origins": ["https://app.example"], "methods": ["GET"], "exposeHeaders": ["X-Mine"]});
    let rules = json!({"urls": ["https://chat.example"], "port": 3000, "routes": [route], "cors": cors});
    json!({
        "event": "config", "rules": rules,
        "portalUrl": "https://portal.example", "title": "Wicket", "cookieName": "sid", "sessionSeconds": 60,
    })
}

impl FakeOperator {
    pub fn operator(model: &Arc<Mutex<Self>>) -> Operator {
        let model = model.clone();
        Operator::new("token", move || {
            let ((near, far), serving) = (tokio::io::duplex(1 << 16), model.clone());
            let service = service_fn(move |request| serve(serving.clone(), request));
            let server = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            let connection = tokio::spawn(server.serve_connection(TokioIo::new(far), service));
            model.lock().connections.push(AbortOnDropHandle::new(connection));
            std::future::ready(Ok(near))
        })
    }

    pub fn is_watched(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| !watch.reply.is_closed())
    }

    pub fn cursor(&self) -> usize {
        self.log.len()
    }

    pub fn database_at(&self, cursor: usize) -> Database {
        cursor.checked_sub(1).map(|last| self.log[last].1).unwrap_or_default()
    }

    pub fn change(&mut self, event: Event, edit: impl FnOnce(&mut Database)) {
        let mut database = self.database_at(self.cursor());
        edit(&mut database);
        self.log.push((event, database));
    }

    pub fn read(&mut self, position: usize) {
        let (credentials, reply) = self.asked.swap_remove(position);
        let database = self.database_at(self.cursor());
        let mut answers = credentials.into_iter().map(|credential| match database.is_live(credential) {
            true => Answer::Granted(grant(credential)),
            false => Answer::Dead,
        });
        let answer = match self.lacks_batches {
            true => json!(answers.next()),
            false => json!(answers.map(Finding::from).collect::<Vec<_>>()),
        };
        self.answered.push((answer.to_string().into(), reply));
    }

    pub fn answer_all(&mut self) {
        (0..self.asked.len()).for_each(|_| self.read(0));
        (0..self.answered.len()).for_each(|_| self.answer(0));
    }

    pub fn answer(&mut self, position: usize) {
        let (answer, reply) = self.answered.swap_remove(position);
        reply.send(answer).ok();
    }

    /// Reads the log for the stream, as a replica does every so often.
    pub fn poll_log(&mut self, opening: &[Event]) {
        let Some(watch) = &mut self.watch else { return };
        let (missed, cursor) = (self.log[watch.cursor..].iter().map(|(event, _)| event), self.log.len());
        let heartbeat = Event::Heartbeat { cursor: cursor.to_string() };
        let lines = missed.chain(opening).chain([&heartbeat]).map(|event| format!("{}\n", json!(event)));
        watch.unsent.push_back((lines.collect::<String>().into(), cursor));
        watch.cursor = cursor;
    }

    pub fn deliver(&mut self, bytes: usize) {
        let Some(watch) = &mut self.watch else { return };
        let Some((text, cursor)) = watch.unsent.front_mut() else { return };
        let arrived = watch.reply.send(text.split_to(bytes.min(text.len()))).is_ok();
        if text.is_empty() {
            self.heard = if arrived { *cursor } else { self.heard };
            watch.unsent.pop_front();
        }
    }

    pub fn deliver_all(&mut self) {
        while self.watch.as_ref().is_some_and(|watch| !watch.unsent.is_empty()) {
            self.deliver(usize::MAX);
        }
    }

    pub fn send_line(&mut self, line: &serde_json::Value) {
        self.watch.as_ref().unwrap().reply.send(format!("{line}\n").into()).unwrap();
    }

    /// Answers that are on their way can still arrive afterwards, over the old connection.
    pub fn end_stream(&mut self, last_line: &'static str) {
        self.watch.take().map(|watch| watch.reply.send(last_line.into()));
    }

    pub fn disconnect(&mut self) {
        self.watch = None;
        self.connections.clear();
    }
}

async fn serve(
    model: Arc<Mutex<FakeOperator>>,
    request: Request<Incoming>,
) -> hyper::Result<Response<impl http_body::Body<Data = Bytes, Error = Infallible>>> {
    let (head, body) = request.into_parts();
    let (body, (reply, mut replies)) = (body.collect().await?.to_bytes(), unbounded_channel());
    let model = &mut *model.lock();
    let mut response = Response::builder().header(RETRY_AFTER, 7);
    let refusal = model.refusal_for.filter(|(path, _)| *path == head.uri.path()).map(|(_, status)| status);
    match head.uri.path() {
        _ if let Some(status) = refusal => response = response.status(status),
        LOOKUPS if model.lacks_batches => response = response.status(StatusCode::NOT_FOUND),
        LOOKUPS => {
            let Lookups { digests } = serde_json::from_slice(&body).unwrap();
            assert!(digests.len() <= Lookups::MAX_DIGESTS);
            model.asked.push((digests.into_iter().map(credential_of).collect(), reply));
        }
        LOOKUP => {
            let Lookup { digest } = serde_json::from_slice(&body).unwrap();
            model.asked.push((vec![credential_of(digest)], reply));
        }
        REPORT => {
            model.reports.push(serde_json::from_slice(&body).unwrap());
            reply.send("null".into()).unwrap();
        }
        WATCH => {
            assert_eq!(KnownRules::parse(head.headers[RULES_HEADER].to_str().unwrap()), KnownRules::current());
            let since = head.uri.query().map(|query| query["since=".len()..].parse().unwrap());
            let since = since.filter(|since| *since >= model.pruned);
            model.watch = Some(Watch { reply, cursor: since.unwrap_or(model.cursor()), unsent: VecDeque::new() });
            let mut config = config();
            config["rules"]["outageGraceSeconds"] = model.outage_grace_seconds.unwrap_or(300).into();
            let opening = [Event::Flush, serde_json::from_value(config).unwrap()];
            model.poll_log(&opening[usize::from(since.is_some())..]);
        }
        _ => reply.send("null".into()).unwrap(),
    }
    let frames = stream::poll_fn(move |cx| replies.poll_recv(cx).map(|bytes| bytes.map(Frame::data).map(Ok)));
    Ok(response.body(StreamBody::new(frames)).unwrap())
}

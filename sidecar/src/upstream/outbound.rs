//! The request as the application gets it.

use std::borrow::Cow;

use http::header::{AUTHORIZATION, CONNECTION, SEC_WEBSOCKET_PROTOCOL, TE};
use http::{HeaderName, Method, Version};

use super::ResponseHead;
use super::stream::Destination;
use crate::gate::{Admission, HeaderAction, RequestInfo};
use crate::http::{HeaderLines, Peer, Spellings, cookies, query};

pub struct OutboundRequest<'a> {
    pub peer: &'a Peer,
    pub request: &'a RequestInfo<'a>,
    pub admission: &'a Admission,
}

impl OutboundRequest<'_> {
    pub fn query(&self) -> Option<Cow<'_, str>> {
        let query = self.request.query?;
        if self.admission.redactions.query_token {
            query::without_token(query).map(Cow::Owned)
        } else {
            Some(query.into())
        }
    }

    pub(super) fn destination(&self) -> Destination<'_> {
        Destination { port: self.admission.port, tls: self.request.gate.upstream_tls.as_ref() }
    }

    /// Has the client's connection write the response's header names as the application did.
    pub fn keep_spellings(&self, head: &mut ResponseHead) {
        if head.text.is_some() && self.request.received.head.version < Version::HTTP_2 {
            *self.peer.response_head.lock() = head.text.take();
        }
    }

    pub fn is_idempotent(&self) -> bool {
        [Method::GET, Method::HEAD, Method::OPTIONS, Method::PUT, Method::DELETE].contains(self.request.method)
    }

    /// The request line and headers of HTTP/1.1, but for those that frame the body.
    pub fn head(&self, spellings: &mut Spellings, omit: impl Fn(&HeaderName) -> bool) -> HeaderLines {
        let (request, query) = (self.request, self.query());
        let mut head = match request.received.target.as_ref().filter(|_| query.as_deref() == request.query) {
            Some(raw) => HeaderLines::for_request(request.method, &raw.bytes, None),
            None => HeaderLines::for_request(request.method, request.path.as_bytes(), query.as_deref()),
        };
        head.push(spellings.spell("host"), request.host.as_bytes());
        self.push_headers(&mut head, spellings, omit);
        head
    }

    /// The caller's headers are filtered first and the sidecar's added after, so nothing sent can remove those.
    pub fn push_headers(&self, lines: &mut HeaderLines, spellings: &mut Spellings, omit: impl Fn(&HeaderName) -> bool) {
        let Self { peer, request, admission } = self;
        let names_hop_headers = request.headers.tokens(&CONNECTION).any(|token| token != b"keep-alive");
        let (redactions, filters_subprotocols) = (&admission.redactions, !admission.redactions.subprotocols.is_empty());
        for (name, value) in request.headers.all() {
            let passes = match request.gate.reserved.action(name.as_str()) {
                HeaderAction::Pass if filters_subprotocols && name == SEC_WEBSOCKET_PROTOCOL => false,
                HeaderAction::Pass => !(redactions.authorization && name == AUTHORIZATION),
                HeaderAction::TrustedOnly => request.via_trusted_proxy,
                HeaderAction::Drop | HeaderAction::Identity => false,
            };
            if passes && !omit(name) && !(names_hop_headers && request.headers.has_token(&CONNECTION, name.as_str())) {
                lines.push(spellings.spell(name.as_str()), value.as_bytes());
            }
        }
        if filters_subprotocols && !omit(&SEC_WEBSOCKET_PROTOCOL) {
            lines.push_joined(
                spellings.spell("sec-websocket-protocol"),
                ", ",
                redactions.forwarded_subprotocols(request),
            );
        }
        let cookies =
            cookies::foreign(request.headers, &request.gate.cookie_name, request.gate.portal_cookie.as_deref());
        lines.push_joined(spellings.spell("cookie"), "; ", cookies);
        if request.headers.has_token(&TE, "trailers") {
            lines.push(spellings.spell("te"), b"trailers");
        }
        if request.address == peer.address {
            lines.push("x-forwarded-for", peer.address_text.as_bytes());
        } else {
            lines.push("x-forwarded-for", request.address.to_string().as_bytes());
        }
        lines.push("x-forwarded-proto", if request.https { b"https" } else { b"http" });
        lines.push("x-forwarded-host", request.public_host.as_bytes());
        lines.push("x-trace-id", request.trace.as_bytes());
        if let Some(entry) = &admission.entry {
            lines.extend(&entry.principal.identity_headers);
        }
    }
}

//! The request as the application gets it.

use std::borrow::Cow;

use http::header::{AUTHORIZATION, CONNECTION, SEC_WEBSOCKET_PROTOCOL, TE};
use http::{HeaderName, Method};

use crate::access::Admission;
use crate::request::{Call, Fields, Treatment, cookies, query};
use crate::server::Connection;

pub struct Outbound<'a> {
    pub connection: &'a Connection,
    pub call: &'a Call<'a>,
    pub admission: &'a Admission,
}

impl Outbound<'_> {
    pub fn query(&self) -> Option<Cow<'_, str>> {
        let query = self.call.query?;
        if self.admission.withheld.query_token {
            query::without_token(query).map(Cow::Owned)
        } else {
            Some(query.into())
        }
    }

    pub fn is_idempotent(&self) -> bool {
        [Method::GET, Method::HEAD, Method::OPTIONS, Method::PUT, Method::DELETE].contains(self.call.method)
    }

    /// The request line and headers of HTTP/1.1, but for those that frame the body.
    pub fn head(&self, skips: impl Fn(&HeaderName) -> bool) -> Fields {
        let mut head = Fields::for_request(self.call.method, self.call.path, self.query().as_deref());
        head.push("host", self.call.host.as_bytes());
        self.push_headers(&mut head, skips);
        head
    }

    /// The caller's headers are sifted first and the sidecar's added after, so nothing sent can remove those.
    pub fn push_headers(&self, fields: &mut Fields, skips: impl Fn(&HeaderName) -> bool) {
        let Self { connection, call, admission } = self;
        let names_hop_headers = call.headers.tokens(&CONNECTION).any(|token| token != b"keep-alive");
        let (withheld, sifts_subprotocols) = (&admission.withheld, !admission.withheld.subprotocols.is_empty());
        for (name, value) in call.headers.all() {
            let passes = match call.gate.reserved.treatment(name.as_str()) {
                Treatment::Pass if sifts_subprotocols && name == SEC_WEBSOCKET_PROTOCOL => false,
                Treatment::Pass => !(withheld.authorization && name == AUTHORIZATION),
                Treatment::TrustedOnly => call.via_trusted_proxy,
                Treatment::Drop | Treatment::Identity => false,
            };
            if passes && !skips(name) && !(names_hop_headers && call.headers.has_token(&CONNECTION, name.as_str())) {
                fields.push(name.as_str(), value.as_bytes());
            }
        }
        if sifts_subprotocols && !skips(&SEC_WEBSOCKET_PROTOCOL) {
            fields.push_joined(SEC_WEBSOCKET_PROTOCOL.as_str(), ", ", withheld.passing_subprotocols(call));
        }
        let cookies = cookies::foreign(call.headers, &call.gate.cookie_name, call.gate.portal_cookie.as_deref());
        fields.push_joined("cookie", "; ", cookies);
        if call.headers.has_token(&TE, "trailers") {
            fields.push("te", b"trailers");
        }
        if call.address == connection.peer {
            fields.push("x-forwarded-for", connection.peer_text.as_bytes());
        } else {
            fields.push("x-forwarded-for", call.address.to_string().as_bytes());
        }
        fields.push("x-forwarded-proto", if call.https { b"https" } else { b"http" });
        fields.push("x-forwarded-host", call.public_host.as_bytes());
        fields.push("x-trace-id", call.trace.as_bytes());
        if let Some(entry) = &admission.entry {
            fields.extend(&entry.holder.fields);
        }
    }
}

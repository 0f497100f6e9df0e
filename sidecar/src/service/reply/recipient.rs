use http::request::Parts;

use crate::gate::{Gate, GrantEntry, RequestInfo};
use crate::http::{Headers, TraceId};

/// As much as is known of a request that the sidecar answers itself.
pub struct Recipient<'a> {
    pub head: &'a Parts,
    pub gate: Option<&'a Gate>,
    pub request: Option<&'a RequestInfo<'a>>,
    pub caller: Option<&'a GrantEntry>,
    pub trace: &'a TraceId,
}

impl<'a> Recipient<'a> {
    pub fn of(request: &'a RequestInfo<'a>) -> Self {
        let (head, gate) = (&request.received.head, Some(request.gate.as_ref()));
        Self { head, gate, request: Some(request), caller: None, trace: request.trace }
    }

    pub fn headers(&self) -> Headers<'a> {
        Headers::of(&self.head.headers)
    }

    /// The path that the application is under. It is empty at the root.
    pub fn base_path(&self) -> &'a str {
        let url = self.request.map(RequestInfo::url).or(self.gate.map(Gate::main_url));
        url.map_or("", |url| url.parts().path)
    }
}

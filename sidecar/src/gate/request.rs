//! What the caller sent, as this Gate reads it.

use std::net::IpAddr;
use std::sync::Arc;

use http::header::{AUTHORIZATION, CONNECTION, CONTENT_TYPE, HOST, ORIGIN, TRANSFER_ENCODING, UPGRADE};
use http::request::Parts;
use http::{HeaderName, Method, Version};
use wicket_link::{Digest, PathError, Selection};

use super::{Gate, PublicUrl};
use crate::http::forwarded::{self, AddressSource, X_FORWARDED_HOST, X_FORWARDED_PROTO};
use crate::http::{Headers, MAX_HEAD_BYTES, Peer, RawHead, RawTarget, TraceId};
use crate::refusal::Refusal;
use crate::util::secret;

static SEC_FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

/// A request's head, with what hyper does not keep of it.
#[derive(Clone)]
pub struct Received {
    pub head: Parts,
    pub raw: RawHead,
    /// Set if `head` has a masked one.
    pub target: Option<Box<RawTarget>>,
}

impl Received {
    pub fn path_and_query(&self) -> (&str, Option<&str>) {
        self.target.as_ref().map_or((self.head.uri.path(), self.head.uri.query()), |target| target.path_and_query())
    }
}

/// A request to be authorized: the one received or, for forward auth, the one that it asks about.
#[derive(Clone, Copy)]
pub struct RequestInfo<'a> {
    pub gate: &'a Arc<Gate>,
    pub received: &'a Received,
    pub method: &'a Method,
    pub path: &'a str,
    pub query: Option<&'a str>,
    pub headers: Headers<'a>,
    pub trace: &'a TraceId,
    /// The client's, as far as trusted proxies vouch for it.
    pub address: IpAddr,
    pub address_source: AddressSource,
    pub via_trusted_proxy: bool,
    /// The `Host` header, which the application gets unchanged.
    pub host: &'a str,
    /// The host and scheme that the client asked for.
    pub public_host: &'a str,
    pub https: bool,
    /// Empty if the Gate was reached under another name, such as its Service's.
    pub known_url: Option<&'a PublicUrl>,
}

impl<'a> RequestInfo<'a> {
    pub fn new(
        gate: &'a Arc<Gate>,
        received: &'a Received,
        headers: Headers<'a>,
        peer: &Peer,
        trace: &'a TraceId,
    ) -> Result<Self, Refusal> {
        let (head, (path, query)) = (&received.head, received.path_and_query());
        validate_head(head, headers, &received.raw)?;
        let host = match (head.uri.authority(), headers.get(&HOST)) {
            (Some(authority), _) => authority.as_str(),
            (None, Some(host)) => host.to_str().map_err(|_| Refusal::Malformed("the Host header is not ASCII"))?,
            (None, None) => gate.main_url().parts().authority,
        };
        let via_trusted_proxy = gate.trusts(peer.address);
        let from_proxy = |name| via_trusted_proxy.then(|| forwarded::nearest(headers, name)).flatten();
        let public_host = from_proxy(&X_FORWARDED_HOST).unwrap_or(host);
        let proxy_says_https = from_proxy(&X_FORWARDED_PROTO).map(|scheme| matches!(scheme, "https" | "wss"));
        let known_url = gate.url_of(public_host, proxy_says_https.unwrap_or(peer.tls), path);
        Ok(Self {
            gate,
            received,
            method: &head.method,
            path,
            query,
            headers,
            trace,
            address: forwarded::client_address(peer.address, headers, &gate.rules.trusted_proxies),
            address_source: AddressSource::of(peer.address, headers, &gate.rules.trusted_proxies),
            via_trusted_proxy,
            host,
            public_host,
            https: proxy_says_https.unwrap_or(peer.tls || known_url.is_some_and(|url| url.https)),
            known_url,
        })
    }

    /// The rules that the request must satisfy.
    #[inline]
    pub fn select(&self) -> Result<Selection<'a>, PathError> {
        let selection = self.gate.policy.select(self.method.as_str(), self.path)?;
        Ok(selection.with_client(self.address_source.verify(self.address)))
    }

    pub fn url(&self) -> &'a PublicUrl {
        self.known_url.unwrap_or_else(|| self.gate.main_url())
    }

    /// The origin at which a browser signs in. There is none if the request's host fits none of a Gate's wildcards.
    pub fn origin(&self) -> Option<String> {
        let url = self.url();
        if !url.parts().is_wildcard() {
            return Some(url.origin().to_owned());
        }
        let authority = self.known_url?.authority_of(self.public_host).to_ascii_lowercase();
        Some(format!("{}://{authority}", url.parts().scheme()))
    }

    /// What the operator knows a session cookie's value by.
    pub fn session_digest(&self, value: &[u8]) -> Digest {
        let url = self.url();
        match url.parts().session_prefix(url.authority_of(self.public_host)) {
            None => secret::digest(value),
            Some(prefix) => secret::digest(&[prefix.as_bytes(), value].concat()),
        }
    }

    pub fn path_and_query(&self) -> String {
        self.query.map_or_else(|| self.path.to_owned(), |query| format!("{}?{query}", self.path))
    }

    /// The rest of the path, if it is under the Gate's `authPrefix`, whether or not an ingress strips the URL's path.
    pub fn auth_path(&self) -> Option<&'a str> {
        let prefix = self.gate.rules.auth_prefix.as_str();
        let under_url = || self.url().parts().strip_path(self.path)?.strip_prefix(prefix);
        under_url().or_else(|| self.path.strip_prefix(prefix))
    }

    pub fn is_websocket(&self) -> bool {
        self.headers.has_token(&UPGRADE, "websocket")
            && self.headers.has_token(&CONNECTION, "upgrade")
            && self.method == Method::GET
    }

    /// Whether another site's page made the browser send this. A client that is no browser sends neither header.
    pub fn is_cross_site(&self) -> bool {
        let Some(origin) = self.headers.get(&ORIGIN) else {
            return self.headers.get(&SEC_FETCH_SITE).is_some_and(|site| site != "same-origin" && site != "none");
        };
        let origin = origin.to_str().unwrap_or_default();
        let is_own = self.gate.has_origin(origin)
            || self.origin().is_some_and(|own| own == origin)
            || (self.known_url.is_none() && origin.split_once("://").is_some_and(|(_, host)| host == self.host))
            || self.headers.get(&SEC_FETCH_SITE).is_some_and(|site| site == "same-origin");
        !is_own && !self.gate.cors.as_ref().is_some_and(|cors| cors.allows_cookies_from(origin))
    }

    /// Whether it has an `Origin` that the Gate does not list. Its `Host` proves nothing, since DNS rebinding sets that.
    pub fn has_foreign_origin(&self) -> bool {
        self.headers.lines(&ORIGIN).map(|origin| str::from_utf8(origin).unwrap_or_default()).any(|origin| {
            let is_own = self.gate.has_origin(origin) || self.origin().is_some_and(|own| own == origin);
            !is_own && !self.gate.cors.as_ref().is_some_and(|cors| cors.allows(origin))
        })
    }
}

fn validate_head(head: &Parts, headers: Headers, raw: &RawHead) -> Result<(), Refusal> {
    if headers.bytes() > MAX_HEAD_BYTES {
        Err(Refusal::HeadTooLarge(MAX_HEAD_BYTES))
    } else if headers.is_repeated(&HOST) || headers.is_repeated(&AUTHORIZATION) {
        Err(Refusal::Malformed("the Host and Authorization headers may each be sent once"))
    } else if raw.has_conflicting_lengths {
        Err(Refusal::Malformed("a request cannot have both Content-Length and Transfer-Encoding"))
    } else if headers.tokens(&TRANSFER_ENCODING).nth(1).is_some() {
        Err(Refusal::Malformed("the only transfer coding supported is chunked"))
    } else if head.method == Method::CONNECT {
        Err(Refusal::Malformed("CONNECT is not supported"))
    } else {
        Ok(())
    }
}

pub fn is_grpc(head: &Parts) -> bool {
    let subtype = || head.headers.get(CONTENT_TYPE)?.as_bytes().strip_prefix(b"application/grpc");
    head.version == Version::HTTP_2 && matches!(subtype(), Some([] | [b'+' | b';', ..]))
}

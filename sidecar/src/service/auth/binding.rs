//! The cookie that ties a sign-in to the browser that began it. Its digest travels in the sign-in's addresses.

use http::HeaderMap;
use wicket_link::Digest;

use crate::gate::RequestInfo;
use crate::http::{cookies, query};
use crate::util::secret;

const NAME: &str = "wicket_login_";
const LIFETIME_SECONDS: u64 = 60 * 60;

/// What is known of the path that a sign-in returns to.
#[derive(Clone, Copy, PartialEq)]
pub enum Path {
    Whole,
    /// It is as the sidecar got it. Under `/wiki`, `/wiki/a` may be what an ingress left of `/wiki/wiki/a`. Only the
    /// callback's own path shows whether the ingress strips.
    MaybeStripped,
}

#[derive(Clone, Copy)]
pub struct Binding(pub Digest);

impl Binding {
    /// Sets the cookie. Tabs share one.
    pub fn begin(request: &RequestInfo, path: Path, response: &mut HeaderMap) -> Self {
        let names = cookies::names(request.headers).filter(|name| name.contains(NAME));
        let held =
            names.flat_map(|name| cookies::values(request.headers, name)).filter(|value| secret::is_generated(value));
        let of = |value: &[u8]| Self(secret::digest(value));
        let held = held.filter(|value| of(value).is_held(request)).map(<[u8]>::to_vec);
        let mut candidates = held.chain(std::iter::repeat_with(|| secret::generate().into_bytes()));
        let value = candidates.find(|value| of(value).path() == path).expect("the candidates have no end");
        super::cookies::set(request, response, &of(&value).cookie_name(request), &value, LIFETIME_SECONDS);
        of(&value)
    }

    /// The one that the callback's query names.
    pub fn claimed(request: &RequestInfo) -> Option<Self> {
        query::value(request.query, "binding")?.parse().ok().map(Self)
    }

    /// Whether this browser has its cookie.
    pub fn is_held(self, request: &RequestInfo) -> bool {
        cookies::values(request.headers, &self.cookie_name(request)).any(|value| secret::digest(value) == self.0)
    }

    /// The digest's last bit is chosen to say this, since the digest outlives the cookie, as in a bookmark.
    pub fn path(self) -> Path {
        if self.0.0[31] & 1 == 0 { Path::Whole } else { Path::MaybeStripped }
    }

    /// It ends in the start of the digest, so that tabs that begin at the same moment do not overwrite each other's.
    fn cookie_name(self, request: &RequestInfo) -> String {
        format!("{}{NAME}{}", cookies::prefix(request.url().https), hex::encode(&self.0.0[..4]))
    }
}

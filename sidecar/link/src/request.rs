//! Reading the request headers that both the sidecar and the portal act on.

/// The token in the value of an `Authorization` header, if its scheme is `Bearer`.
#[inline]
pub fn bearer(authorization: &[u8]) -> Option<&[u8]> {
    let (scheme, token) = authorization.split_at_checked("Bearer ".len())?;
    scheme.eq_ignore_ascii_case(b"Bearer ").then(|| token.trim_ascii())
}

/// Whether a browser is loading a page, so that a person will see the response.
///
/// `Sec-Fetch-Mode` decides. But browsers omit it over plain HTTP, and send `same-origin` when a service worker loads the
/// page. In those two cases the lines of `Accept` decide.
#[inline]
pub fn is_navigation<'a, Lines>(sec_fetch_mode: Option<&[u8]>, accept: impl FnOnce() -> Lines) -> bool
where
    Lines: Iterator<Item = &'a [u8]>,
{
    if let Some(mode) = sec_fetch_mode.filter(|mode| *mode != b"same-origin") {
        return mode == b"navigate";
    }
    let mut media_types = accept().flat_map(|line| line.split(|byte| *byte == b','));
    media_types.any(|media_type| media_type.trim_ascii().starts_with(b"text/html"))
}

/// Whether a browser is loading the page into a frame.
pub fn is_framed(sec_fetch_dest: Option<&[u8]>) -> bool {
    matches!(sec_fetch_dest, Some(b"iframe" | b"frame" | b"object" | b"embed"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_bearer_scheme_gives_a_token() {
        for value in ["Bearer abc", "bearer abc", "BEARER   abc "] {
            assert_eq!(bearer(value.as_bytes()), Some(&b"abc"[..]), "{value}");
        }
        for value in ["", "Bearer", "Bearerabc", "Bearer\tabc", "Basic abc"] {
            assert_eq!(bearer(value.as_bytes()), None, "{value}");
        }
    }

    #[test]
    fn the_fetch_mode_decides_and_accept_is_the_fallback() {
        let navigates = |mode: Option<&str>, accept: &[&str]| {
            is_navigation(mode.map(str::as_bytes), || accept.iter().map(|line| line.as_bytes()))
        };
        assert!(navigates(Some("navigate"), &["*/*"]));
        assert!(!navigates(Some("cors"), &["text/html"]));
        assert!(navigates(None, &["application/json", "image/png, text/html;q=0.9"]));
        assert!(navigates(Some("same-origin"), &["text/html"]) && !navigates(Some("same-origin"), &["*/*"]));
        assert!(!navigates(None, &["*/*"]));
        assert!(!navigates(None, &[]));
    }
}

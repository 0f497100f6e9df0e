//! The ways in which an application might read a request's path.
//!
//! The path is forwarded as it came, so the rules must hold for whatever the application makes of it.

pub const MAX_PATH_LENGTH: usize = 8192;
const MAX_READINGS: usize = 64;

type Rewrite = fn(&[u8]) -> Vec<u8>;

/// The normalizations that servers and frameworks apply to a path, in any order.
const REWRITES: [Rewrite; 9] = [
    |path| decode(path, |byte| is_inert(byte) || is_unreserved(byte)),
    |path| decode(path, |_| true),
    |path| path.iter().map(|byte| if *byte == b'\\' { b'/' } else { *byte }).collect(),
    |path| up_to(path, b"?#").to_vec(),
    |path| join(segments(path).map(|segment| up_to(segment, b";"))),
    merge_slashes,
    resolve_dots,
    drop_authority,
    drop_authority_after_slashes,
];

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum PathError {
    #[error("the path must start with /")]
    Relative,
    #[error("the path is longer than {MAX_PATH_LENGTH} bytes")]
    TooLong,
    #[error("the path holds a % that starts no escape, or an escaped NUL")]
    BadEscape,
    #[error("the path can be read in too many ways")]
    TooAmbiguous,
}

/// Whether no rewrite changes `path`. Nearly every real path is plain, and needs no [`readings`].
pub(crate) fn is_plain(path: &[u8]) -> bool {
    let may_be_rewritten = |pair: &[u8]| matches!(pair, [_, b'%' | b';' | b'\\' | b'?' | b'#'] | [b'/', b'/' | b'.']);
    path.starts_with(b"/") && path.len() <= MAX_PATH_LENGTH && !path.windows(2).any(may_be_rewritten)
}

/// Everything that any sequence of rewrites makes of `path`, starting with the path as written.
pub(crate) fn readings(path: &[u8]) -> Result<Vec<Vec<u8>>, PathError> {
    if !path.starts_with(b"/") {
        return Err(PathError::Relative);
    }
    if path.len() > MAX_PATH_LENGTH {
        return Err(PathError::TooLong);
    }
    if (0..path.len()).any(|at| path[at] == b'%' && matches!(parse_escape(&path[at..]), None | Some(0))) {
        return Err(PathError::BadEscape);
    }
    let mut found = vec![decode_inert(path)];
    let mut rewritten = 0;
    while rewritten < found.len() {
        for rewrite in REWRITES {
            let reading = rewrite(&found[rewritten]);
            if !found.contains(&reading) {
                found.push(reading);
            }
        }
        if found.len() > MAX_READINGS {
            return Err(PathError::TooAmbiguous);
        }
        rewritten += 1;
    }
    Ok(found)
}

pub(crate) fn has_dot_segment(path: &[u8]) -> bool {
    segments(path).any(|segment| matches!(segment, b"." | b".."))
}

/// Decodes the escapes that ordinary clients send and that cannot change a path's structure, such as those of `é`.
pub(crate) fn decode_inert(path: &[u8]) -> Vec<u8> {
    decode(path, is_inert)
}

fn is_inert(byte: u8) -> bool {
    !is_unreserved(byte) && !b"/\\;%?#".contains(&byte)
}

fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'_')
}

fn decode(mut path: &[u8], wanted: fn(u8) -> bool) -> Vec<u8> {
    let mut decoded = Vec::with_capacity(path.len());
    while let Some(first) = path.first() {
        let (byte, length) = match parse_escape(path) {
            Some(escaped) if wanted(escaped) => (escaped, 3),
            _ => (*first, 1),
        };
        decoded.push(byte);
        path = &path[length..];
    }
    decoded
}

fn parse_escape(text: &[u8]) -> Option<u8> {
    let [b'%', high, low, ..] = text else { return None };
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    u8::try_from(digit(high)? * 16 + digit(low)?).ok()
}

fn merge_slashes(path: &[u8]) -> Vec<u8> {
    let mut merged = path.to_vec();
    merged.dedup_by(|byte, previous| *byte == b'/' && *previous == b'/');
    merged
}

fn resolve_dots(path: &[u8]) -> Vec<u8> {
    let mut kept = Vec::new();
    for segment in segments(path) {
        match segment {
            b"." => {}
            b".." => kept.truncate(kept.len().saturating_sub(1)),
            _ => kept.push(segment),
        }
    }
    if path.ends_with(b"/.") || path.ends_with(b"/..") {
        kept.push(b"");
    }
    join(kept.into_iter())
}

/// A URL parser takes `//host/a` for `/a` on another host.
fn drop_authority(path: &[u8]) -> Vec<u8> {
    if path.starts_with(b"//") { join(segments(path).skip(2)) } else { path.to_vec() }
}

/// A WHATWG parser, such as Node's, skips any number of slashes before the host: `///host/a` is `/a` too.
fn drop_authority_after_slashes(path: &[u8]) -> Vec<u8> {
    let after_host = segments(path).skip_while(|segment| segment.is_empty()).skip(1);
    if path.starts_with(b"///") { join(after_host) } else { path.to_vec() }
}

fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|byte| *byte == b'/').skip(1)
}

fn join<'a>(segments: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut path = Vec::new();
    for segment in segments {
        path.push(b'/');
        path.extend_from_slice(segment);
    }
    if path.is_empty() { b"/".to_vec() } else { path }
}

fn up_to<'a>(text: &'a [u8], stops: &[u8]) -> &'a [u8] {
    &text[..text.iter().position(|byte| stops.contains(byte)).unwrap_or(text.len())]
}

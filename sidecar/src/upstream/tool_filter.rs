//! Takes the tools that a caller may not call out of the application's answer.

use std::sync::Arc;

use http::HeaderValue;
use http::header::{CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, ETAG};
use http_body::Body as _;
use http_body_util::BodyExt;

use super::body::is_event_stream;
use super::tool_events::ToolEvents;
use super::{Body, Content, Response};
use crate::http::Headers;
use crate::mcp::{MAX_MESSAGE_BYTES, filter_tools};
use crate::refusal::Refusal;
use crate::streams::StreamHandle;
use crate::util::budget::Account;

const TOO_LARGE: Refusal = Refusal::BadToolList("it is larger than 4 MiB");

/// For a stream that may carry the answer to an earlier `tools/list`. Any other answer stays as it is.
pub fn filter_tool_events(
    mut response: Response,
    stream: StreamHandle,
    account: &Arc<Account>,
) -> Result<Response, Refusal> {
    if is_event_stream(response.headers()) {
        prepare_headers(&mut response)?;
        response.body_mut().filter_events(ToolEvents::new(stream, account.charge(0)));
    }
    Ok(response)
}

/// For the answer to `tools/list`.
pub async fn filter_tool_list(
    mut response: Response,
    stream: StreamHandle,
    account: &Arc<Account>,
) -> Result<Response, Refusal> {
    if is_event_stream(response.headers()) {
        return filter_tool_events(response, stream, account);
    }
    // The older transport answers 202, with any text, and sends the list on its stream.
    if !response.status().is_success() || response.status() == http::StatusCode::ACCEPTED {
        return Ok(response);
    }
    prepare_headers(&mut response)?;
    if response.body().size_hint().lower() > MAX_MESSAGE_BYTES as u64 {
        return Err(TOO_LARGE);
    }
    let (mut message, mut memory) = (Vec::new(), account.charge(0));
    while let Some(frame) = response.body_mut().frame().await {
        let frame = frame.map_err(|error| error.downcast::<Refusal>().map_or(Refusal::BadGateway, |ended| *ended))?;
        message.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
        memory.set(message.capacity());
        if message.len() > MAX_MESSAGE_BYTES {
            return Err(TOO_LARGE);
        }
    }
    if !message.is_empty()
        && let Some(filtered) = filter_tools(&message, &|tool| stream.allows_tool(tool))?
    {
        message = filtered.into_bytes();
    }
    Ok(response.map(|_| Body::new(Content::Buffered((!message.is_empty()).then(|| message.into())))))
}

fn prepare_headers(response: &mut Response) -> Result<(), Refusal> {
    let headers = response.headers_mut();
    if Headers::of(headers).tokens(&CONTENT_ENCODING).any(|coding| !coding.eq_ignore_ascii_case(b"identity")) {
        return Err(Refusal::BadToolList("it is compressed, although it was asked for without that"));
    }
    headers.remove(CONTENT_LENGTH);
    headers.remove(ETAG);
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("private, no-cache, no-transform"));
    Ok(())
}

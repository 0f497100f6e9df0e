//! Reads what a client sends, and refuses whatever a server might read differently.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use serde_json::{Value, json};
use wicket_link::{ToolDenial, is_tool_name};

use super::object::Object;
use crate::http::Headers;
use crate::refusal::Refusal;

const CALL: &str = "tools/call";
const LIST: &str = "tools/list";
const FIELDS: [&str; 6] = ["jsonrpc", "id", "method", "params", "result", "error"];
/// An id is sent back in an error.
const MAX_ID_BYTES: usize = 1024;

/// JSON-RPC's codes, and MCP's for a header that disagrees with the body.
const INVALID_REQUEST: i32 = -32600;
const INVALID_PARAMS: i32 = -32602;
const HEADER_MISMATCH: i32 = -32020;

pub struct Message {
    /// Null for a notification, or if the body cannot be read.
    pub id: Value,
    pub method: Result<Method, Refusal>,
}

#[derive(Debug, PartialEq)]
pub enum Method {
    CallTool(String),
    ListTools,
    /// Any other request, or an answer to one of the server's.
    Other,
    /// The request has no body.
    Absent,
}

/// Call before the body is read. A server that honours another encoding or charset would find other text in it.
pub fn check_head(headers: Headers) -> Result<(), Refusal> {
    if headers.tokens(&CONTENT_ENCODING).any(|coding| !coding.eq_ignore_ascii_case(b"identity")) {
        return Err(Refusal::Unreadable("a request to an MCP server cannot be compressed"));
    }
    let mut lines = headers.lines(&CONTENT_TYPE);
    let only_line = lines.next().filter(|_| lines.next().is_none()).unwrap_or_default().to_ascii_lowercase();
    let mut parts = only_line.split(|byte| *byte == b';').map(<[u8]>::trim_ascii);
    let is_utf8 = |parameter: &[u8]| matches!(parameter, b"" | b"charset=utf-8" | b"charset=\"utf-8\"");
    match parts.next() == Some(b"application/json") && parts.all(is_utf8) {
        true => Ok(()),
        false => Err(Refusal::Unreadable("a request to an MCP server must be application/json, in UTF-8")),
    }
}

impl Message {
    pub fn read(headers: Headers, body: &[u8]) -> Self {
        let Some(message) = str::from_utf8(body).ok().and_then(Object::parse) else {
            return Self::refused(Refusal::Unreadable(
                "the body must be one JSON-RPC message, in UTF-8, and not a batch",
            ));
        };
        let id = message.get("id").filter(|id| id.len() <= MAX_ID_BYTES).and_then(|id| serde_json::from_str(id).ok());
        let id = id.filter(|id: &Value| id.is_string() || id.is_number()).unwrap_or_default();
        Self { id, method: method_of(headers, &message) }
    }

    /// For a request without a body, such as the `GET` that opens a stream.
    pub fn absent(headers: Headers) -> Self {
        Self { id: Value::Null, method: check_header(headers, "Mcp-Method", None).map(|()| Method::Absent) }
    }

    pub fn refused(refusal: Refusal) -> Self {
        Self { id: Value::Null, method: Err(refusal) }
    }
}

fn method_of(headers: Headers, message: &Object) -> Result<Method, Refusal> {
    // Go's decoder ignores the case of a field's name, and decoders differ on which of two fields counts.
    if message.has_repeated_name() || !message.0.iter().all(|(name, _)| FIELDS.contains(&name.as_str())) {
        return Err(Refusal::Unreadable("a JSON-RPC message has only JSON-RPC's fields, each once"));
    }
    let is_answer = message.get("result").is_some() || message.get("error").is_some();
    if is_answer && message.get("method").is_none() {
        return check_header(headers, "Mcp-Method", None).map(|()| Method::Other);
    }
    let method = message.string("method").filter(|method| !is_answer && !is_variant_of(method, &[CALL, LIST]));
    let method = method.ok_or(Refusal::Unreadable("the message needs one method, spelled as MCP spells it"))?;
    check_header(headers, "Mcp-Method", Some(&method))?;
    match method.as_str() {
        CALL => {
            let tool = tool_of(message)?;
            check_header(headers, "Mcp-Name", Some(&tool)).map(|()| Method::CallTool(tool))
        }
        LIST => Ok(Method::ListTools),
        _ => Ok(Method::Other),
    }
}

fn tool_of(message: &Object) -> Result<String, Refusal> {
    let is_plain = |params: &Object| {
        !params.has_repeated_name()
            && !params.0.iter().any(|(field, _)| field == "__proto__" || is_variant_of(field, &["name"]))
    };
    let params = message.get("params").and_then(Object::parse).filter(is_plain);
    let name = params.and_then(|params| params.string("name")).filter(|name| is_tool_name(name));
    name.ok_or(Refusal::Unreadable("params needs one name, of at most 256 bytes, with no blank at either end"))
}

/// Whether a lenient server might take `text` for one of `words`, which it is not. Some ignore case or punctuation, some
/// fold other scripts' letters to ASCII, and some stop at a NUL.
fn is_variant_of(text: &str, words: &[&str]) -> bool {
    let letters = |text: &str| text.replace(|letter: char| !letter.is_ascii_alphanumeric(), "").to_ascii_lowercase();
    !text.bytes().all(|byte| byte.is_ascii_graphic())
        || words.iter().any(|word| *word != text && letters(word) == letters(text))
}

/// A server or a proxy behind the sidecar may route by the header. CGI reads `mcp_name` as `mcp-name`, so this does too.
fn check_header(headers: Headers, name: &'static str, in_body: Option<&str>) -> Result<(), Refusal> {
    let is_named = |sent: &str| sent.len() == name.len() && sent.replace(['_', '.'], "-").eq_ignore_ascii_case(name);
    let mut values =
        headers.all().iter().filter(|(sent, _)| is_named(sent.as_str())).map(|(_, value)| value.as_bytes());
    let agrees = |value: &[u8]| in_body.is_some_and(|text| decode_header(value).as_deref() == Some(text.as_bytes()));
    if values.all(agrees) { Ok(()) } else { Err(Refusal::HeaderMismatch(name)) }
}

fn decode_header(value: &[u8]) -> Option<Vec<u8>> {
    match value.strip_prefix(b"=?base64?").and_then(|rest| rest.strip_suffix(b"?=")) {
        Some(encoded) => BASE64_STANDARD.decode(encoded).ok(),
        None => Some(value.to_vec()),
    }
}

/// The JSON-RPC error for a refusal, and whether it goes with the status 200.
///
/// Clients show a 200's error as that of the one call, and may take a 403 for a failure of the whole connection. A refusal
/// that signing in or consenting can mend keeps its status, which starts that.
pub fn error_for(id: &Value, refusal: &Refusal) -> (Value, bool) {
    let (code, is_final) = match refusal {
        Refusal::Tool(refused) => {
            (INVALID_PARAMS, !matches!(refused.denial, ToolDenial::Anonymous | ToolDenial::Scopes(_)))
        }
        Refusal::HeaderMismatch(_) => (HEADER_MISMATCH, false),
        _ => (INVALID_REQUEST, false),
    };
    let error = json!({"code": code, "message": format!("Refused by Wicket: {refusal}")});
    (json!({"jsonrpc": "2.0", "id": id, "error": error}), is_final && !id.is_null())
}

#[cfg(test)]
mod tests {
    use http::{HeaderMap, HeaderName};
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;

    fn map(headers: &[(&str, &str)]) -> HeaderMap {
        headers.iter().map(|(name, value)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap())).collect()
    }

    fn read(headers: &[(&str, &str)], body: &str) -> Option<Method> {
        Message::read(Headers::of(&map(headers)), body.as_bytes()).method.ok()
    }

    #[test]
    fn finds_the_tool_however_its_text_is_escaped() {
        let body =
            r#" {"params":{"arguments":{"name":1,"name":"\ud800"},"n\u0061me":"\u0064rop"},"method":"tools\/call"} "#;
        assert_eq!(read(&[], body), Some(Method::CallTool("drop".into())));
        assert_eq!(read(&[], r#"{"jsonrpc":"2.0","id":1,"method":"tools/list"}"#), Some(Method::ListTools));
        assert_eq!(read(&[], r#"{"jsonrpc":"2.0","id":1,"result":{}}"#), Some(Method::Other));
    }

    #[test]
    fn refuses_what_a_server_might_read_differently() {
        for body in [
            "",
            r#"[{"method":"ping"}]"#,
            r#"{"method":"ping"}{"method":"tools/call"}"#,
            "\u{feff}{\"method\":\"ping\"}",
            r#"{"method":"ping",}"#,
            r#"{"method":"ping","method":"ping"}"#,
            r#"{"method":"ping","Method":"tools/call"}"#,
            r#"{"method":"ping","result":{}}"#,
            r#"{"method":["tools/call"]}"#,
            r#"{"method":"Tools/Call"}"#,
            r#"{"method":"tools/call\u0000"}"#,
            r#"{"method":"tools.list"}"#,
            r#"{"method":"tools/call","params":["drop"]}"#,
            r#"{"method":"tools/call","params":{"name":["drop"]}}"#,
            r#"{"method":"tools/call","params":{"name":"drop "}}"#,
            r#"{"method":"tools/call","params":{"name":"a","NAME":"drop"}}"#,
            r#"{"method":"tools/call","params":{"name":"a","__proto__":{}}}"#,
        ] {
            assert_eq!(read(&[], body), None, "{body}");
        }
    }

    #[test]
    fn a_header_must_agree_with_the_body() {
        let passes =
            |headers: &[(&str, &str)]| read(headers, r#"{"method":"tools/call","params":{"name":"é"}}"#).is_some();
        assert!(passes(&[("mcp-method", "tools/call"), ("mcp-name", "=?base64?w6k=?=")]));
        assert!(!passes(&[("mcp-method", "ping")]) && !passes(&[("mcp_name", "drop")]));
        assert!(!passes(&[("mcp-name", "=?base64?w6k=?="), ("mcp-name", "drop")]));
        assert!(Message::absent(Headers::of(&map(&[("mcp-method", "tools/call")]))).method.is_err());
    }

    #[test]
    fn takes_only_plain_json_in_utf8() {
        let passes = |headers: &[(&str, &str)]| check_head(Headers::of(&map(headers))).is_ok();
        let json = ("content-type", "application/json");
        assert!(passes(&[json]) && passes(&[("content-type", "Application/JSON; charset=UTF-8")]));
        assert!(!passes(&[]) && !passes(&[json, json]) && !passes(&[json, ("content-encoding", "gzip")]));
        for other in ["application/json; charset=utf-7", "application/json, text/plain", "multipart/form-data"] {
            assert!(!passes(&[("content-type", other)]), "{other}");
        }
    }

    fn fields(names: &'static [&'static str], value: impl Strategy<Value = String>) -> impl Strategy<Value = Fields> {
        vec((select(names), value), 0..3)
    }

    type Fields = Vec<(&'static str, String)>;

    fn text_of(fields: &Fields) -> String {
        format!("{{{}}}", fields.iter().map(|(name, value)| format!("{name:?}:{value}")).collect::<Vec<_>>().join(","))
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        /// Servers differ in whether the first or the last of two fields counts, and in whether case does.
        #[test]
        fn every_kind_of_server_finds_the_call_that_was_allowed(
            methods in fields(&["method", "method", "METHOD"], r#""(tools/call|tools/CALL|ping)""#),
            names in fields(&["name", "name", "Name"], r#""(read|drop)""#),
            (last_counts, ignores_case) in any::<(bool, bool)>(),
        ) {
            let find = |fields: &Fields, wanted: &str| {
                let mut named = fields.iter().filter(|(name, _)| *name == wanted || (ignores_case && name.to_lowercase() == wanted));
                let found = if last_counts { named.next_back() } else { named.next() };
                found.map(|(_, value)| value.trim_matches('"').to_lowercase())
            };
            let body = text_of(&[methods.clone(), vec![("params", text_of(&names))]].concat());
            if let Some(method) = read(&[], &body) {
                let called = find(&names, "name").filter(|_| find(&methods, "method").as_deref() == Some(CALL));
                prop_assert_eq!(method, called.map_or(Method::Other, Method::CallTool));
            }
        }
    }
}

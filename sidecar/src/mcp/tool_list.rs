//! Takes out of an answer to `tools/list` the tools that the caller may not call.

use std::fmt;

use serde::de::{Deserializer, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::object::Object;
use crate::refusal::Refusal;

const NOT_A_MESSAGE: Refusal = Refusal::BadToolList("it is not a JSON-RPC message");

/// `None` if the message has no list of tools, and so stays as it is.
pub fn filter_tools(message: &[u8], allows: &dyn Fn(&str) -> bool) -> Result<Option<String>, Refusal> {
    let text = str::from_utf8(message).map_err(|_| NOT_A_MESSAGE)?;
    let message = Object::parse(text).ok_or(NOT_A_MESSAGE)?;
    let Some(result) = message.get("result").and_then(Object::parse) else { return Ok(None) };
    let Some(tools) = result.get("tools") else { return Ok(None) };
    let Ok(tools) = serde_json::Deserializer::from_str(tools).deserialize_seq(AllowedTools(allows)) else {
        return Ok(None);
    };
    // The list now depends on who asks, so no shared cache may keep it.
    let result = result.with(&[("tools", &tools), ("cacheScope", r#""private""#)]);
    Ok(Some(message.with(&[("result", &result)])))
}

struct AllowedTools<'a>(&'a dyn Fn(&str) -> bool);

impl<'de> Visitor<'de> for AllowedTools<'_> {
    /// The text of the list.
    type Value = String;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut tools: A) -> Result<String, A::Error> {
        let mut kept = String::from("[");
        while let Some(tool) = tools.next_element::<&RawValue>()? {
            let name = Object::parse(tool.get()).and_then(|tool| tool.string("name"));
            if name.is_some_and(|name| wicket_link::is_tool_name(&name) && self.0(&name)) {
                kept.extend([if kept.len() == 1 { "" } else { "," }, tool.get()]);
            }
        }
        Ok(kept + "]")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filter(message: &str) -> Option<Option<String>> {
        filter_tools(message.as_bytes(), &|name| name != "drop").ok()
    }

    #[test]
    fn keeps_the_allowed_tools_and_every_other_value_as_written() {
        let list = r#"{"result":{"cacheScope":"public","tools":[{"name":"drop"},{"z":1e999,"name":"a"},{},7],"nextCursor":"2"},"id":18446744073709551616}"#;
        let filtered = r#"{"id":18446744073709551616,"result":{"nextCursor":"2","tools":[{"z":1e999,"name":"a"}],"cacheScope":"private"}}"#;
        assert_eq!(filter(list), Some(Some(filtered.to_owned())));
    }

    #[test]
    fn leaves_other_messages_and_refuses_what_is_none() {
        for other in
            [r#"{"error":{"code":1}}"#, r#"{"result":{"tools":{}}}"#, r#"{"method":"a","params":{"tools":[1]}}"#]
        {
            assert_eq!(filter(other), Some(None), "{other}");
        }
        assert_eq!(filter(r#"[{"result":{"tools":[{"name":"drop"}]}}]"#), None);
    }
}

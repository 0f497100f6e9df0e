//! The YAML documents of a file.

use std::cell::Cell;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

/// The most bytes that expanding YAML aliases may add to a document, counting a node as 16 bytes.
const MAX_EXPANSION: usize = 2 << 20;
/// Limited because the YAML scanner's time grows with the square of the nesting depth.
const MAX_NESTING: usize = 200;

pub struct Document<'a> {
    pub text: &'a str,
    pub first_line: usize,
}

/// Splits at `---` lines, without losing any text. This needs no parsing, since YAML forbids such a line inside a
/// scalar.
pub fn split(text: &str) -> Vec<Document<'_>> {
    let mut documents = Vec::new();
    let (mut start, mut offset, mut first_line) = (0, 0, 1);
    for (index, line) in text.split_inclusive('\n').enumerate() {
        let is_marker =
            line.strip_prefix("---").is_some_and(|rest| rest.chars().next().is_none_or(char::is_whitespace));
        if offset > 0 && is_marker {
            documents.push(Document { text: &text[start..offset], first_line });
            (start, first_line) = (offset, index + 1);
        }
        offset += line.len();
    }
    documents.push(Document { text: &text[start..], first_line });
    documents
}

impl Document<'_> {
    /// An error is a line number in the file and a message.
    pub fn parse(&self) -> Result<Value, (usize, String)> {
        if self.text.lines().all(|line| line.trim().is_empty() || line.starts_with(['%', '#'])) {
            return Ok(Value::Null);
        }
        if bracket_depth(self.text) > MAX_NESTING {
            return Err((self.first_line, format!("brackets are nested more than {MAX_NESTING} deep")));
        }
        let read = || {
            let budget = Cell::new(self.text.len() * 16 + MAX_EXPANSION);
            SizeLimit(&budget).deserialize(serde_yaml::Deserializer::from_str(self.text))?;
            let mut value: serde_yaml::Value = serde_yaml::from_str(self.text)?;
            value.apply_merge()?;
            serde_json::to_value(value).map_err(serde_yaml::Error::custom)
        };
        read().map_err(|error| {
            let message = error.to_string();
            // The parser counts lines from the start of the document and not of the file, so its position is cut off.
            let message = message.split(" at line ").next().unwrap_or_default();
            (self.first_line + error.location().map_or(0, |at| at.line() - 1), format!("not valid YAML: {message}"))
        })
    }

    /// The resources in a parsed document, each with the path that leads to it.
    pub fn items(mut value: Value) -> Vec<(String, Value)> {
        let is_list = value["kind"].as_str().is_some_and(|kind| kind.ends_with("List"));
        let (prefix, items) = match &mut value {
            Value::Array(items) => ("", std::mem::take(items)),
            Value::Object(fields) => match fields.get_mut("items").and_then(Value::as_array_mut).filter(|_| is_list) {
                Some(items) => ("items", std::mem::take(items)),
                None => return vec![(String::new(), value)],
            },
            _ => return Vec::new(),
        };
        let objects = items.into_iter().enumerate().filter(|(_, item)| item.is_object());
        objects.map(|(index, item)| (format!("{prefix}[{index}]."), item)).collect()
    }
}

fn bracket_depth(text: &str) -> usize {
    let step = |depth: &mut usize, byte: u8| {
        *depth = match byte {
            b'[' | b'{' => *depth + 1,
            b']' | b'}' => depth.saturating_sub(1),
            _ => *depth,
        };
        Some(*depth)
    };
    text.bytes().scan(0, step).max().unwrap_or(0)
}

/// Walks a document with its aliases expanded, without storing it, and fails once the byte budget is spent.
#[derive(Clone, Copy)]
struct SizeLimit<'a>(&'a Cell<usize>);

impl SizeLimit<'_> {
    fn spend<E: Error>(self, bytes: usize) -> Result<(), E> {
        let left = self.0.get().checked_sub(bytes).ok_or_else(|| E::custom("its aliases expand to too much"))?;
        self.0.set(left);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for SizeLimit<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        self.spend(16)?;
        deserializer.deserialize_any(self)
    }
}

macro_rules! accept {
    ($($visit:ident($($scalar:ty)?)),*) => {$(
        fn $visit<E: Error>(self $(, _: $scalar)?) -> Result<(), E> {
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for SizeLimit<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value without a tag")
    }

    accept!(visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_unit(), visit_none());

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.spend(text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        while entries.next_entry_seed(self, self)?.is_some() {}
        Ok(())
    }
}

//! A JSON object whose values stay text. Reading one takes little memory, and writing it again changes no value.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use serde_json::value::RawValue;

/// No part of MCP's own messages comes near it.
const MAX_FIELDS: usize = 64;

/// In their order, repeated names included.
pub struct Object<'a>(pub Vec<(String, &'a RawValue)>);

impl<'a> Object<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        serde_json::from_str(text).ok()
    }

    /// The last, as JavaScript, Python and Go take it.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.0.iter().rev().find(|(own, _)| own == name).map(|(_, value)| value.get())
    }

    pub fn string(&self, name: &str) -> Option<String> {
        serde_json::from_str(self.get(name)?).ok()
    }

    pub fn has_repeated_name(&self) -> bool {
        self.0.iter().enumerate().any(|(index, (name, _))| self.0[..index].iter().any(|(earlier, _)| earlier == name))
    }

    /// Its text, with these fields in place of those of the same names.
    pub fn with(&self, replacements: &[(&str, &str)]) -> String {
        let fields = self.0.iter().map(|(name, value)| (name.as_str(), value.get()));
        let kept = fields.filter(|(name, _)| !replacements.iter().any(|(replaced, _)| replaced == name));
        let mut text = String::from("{");
        for (index, (name, value)) in kept.chain(replacements.iter().copied()).enumerate() {
            text.extend([if index == 0 { "" } else { "," }, &serde_json::Value::from(name).to_string(), ":", value]);
        }
        text + "}"
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(ObjectVisitor)
    }
}

struct ObjectVisitor;

impl<'de> Visitor<'de> for ObjectVisitor {
    type Value = Object<'de>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut fields = Vec::new();
        while let Some(field) = map.next_entry()? {
            if fields.len() == MAX_FIELDS {
                return Err(A::Error::custom("too many fields"));
            }
            fields.push(field);
        }
        Ok(Object(fields))
    }
}

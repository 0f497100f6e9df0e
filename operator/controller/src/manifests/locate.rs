//! Finds the line of a field. The parser gives positions only in errors, so this walks to the field and raises an error
//! there.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::documents::Document;

impl Document<'_> {
    /// The line of the field, or of its parent if the field is absent.
    pub fn line_of(&self, field: &str) -> usize {
        let steps: Vec<&str> = field.split(['.', '[', ']']).filter(|step| !step.is_empty()).collect();
        let outcome = FailAtPath(&steps).deserialize(serde_yaml::Deserializer::from_str(self.text));
        self.first_line + outcome.err().and_then(|error| error.location()).map_or(0, |at| at.line() - 1)
    }
}

struct FailAtPath<'a>(&'a [&'a str]);

impl<'de> DeserializeSeed<'de> for FailAtPath<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for FailAtPath<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a list or a map")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        if let Some((Ok(index), rest)) = self.0.split_first().map(|(step, rest)| (step.parse::<usize>(), rest)) {
            for _ in 0..index {
                items.next_element::<IgnoredAny>()?;
            }
            items.next_element_seed(FailAtPath(rest))?;
        }
        Err(A::Error::custom("here"))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        if let Some((name, rest)) = self.0.split_first() {
            while let Some(found) = entries.next_key_seed(IsKey { name, is_last: rest.is_empty() })? {
                match found {
                    true => entries.next_value_seed(FailAtPath(rest))?,
                    false => drop(entries.next_value::<IgnoredAny>()?),
                }
            }
        }
        Err(A::Error::custom("here"))
    }
}

struct IsKey<'a> {
    name: &'a str,
    is_last: bool,
}

impl<'de> DeserializeSeed<'de> for IsKey<'_> {
    type Value = bool;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<bool, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for IsKey<'_> {
    type Value = bool;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a field's name")
    }

    fn visit_str<E: Error>(self, key: &str) -> Result<bool, E> {
        if key == self.name && self.is_last { Err(E::custom("here")) } else { Ok(key == self.name) }
    }
}

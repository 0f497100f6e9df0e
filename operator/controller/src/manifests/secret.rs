//! Reading a Secret's manifest.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use crate::Secret;
use crate::error::FieldError;
use crate::schema::{check_field_names, check_metadata};

const FIELDS: [&str; 7] = ["apiVersion", "kind", "metadata", "type", "immutable", "data", "stringData"];

/// A Secret without a namespace gets the empty one, and is then found from every namespace. No single default would do,
/// since Gates and the other kinds default to different namespaces.
pub fn read(item: &Value) -> Result<((String, String), Secret), FieldError> {
    check_field_names(item, "", &FIELDS)?;
    let metadata = check_metadata(&mut item["metadata"].clone())?;
    let mut secret = Secret::default();
    for section in ["data", "stringData"] {
        for (key, value) in item[section].as_object().into_iter().flatten() {
            let refuse = |problem: &str| FieldError::new(format!("{section}.{key}"), problem);
            let text = value
                .as_str()
                .or(value.is_null().then_some(""))
                .ok_or_else(|| refuse("must be text: put it in quotes"))?;
            let text = match section {
                "data" => {
                    let bytes = BASE64_STANDARD.decode(text.split_whitespace().collect::<String>());
                    let bytes = bytes.map_err(|_| refuse("must be base64; plain text goes in stringData"))?;
                    String::from_utf8_lossy(&bytes).into_owned()
                }
                _ => text.to_owned(),
            };
            secret.data.insert(key.clone(), text.into());
        }
    }
    Ok(((metadata.namespace.unwrap_or_default(), metadata.name.unwrap_or_default()), secret))
}

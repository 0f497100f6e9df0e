//! Conversion between types that have the same JSON form.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

/// Serializes `value` and deserializes it as `T`. The caller must know that the two have the same JSON form.
///
/// The resource types depend on no other crate of ours, so they repeat some types of the link and the authority. This
/// converts between the copies, and also builds Kubernetes objects from `json!` literals.
pub fn via_json<T: DeserializeOwned>(value: &impl Serialize) -> T {
    serde_json::from_value(json!(value)).expect("both types are written alike")
}

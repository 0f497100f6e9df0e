//! An application's own audit event, as it is posted to a sidecar or published to NATS.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use crate::protocol::ReportedEvent;

#[derive(Debug, Deserialize)]
#[serde(expecting = "a JSON object with an action")]
pub struct ApplicationEvent {
    pub action: String,
    actor: Option<Text>,
    actor_id: Option<Text>,
    target: Option<Text>,
    target_type: Option<Text>,
    target_id: Option<Text>,
    community: Option<Text>,
    community_id: Option<Text>,
    address: Option<Text>,
    ip_address: Option<Text>,
    metadata: Option<BTreeMap<String, Value>>,
    #[serde(flatten)]
    unknown: BTreeMap<String, Value>,
}

/// Applications often keep their ids as numbers.
#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "an actor, target, community or address is text or a number")]
enum Text {
    String(String),
    Number(serde_json::Number),
}

impl Text {
    fn into_string(self) -> String {
        match self {
            Self::String(text) => text,
            Self::Number(number) => number.to_string(),
        }
    }
}

impl ApplicationEvent {
    pub fn unknown_field(&self) -> Option<&str> {
        self.unknown.keys().next().map(String::as_str)
    }
}

impl From<ApplicationEvent> for ReportedEvent {
    fn from(event: ApplicationEvent) -> Self {
        let as_text = |value| if let Value::String(text) = value { text } else { value.to_string() };
        let mut metadata: BTreeMap<String, String> =
            event.metadata.into_iter().flatten().map(|(name, value)| (name, as_text(value))).collect();
        // A field that is given under both its names keeps the other value in the metadata.
        let mut field = |given: Option<Text>, alternatives: Vec<(&str, Option<Text>)>| {
            let parts = alternatives.into_iter().filter_map(|(name, text)| Some((name, text?.into_string())));
            let Some(given) = given else {
                return parts.map(|(_, text)| text).reduce(|kind, id| format!("{kind}/{id}"));
            };
            for (name, text) in parts {
                metadata.entry(name.to_owned()).or_insert(text);
            }
            Some(given.into_string())
        };
        let actor = field(event.actor, vec![("actor_id", event.actor_id)]);
        let target = field(event.target, vec![("target_type", event.target_type), ("target_id", event.target_id)]);
        let community = field(event.community, vec![("community_id", event.community_id)]);
        let address = field(event.address, vec![("ip_address", event.ip_address)]);
        Self { from_application: true, action: event.action, actor, target, community, address, metadata }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::subsequence;
    use serde_json::json;

    use super::*;

    const FIELDS: &[&str] = &[
        "actor",
        "actor_id",
        "target",
        "target_type",
        "target_id",
        "community",
        "community_id",
        "address",
        "ip_address",
    ];

    fn read(event: Value) -> ReportedEvent {
        serde_json::from_value::<ApplicationEvent>(event).unwrap().into()
    }

    #[test]
    fn both_sets_of_names_give_the_same_event() {
        let own = json!({"action": "a", "actor": "7", "target": "user/bob", "community": "c", "address": "::1"});
        let other = json!({
            "action": "a", "actor_id": 7, "target_type": "user", "target_id": "bob", "community_id": "c",
            "ip_address": "::1", "metadata": null,
        });
        assert_eq!(read(own), read(other));
    }

    proptest! {
        #![proptest_config(crate::seeded(300))]

        #[test]
        fn no_value_is_lost(given in subsequence(FIELDS, 0..=FIELDS.len())) {
            let mut event = json!({"action": "a"});
            for name in &given {
                event[name] = json!(format!("<{name}>"));
            }
            let kept = json!(read(event)).to_string();
            for name in given {
                let value = format!("<{name}>");
                prop_assert!(kept.contains(&value));
            }
        }
    }
}

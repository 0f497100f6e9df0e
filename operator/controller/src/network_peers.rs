//! Validates a Gate's `networkPolicy.from` when the Gate is edited. The API server would validate it only later, as
//! part of the NetworkPolicy.

use wicket_crds::{Capture, GateSpec, IpBlock, LabelOperator, LabelSelector, Peer};

use crate::error::FieldError;
use crate::schema::is_object_name;

pub fn check(spec: &GateSpec) -> Result<(), FieldError> {
    for (index, peer) in spec.network_policy.iter().flat_map(|policy| &policy.from).enumerate() {
        check_peer(peer).map_err(|problem| FieldError::new(format!("spec.networkPolicy.from[{index}]"), problem))?;
    }
    Ok(())
}

pub fn warning(spec: &GateSpec) -> Option<String> {
    let policy = spec.network_policy.as_ref()?;
    let warning = match spec.capture {
        Capture::Redirect => "spec.networkPolicy: limits nobody, since only capture: Ports has a NetworkPolicy",
        Capture::Ports if policy.from.is_empty() => {
            "spec.networkPolicy.from: is empty, so nobody reaches the pods unless another NetworkPolicy admits them"
        }
        Capture::Ports => return None,
    };
    Some(warning.to_owned())
}

fn check_peer(peer: &Peer) -> Result<(), String> {
    let selectors: Vec<&LabelSelector> = peer.namespace_selector.iter().chain(&peer.pod_selector).collect();
    match (&peer.ip_block, selectors.is_empty()) {
        (None, true) => Err("needs namespaceSelector, podSelector or ipBlock".to_owned()),
        (Some(_), false) => Err("cannot have both ipBlock and a selector".to_owned()),
        (Some(block), true) => check_block(block),
        (None, false) => selectors.into_iter().try_for_each(check_selector),
    }
}

fn check_block(block: &IpBlock) -> Result<(), String> {
    let range = |text: &String| {
        let parsed =
            wicket_link::parse_network(text).ok().filter(|range| text.contains('/') && range.trunc() == *range);
        parsed.ok_or_else(|| format!("{text:?} is not a range such as 10.0.0.0/8, given by its first address"))
    };
    let whole = range(&block.cidr)?;
    for text in &block.except {
        let part = range(text)?;
        if !whole.contains(&part) || part.prefix_len() == whole.prefix_len() {
            return Err(format!("the exception {text} is not a part of {}", block.cidr));
        }
    }
    Ok(())
}

fn check_selector(selector: &LabelSelector) -> Result<(), String> {
    for (key, value) in &selector.match_labels {
        check_label(key, std::slice::from_ref(value))?;
    }
    for requirement in &selector.match_expressions {
        check_label(&requirement.key, &requirement.values)?;
        let needs_values = matches!(requirement.operator, LabelOperator::In | LabelOperator::NotIn);
        let has_values = !requirement.values.is_empty();
        if needs_values != has_values {
            return Err(format!("{}: In and NotIn need values, and the other operators take none", requirement.key));
        }
    }
    Ok(())
}

fn check_label(key: &str, values: &[String]) -> Result<(), String> {
    let is_word = |text: &str| {
        (1..=63).contains(&text.len())
            && text.trim_matches(['-', '_', '.']) == text
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    let is_valid_key = match key.split_once('/') {
        Some((prefix, name)) => is_object_name(prefix) && is_word(name),
        None => is_word(key),
    };
    if !is_valid_key {
        return Err(format!("{key:?} is not a label's name"));
    }
    match values.iter().find(|value| !value.is_empty() && !is_word(value)) {
        Some(value) => Err(format!("{value:?} is not a label's value")),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::convert::via_json;

    #[test]
    fn a_peer_that_kubernetes_would_refuse_is_refused() {
        for good in [
            json!({"podSelector": {}}),
            json!({"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "edge", "mark": ""}}}),
            json!({"podSelector": {"matchExpressions": [{"key": "app", "operator": "Exists"}]}}),
            json!({"ipBlock": {"cidr": "fd00::/8", "except": ["fd00:1::/32"]}}),
        ] {
            assert_eq!(check_peer(&via_json(&good)), Ok(()), "{good}");
        }
        for bad in [
            json!({}),
            json!({"podSelector": {}, "ipBlock": {"cidr": "10.0.0.0/8"}}),
            json!({"ipBlock": {"cidr": "10.0.0.1"}}),
            json!({"ipBlock": {"cidr": "10.0.0.1/8"}}),
            json!({"ipBlock": {"cidr": "10.0.0.0/8", "except": ["10.0.0.0/8"]}}),
            json!({"ipBlock": {"cidr": "10.0.0.0/8", "except": ["192.0.2.0/24"]}}),
            json!({"podSelector": {"matchLabels": {"a b": "c"}}}),
            json!({"podSelector": {"matchLabels": {"app": "*"}}}),
            json!({"podSelector": {"matchExpressions": [{"key": "app", "operator": "NotIn"}]}}),
        ] {
            assert!(check_peer(&via_json(&bad)).is_err(), "{bad}");
        }
    }
}

//! Keeps what the operator or an approver filled in, when the manifest from before that is applied again.

use serde_json::{Map, Value, json};

/// The annotation with the values that a decision replaced, as a JSON object.
pub(super) const REPLACED: &str = "wicket.auth/replaced-by-decision";
/// The fields of an EnrollmentRequest that a decision can change.
const DECIDED_FIELDS: [&str; 6] = ["decision", "member", "createMember", "scopes", "gates", "community"];

/// For a Member or a Community.
pub(super) fn keep_id(resource: &Value, before: &Value) -> Value {
    let mut resource = resource.clone();
    if resource["spec"].is_object() && resource["spec"]["id"].is_null() && before["spec"]["id"].is_string() {
        resource["spec"]["id"] = before["spec"]["id"].clone();
    }
    resource
}

/// The value for [`REPLACED`], unless the decision only filled fields in.
pub(super) fn replaced_values(asked: &Value, decided: &Value) -> Option<String> {
    let is_replaced =
        |field: &&str| *field != "decision" && !is_left_out(&asked[field]) && asked[field] != decided[field];
    let replaced: Map<String, Value> =
        DECIDED_FIELDS.into_iter().filter(is_replaced).map(|field| (field.to_owned(), asked[field].clone())).collect();
    (!replaced.is_empty()).then(|| json!(replaced).to_string())
}

/// Puts the decision back in each field that `request` leaves out, or has as it was before the decision. Any other change
/// is left for the caller to refuse.
pub(super) fn keep_decision(request: &mut Value, before: &Value) {
    let decided = &before["spec"];
    let Some(spec) = request.get_mut("spec").and_then(Value::as_object_mut) else { return };
    if decided["decision"].as_str().is_none_or(|decision| decision == "Pending") {
        return;
    }
    let replaced = before["metadata"]["annotations"][REPLACED].as_str();
    let replaced: Map<String, Value> = replaced.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    for field in DECIDED_FIELDS {
        let given = spec.get(field).unwrap_or(&Value::Null);
        // The API server has put the default in place of a missing `decision`.
        let is_undecided = field == "decision" && given == "Pending";
        if is_undecided || is_left_out(given) || replaced.get(field) == Some(given) {
            match decided.get(field) {
                Some(value) => spec.insert(field.to_owned(), value.clone()),
                None => spec.remove(field),
            };
        }
    }
}

fn is_left_out(value: &Value) -> bool {
    value.is_null() || value.as_array().is_some_and(Vec::is_empty)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{select, subsequence};
    use proptest::test_runner::RngSeed;

    use super::*;

    fn spec(decision: &'static str) -> impl Strategy<Value = Value> {
        let lists = (subsequence(&["read", "write"][..], 0..=2), subsequence(&["a/a", "b/b"][..], 0..=2));
        (select(&[None, Some("ci"), Some("olive")][..]), lists).prop_map(move |(member, (scopes, gates))| {
            let mut spec = json!({"secretName": "s", "decision": decision});
            json_patch::merge(&mut spec, &json!({"member": member, "scopes": scopes, "gates": gates}));
            spec
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_first_manifest_changes_nothing_and_no_other_is_taken_for_it(
            (asked, decided, other) in (spec("Pending"), spec("Approved"), spec("Pending")),
        ) {
            let before = json!({"metadata": {"annotations": {REPLACED: replaced_values(&asked, &decided)}}, "spec": decided});
            let applied = |spec: &Value| {
                let mut request = json!({"spec": spec});
                keep_decision(&mut request, &before);
                request["spec"].take()
            };
            prop_assert_eq!(&applied(&asked), &decided);
            prop_assert_eq!(&applied(&decided), &decided);
            let is_new = |field: &str| !is_left_out(&other[field]) && ![&asked, &decided].iter().any(|spec| spec[field] == other[field]);
            prop_assert_eq!(applied(&other) != decided, ["member", "scopes", "gates"].into_iter().any(is_new));
        }
    }
}

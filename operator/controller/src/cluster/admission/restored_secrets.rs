//! A Secret from a backup still names its owner by the old uid, so the garbage collector would delete it at once.

use serde_json::Value;

use super::Request;

/// Drops the references to Wicket's resources that this write would add. The operator adds the right one later.
pub(super) fn without_former_owner(request: &Request) -> Value {
    let mut secret = request.object.clone();
    let earlier = request.old_object["metadata"]["ownerReferences"].as_array();
    if let Some(Value::Array(owners)) = secret["metadata"].get_mut("ownerReferences") {
        owners.retain(|owner| {
            owner["apiVersion"] != wicket_crds::API_VERSION || earlier.is_some_and(|earlier| earlier.contains(owner))
        });
    }
    secret
}

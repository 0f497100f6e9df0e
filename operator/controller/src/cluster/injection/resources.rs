//! Fits the injected containers' requests and limits to a namespace's ResourceQuotas and LimitRanges.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::{Value, json};
use wicket_crds::SidecarResources;

use super::json::entries_of;
use super::quantity::{MEBIBYTE, format_millis, parse_millis};
use super::{is_injected, own_containers};

/// Every amount here is in thousandths: of a core, or of a byte.
struct Resource {
    name: &'static str,
    /// Used where the namespace needs a value and none is configured.
    request: u64,
    limit: u64,
    /// The sidecar is of no use with less.
    least_limit: u64,
    /// A request that is calculated is rounded up to this.
    step: u64,
}

const RESOURCES: [Resource; 3] = [
    Resource { name: "cpu", request: 10, limit: 200, least_limit: 10, step: 1 },
    Resource {
        name: "memory",
        request: 16 * MEBIBYTE,
        limit: 256 * MEBIBYTE,
        least_limit: 16 * MEBIBYTE,
        step: MEBIBYTE,
    },
    // Its logs count, of which the kubelet keeps 50Mi by default.
    Resource { name: STORAGE, request: MEBIBYTE, limit: 128 * MEBIBYTE, least_limit: 64 * MEBIBYTE, step: MEBIBYTE },
];
/// Unlike the others, a quota on it does not make every container name it.
const STORAGE: &str = "ephemeral-storage";

#[derive(Default)]
pub struct NamespaceLimits {
    /// Every ResourceQuota's spec.
    pub quotas: Vec<Value>,
    /// The entries of every LimitRange's `limits`.
    pub ranges: Vec<Value>,
}

impl NamespaceLimits {
    /// With `is_fixed`, the configured values stay as they are, and only missing ones are added.
    pub(super) fn fit(&self, configured: &SidecarResources, is_fixed: bool, pod_spec: &Value) -> SidecarResources {
        let mut fitted = configured.clone();
        for resource in &RESOURCES {
            let [given_request, given_limit] =
                [&configured.requests, &configured.limits].map(|values| amount(&json!(values.get(resource.name))));
            let limit =
                given_limit.filter(|_| is_fixed).or_else(|| self.limit(resource, given_request, given_limit, pod_spec));
            // A limit alone would make the request as large.
            let needs_request = self.needs_request(resource.name) || limit != given_limit;
            let request = given_request.or((given_limit.is_none() && needs_request).then_some(resource.request));
            let request = given_request
                .filter(|_| is_fixed)
                .or(request.map(|request| self.request(resource, request, limit, pod_spec)));
            set_if_changed(&mut fitted.requests, resource.name, given_request, request);
            set_if_changed(&mut fitted.limits, resource.name, given_limit, limit);
        }
        fitted
    }

    fn limit(&self, resource: &Resource, request: Option<u64>, given: Option<u64>, pod_spec: &Value) -> Option<u64> {
        let (name, in_quota) = (resource.name, format!("limits.{}", resource.name));
        let pod_max = self.bounds("Pod", "max", name).min();
        // A quota may cover only some pods. If it covers this one, the pod's own containers have a limit too.
        let has_quota = name != STORAGE
            && self.has_quota(&in_quota)
            && own_containers(pod_spec).all(|own| !own["resources"]["limits"][name].is_null());
        let has_ratio = self.ratio(name).is_some();
        // Under a ratio, a large default would need a large request.
        let default = self.bounds("Container", "default", name).next().filter(|_| !has_ratio);
        let is_needed = has_quota || pod_max.is_some() || has_ratio;
        let mut limit =
            given.or(default.or(is_needed.then_some(resource.limit)).map(|limit| limit.max(request.unwrap_or(0))))?;

        // What other pods have used does not count, so that all the pods of a workload get the same.
        let unscoped = self.quotas.iter().filter(|quota| quota["scopes"].is_null() && quota["scopeSelector"].is_null());
        let whole = unscoped.filter_map(|quota| amount(&quota["hard"][&in_quota])).chain(pod_max).min();
        let room = whole.map(|whole| whole.saturating_sub(taken_by_pod(pod_spec, "limits", name)));
        if let Some(room) = room.filter(|room| *room < limit) {
            limit = room.clamp(resource.least_limit, resource.limit);
        }
        let pod_level_limit = amount(&pod_spec["resources"]["limits"][name]);
        let limit = self.bounds("Container", "max", name).chain(pod_level_limit).fold(limit, u64::min);
        Some(self.bounds("Container", "min", name).fold(limit, u64::max))
    }

    fn request(&self, resource: &Resource, request: u64, limit: Option<u64>, pod_spec: &Value) -> u64 {
        // The containers' requests must fit in the pod's own, which the sidecar then shares.
        let pod_level = amount(&pod_spec["resources"]["requests"][resource.name]);
        let room = pod_level.map(|whole| whole.saturating_sub(taken_by_pod(pod_spec, "requests", resource.name)));
        let request = room.map_or(request, |room| request.min(room));
        let by_ratio = limit.zip(self.ratio(resource.name)).map(|(limit, ratio)| {
            limit.saturating_mul(1000).div_ceil(ratio.max(1)).div_ceil(resource.step).saturating_mul(resource.step)
        });
        let request = self.bounds("Container", "min", resource.name).chain(by_ratio).fold(request, u64::max);
        limit.map_or(request, |limit| request.min(limit))
    }

    fn needs_request(&self, name: &str) -> bool {
        name != STORAGE && (self.has_quota(name) || self.has_quota(&format!("requests.{name}")))
    }

    fn has_quota(&self, name: &str) -> bool {
        self.quotas.iter().any(|quota| !quota["hard"][name].is_null())
    }

    /// A pod keeps to a ratio if each of its containers does.
    fn ratio(&self, name: &str) -> Option<u64> {
        ["Container", "Pod"].into_iter().flat_map(|kind| self.bounds(kind, "maxLimitRequestRatio", name)).min()
    }

    fn bounds(&self, kind: &str, bound: &str, name: &str) -> impl Iterator<Item = u64> {
        self.ranges
            .iter()
            .filter(move |range| range["type"] == kind)
            .filter_map(move |range| amount(&range[bound][name]))
    }
}

/// The most `requests` or `limits` that the pod's own containers have at once, as Kubernetes counts them.
fn taken_by_pod(pod_spec: &Value, field: &str, name: &str) -> u64 {
    let of = |container: &Value| amount(&container["resources"][field][name]).unwrap_or(0);
    let (mut running, mut peak) = (0_u64, 0);
    for container in entries_of(&pod_spec["initContainers"]).filter(|container| !is_injected(container)) {
        peak = peak.max(running.saturating_add(of(container)));
        if container["restartPolicy"] == "Always" {
            running = running.saturating_add(of(container));
        }
    }
    entries_of(&pod_spec["containers"]).map(of).fold(running, u64::saturating_add).max(peak)
}

fn amount(quantity: &Value) -> Option<u64> {
    match quantity {
        Value::String(text) => parse_millis(text),
        Value::Number(number) => parse_millis(&number.to_string()),
        _ => None,
    }
}

fn set_if_changed(values: &mut BTreeMap<String, IntOrString>, name: &str, given: Option<u64>, fitted: Option<u64>) {
    if let Some(fitted) = fitted.filter(|fitted| Some(*fitted) != given) {
        values.insert(name.to_owned(), IntOrString::String(format_millis(fitted)));
    }
}

#[cfg(test)]
mod tests {
    use proptest::option;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::convert::via_json;

    fn fitted(hard: Value, ranges: Value, is_fixed: bool, pod_spec: Value) -> Value {
        let limits = NamespaceLimits { quotas: vec![json!({"hard": hard})], ranges: via_json(&ranges) };
        let charts = via_json(&json!({"requests": {"cpu": "10m", "memory": "16Mi"}, "limits": {"memory": "256Mi"}}));
        json!(limits.fit(&charts, is_fixed, &pod_spec))
    }

    fn limited(limits: Value) -> Value {
        json!([{"resources": {"limits": limits}}])
    }

    #[test]
    fn a_quota_gets_a_limit_that_it_has_room_for_and_only_if_it_covers_the_pod() {
        let default = json!([{"type": "Container", "default": {"cpu": "1"}}]);
        for (hard, ranges, own, expected) in [
            (json!({"limits.cpu": "9"}), json!([]), json!({"cpu": "1"}), json!({"cpu": "200m", "memory": "256Mi"})),
            (json!({"limits.cpu": "9"}), json!([]), json!({}), json!({"memory": "256Mi"})),
            (json!({"requests.cpu": "9"}), json!([]), json!({"cpu": "1"}), json!({"memory": "256Mi"})),
            (json!({"limits.cpu": "9"}), default.clone(), json!({"cpu": "1"}), json!({"cpu": "1", "memory": "256Mi"})),
            (json!({"limits.cpu": "1"}), default, json!({"cpu": "500m"}), json!({"cpu": "200m", "memory": "256Mi"})),
            (json!({"limits.memory": "300Mi"}), json!([]), json!({"memory": "128Mi"}), json!({"memory": "172Mi"})),
        ] {
            assert_eq!(
                fitted(hard.clone(), ranges, false, json!({"containers": limited(own)}))["limits"],
                expected,
                "{hard}"
            );
        }
    }

    #[test]
    fn the_charts_values_give_way_to_the_pods_own_and_a_gates_stay() {
        let ranges = json!([{"type": "Pod", "max": {"memory": "512Mi"}}]);
        let pod = json!({"initContainers": limited(json!({"memory": "448Mi"})), "containers": limited(json!({"memory": "64Mi"}))});
        let limit = |is_fixed| fitted(json!({}), ranges.clone(), is_fixed, pod.clone())["limits"]["memory"].take();
        assert_eq!([limit(false), limit(true)], ["64Mi", "256Mi"]);

        let resources = json!({"requests": {"cpu": "1"}});
        let pod = json!({"resources": resources, "containers": [{"resources": resources}]});
        assert_eq!(fitted(json!({}), json!([]), false, pod)["requests"], json!({"cpu": "0", "memory": "16Mi"}));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_limit_range_is_met(
            (name, unit) in prop::sample::select(&[("cpu", 1), ("memory", MEBIBYTE)][..]),
            (min, above_min, ratio) in (1..400_u64, option::of(0..400_u64), option::of(1000..9000_u64)),
        ) {
            let (min, max) = (min * unit, above_min.map(|above| (min + above) * unit));
            let [written_min, written_max, written_ratio] = [Some(min), max, ratio].map(|bound| json!({name: bound.map(format_millis)}));
            let range = json!({
                "type": "Container", "min": written_min, "max": written_max, "default": written_max,
                "maxLimitRequestRatio": written_ratio,
            });
            let resources = fitted(json!({}), json!([range]), false, json!({}));
            let (request, limit) = (amount(&resources["requests"][name]).unwrap(), amount(&resources["limits"][name]));
            prop_assert!(request >= min && limit.is_none_or(|limit| request <= limit));
            prop_assert!(max.is_none_or(|max| limit.unwrap() <= max));
            prop_assert!(ratio.is_none_or(|ratio| limit.unwrap() * 1000 <= request * ratio));
        }
    }
}

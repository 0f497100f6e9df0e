//! Fits the injected containers' requests and limits to a namespace's ResourceQuotas and LimitRanges.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::{Value, json};
use wicket_crds::SidecarResources;

use super::own_containers;
use super::quantity::{format_millis, parse_millis};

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

const MEBIBYTE: u64 = 1000 << 20;
const RESOURCES: [Resource; 2] = [
    Resource { name: "cpu", request: 10, limit: 200, least_limit: 10, step: 1 },
    Resource {
        name: "memory",
        request: 16 * MEBIBYTE,
        limit: 256 * MEBIBYTE,
        least_limit: 16 * MEBIBYTE,
        step: MEBIBYTE,
    },
];

#[derive(Default)]
pub struct NamespaceLimits {
    /// What any quota limits, such as `limits.cpu`.
    pub quota_names: BTreeSet<String>,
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
            let request =
                given_request.filter(|_| is_fixed).or(request.map(|request| self.request(resource, request, limit)));
            set_if_changed(&mut fitted.requests, resource.name, given_request, request);
            set_if_changed(&mut fitted.limits, resource.name, given_limit, limit);
        }
        fitted
    }

    fn limit(&self, resource: &Resource, request: Option<u64>, given: Option<u64>, pod_spec: &Value) -> Option<u64> {
        let name = resource.name;
        let own_limits: Vec<_> =
            own_containers(pod_spec).map(|own| amount(&own["resources"]["limits"][name])).collect();
        let pod_max = self.bounds("Pod", "max", name).min();
        // A quota may cover only some pods. If it covers this one, the pod's own containers have a limit too.
        let has_quota = self.quota_names.contains(&format!("limits.{name}")) && own_limits.iter().all(Option::is_some);
        // Under a ratio, a large default would need a large request.
        let default = self.bounds("Container", "default", name).next().filter(|_| self.ratio(name).is_none());
        let is_needed = has_quota || pod_max.is_some() || self.ratio(name).is_some();
        let limit =
            given.or(default.or(is_needed.then_some(resource.limit)).map(|limit| limit.max(request.unwrap_or(0))))?;

        let taken = own_limits.into_iter().flatten().fold(0, u64::saturating_add);
        let room_in_pod = pod_max.map(|max| max.saturating_sub(taken).max(resource.least_limit));
        let pod_level_limit = amount(&pod_spec["resources"]["limits"][name]);
        let limit =
            self.bounds("Container", "max", name).chain(room_in_pod).chain(pod_level_limit).fold(limit, u64::min);
        Some(self.bounds("Container", "min", name).fold(limit, u64::max))
    }

    fn request(&self, resource: &Resource, request: u64, limit: Option<u64>) -> u64 {
        let by_ratio = limit.zip(self.ratio(resource.name)).map(|(limit, ratio)| {
            limit.saturating_mul(1000).div_ceil(ratio.max(1)).div_ceil(resource.step).saturating_mul(resource.step)
        });
        let request = self.bounds("Container", "min", resource.name).chain(by_ratio).fold(request, u64::max);
        limit.map_or(request, |limit| request.min(limit))
    }

    fn needs_request(&self, name: &str) -> bool {
        self.quota_names.contains(name) || self.quota_names.contains(&format!("requests.{name}"))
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

    fn fitted(quota: &[&str], ranges: Value, is_fixed: bool, own_limits: Value) -> Value {
        let limits = NamespaceLimits { quota_names: via_json(&quota), ranges: via_json(&ranges) };
        let charts = via_json(&json!({"requests": {"cpu": "10m", "memory": "16Mi"}, "limits": {"memory": "256Mi"}}));
        json!(limits.fit(&charts, is_fixed, &json!({"containers": [{"resources": {"limits": own_limits}}]})))
    }

    #[test]
    fn a_cpu_limit_is_added_only_for_a_quota_that_covers_the_pod() {
        let limit = |quota, own| fitted(quota, json!([]), false, own)["limits"]["cpu"].take();
        assert_eq!(limit(&["limits.cpu"], json!({"cpu": "1"})), "200m");
        assert_eq!(
            [limit(&["limits.cpu"], json!({})), limit(&["requests.cpu"], json!({"cpu": "1"}))],
            [Value::Null, Value::Null]
        );
    }

    #[test]
    fn a_gates_own_values_stay_and_the_charts_give_way() {
        let ranges = json!([{"type": "Pod", "max": {"memory": "512Mi"}}]);
        let limit =
            |is_fixed| fitted(&[], ranges.clone(), is_fixed, json!({"memory": "448Mi"}))["limits"]["memory"].take();
        assert_eq!([limit(false), limit(true)], ["64Mi", "256Mi"]);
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
            let resources = fitted(&[], json!([range]), false, json!({}));
            let (request, limit) = (amount(&resources["requests"][name]).unwrap(), amount(&resources["limits"][name]));
            prop_assert!(request >= min && limit.is_none_or(|limit| request <= limit));
            prop_assert!(max.is_none_or(|max| limit.unwrap() <= max));
            prop_assert!(ratio.is_none_or(|ratio| limit.unwrap() * 1000 <= request * ratio));
        }
    }
}

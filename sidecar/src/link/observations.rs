//! Counts what a Gate under `Observe` would refuse, for the summary in the console.

use std::collections::HashMap;

use parking_lot::Mutex;
use wicket_link::protocol::{OBSERVATIONS, Observation, ObservationKey, Observations};

use super::Link;

/// Between two sendings. Members have as much room again, so that strangers cannot crowd them out.
const MAX_CALLERS: usize = 100;

#[derive(Default)]
pub struct PendingObservations(Mutex<HashMap<ObservationKey, (u32, String)>>);

impl PendingObservations {
    /// Past the limit the caller is left out, so what is held is bounded by the Gate's routes.
    pub fn add(&self, Observation { mut key, count, example }: Observation) {
        let mut pending = self.0.lock();
        let limit = if key.member.is_empty() { MAX_CALLERS } else { 2 * MAX_CALLERS };
        if pending.len() >= limit && !pending.contains_key(&key) {
            key = ObservationKey { route: key.route, reason: key.reason, ..ObservationKey::default() };
        }
        let (total, _) = pending.entry(key).or_insert((0, example));
        *total = total.saturating_add(count);
    }

    /// What the operator does not take is kept for the next time.
    pub async fn send(&self, link: &Link) {
        let batch = Observations { observations: self.take() };
        if !batch.observations.is_empty() && link.call::<()>(OBSERVATIONS, &batch).await.is_err() {
            batch.observations.into_iter().for_each(|observation| self.add(observation));
        }
    }

    fn take(&self) -> Vec<Observation> {
        let mut pending = self.0.lock();
        let taken = pending.extract_if(|_, _| true).take(Observations::MAX);
        taken.map(|(key, (count, example))| Observation { key, count, example }).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_strangers_is_counted_in_full_and_leaves_room_for_members() {
        let pending = PendingObservations::default();
        let add = |key| pending.add(Observation { key, count: 1, example: String::new() });
        (0..5000).for_each(|host| add(ObservationKey { address: host.to_string(), ..ObservationKey::default() }));
        add(ObservationKey { member: "alice".into(), ..ObservationKey::default() });
        let taken = pending.take();
        assert_eq!((taken.len(), taken.iter().map(|found| found.count).sum::<u32>()), (MAX_CALLERS + 2, 5001));
        assert!(taken.iter().any(|found| found.key.member == "alice"));
    }
}

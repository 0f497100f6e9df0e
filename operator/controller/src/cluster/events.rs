//! Kubernetes Events about Wicket's resources.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use kube::Resource;
use kube::runtime::events::{Event, EventType, Recorder};
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};
use wicket_authority::ResourceKind;

use super::objects::empty_object;
use super::{Cluster, MANAGER, call_api};
use crate::{Object, kinds};

/// The API server refuses an Event with a longer note.
const MAX_NOTE_BYTES: usize = 1000;
const AT_ONCE: Quota = Quota::per_second(NonZeroU32::new(5).unwrap()).allow_burst(NonZeroU32::new(200).unwrap());
const DEFERRED_INTERVAL: Duration = Duration::from_millis(100);
/// Bounds memory. Past it, reconciles write their own Events again.
const MAX_DEFERRED: usize = 5000;

/// When thousands of Members come at once, their first Events would be a third of the writes. So those follow later.
pub(super) struct DeferredEvents {
    at_once: DefaultDirectRateLimiter,
    places: Arc<Semaphore>,
    turn: Mutex<()>,
}

impl Default for DeferredEvents {
    fn default() -> Self {
        Self {
            at_once: RateLimiter::direct(AT_ONCE),
            places: Semaphore::new(MAX_DEFERRED).into(),
            turn: Mutex::default(),
        }
    }
}

impl DeferredEvents {
    /// None if the Event is to be written now.
    fn take_place(&self) -> Option<OwnedSemaphorePermit> {
        self.at_once.check().err().and_then(|_| self.places.clone().try_acquire_owned().ok())
    }

    async fn wait_for_turn(&self) {
        let _turn = self.turn.lock().await;
        tokio::time::sleep(DEFERRED_INTERVAL).await;
    }
}

impl Cluster {
    pub(super) async fn record_event(&self, object: &Object, ready: bool, reason: &str, message: &str) {
        let event = Event {
            type_: if ready || reason == "Pending" { EventType::Normal } else { EventType::Warning },
            reason: reason.to_owned(),
            note: Some(message[..message.floor_char_boundary(MAX_NOTE_BYTES)].to_owned()),
            action: "Reconcile".to_owned(),
            secondary: None,
        };
        let (client, key, uid) = (self.client.clone(), object.key.clone(), object.uid.clone());
        let publish = async move || {
            let mut about = empty_object(&key).object_ref(&kinds::definition(key.kind).api);
            about.uid = Some(uid);
            let recorder = Recorder::new(client, MANAGER.into());
            if let Err(error) = call_api("record an Event", recorder.publish(&event, &about)).await {
                tracing::warn!(resource = %key, "{error}");
            }
        };
        let is_new_member = ready && object.key.kind == ResourceKind::Member && object.status.is_null();
        let Some(place) = is_new_member.then(|| self.deferred_events.take_place()).flatten() else {
            return publish().await;
        };
        let deferred = self.deferred_events.clone();
        tokio::spawn(async move {
            deferred.wait_for_turn().await;
            // Boxed, so that a task that waits is small.
            Box::pin(publish()).await;
            drop(place);
        });
    }
}

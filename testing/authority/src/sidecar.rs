use std::pin::Pin;

use futures_util::{Stream, StreamExt};
use wicket_link::protocol::Event;

use super::{Install, MINUTE, gate};

/// What a sidecar of the Gate `chat` hears.
pub struct Sidecar {
    pub events: Pin<Box<dyn Stream<Item = Vec<Event>>>>,
    pub cursor: String,
}

impl Sidecar {
    /// With the events that the stream opens with.
    pub async fn link(install: &Install, since: Option<&str>) -> (Self, Vec<Event>) {
        let mut sidecar =
            Self { events: Box::pin(install.watch(gate("chat"), since).await.unwrap()), cursor: String::new() };
        let opening = sidecar.next_batch().await;
        (sidecar, opening)
    }

    pub async fn next_batch(&mut self) -> Vec<Event> {
        let mut events = tokio::time::timeout(MINUTE, self.events.next()).await.unwrap().unwrap();
        let Some(Event::Heartbeat { cursor }) = events.pop() else { panic!("no heartbeat ends {events:?}") };
        self.cursor = cursor;
        events
    }

    pub async fn next_events(&mut self) -> Vec<Event> {
        for _ in 0..20 {
            match self.next_batch().await {
                events if events.is_empty() => {}
                events => return events,
            }
        }
        panic!("nothing happened");
    }
}

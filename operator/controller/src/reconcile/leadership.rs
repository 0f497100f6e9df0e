//! Stops the leader's work as soon as this replica no longer leads, since another may then take it up.

use tokio::sync::watch;

/// `None` if the leadership ends before `work` does.
pub async fn while_leading<T>(mut leading: watch::Receiver<bool>, work: impl Future<Output = T>) -> Option<T> {
    // Without a sender the value never changes: there is one replica, and no election.
    let is_lost = async { leading.wait_for(|leading| !*leading).await.is_ok() };
    tokio::select! {
        biased;
        true = is_lost => None,
        outcome = work => Some(outcome),
    }
}

/// Starts `work` each time that this replica comes to lead, until it has finished once.
pub async fn whenever_leading<Work: Future>(mut leading: watch::Receiver<bool>, work: impl Fn() -> Work) {
    while leading.wait_for(|leading| *leading).await.is_ok() {
        if while_leading(leading.clone(), work()).await.is_some() {
            return;
        }
    }
}

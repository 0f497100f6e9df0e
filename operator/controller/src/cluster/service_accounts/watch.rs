//! Ends a ServiceAccount's tokens when the account is deleted, or their pod is deleted or finishes.
//!
//! Each account that has an unexpired token in use gets two watches, of metadata alone: on itself, and on its pods. Every
//! replica does this, so that a revocation does not wait for a leader election.

use std::collections::{HashMap, HashSet};
use std::fmt::Debug;
use std::time::Duration;

use futures_util::stream::{self, StreamExt};
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::{Pod, ServiceAccount};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::core::PartialObjectMeta;
use kube::runtime::watcher::{Config, Event};
use kube::{Api, Resource};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::time::{MissedTickBehavior, interval, sleep};
use tokio_util::task::AbortOnDropHandle;
use wicket_authority::{Authority, TokenBinding};

use super::{UNFINISHED, end_reason, live_uid};
use crate::cluster::Cluster;
use crate::cluster::watches::watch;

/// How soon a replica takes up the tokens that another one reviewed. That one watches them from the start.
const POLL: Duration = Duration::from_secs(2);
/// Gathers a burst of reviews or deletions into one read of the database.
const DEBOUNCE: Duration = Duration::from_millis(25);
const MAX_CONCURRENT_READS: usize = 16;

#[derive(Clone, Copy)]
enum Watched {
    Account,
    Pods,
}

/// With the account's `namespace/name`.
type Update = (String, Watched, Event<ObjectMeta>);

struct AccountWatch {
    account: LiveUids,
    pods: LiveUids,
    _tasks: [AbortOnDropHandle<()>; 2],
}

/// What one watch has reported.
#[derive(Default)]
struct LiveUids {
    /// `None` until the first complete list has arrived.
    current: Option<HashSet<String>>,
    relisting: HashSet<String>,
    /// Seen to be deleted, and not yet written to the database.
    deleted: HashSet<String>,
}

impl LiveUids {
    /// Returns whether some token may have ended.
    fn apply(&mut self, event: Event<ObjectMeta>) -> bool {
        match event {
            Event::Init => self.relisting.clear(),
            Event::InitApply(object) => self.relisting.extend(live_uid(&object).cloned()),
            Event::InitDone => {
                self.current = Some(std::mem::take(&mut self.relisting));
                return true;
            }
            Event::Apply(object) if live_uid(&object).is_some() => {
                self.current.get_or_insert_default().extend(object.uid)
            }
            Event::Apply(object) | Event::Delete(object) => {
                let uid = object.uid.unwrap_or_default();
                self.current.get_or_insert_default().remove(&uid);
                self.deleted.insert(uid);
                return true;
            }
        }
        false
    }

    /// The object may be gone, or newer than what the watch has reported.
    fn lacks(&self, uid: &String) -> bool {
        self.current.as_ref().is_some_and(|current| !current.contains(uid))
    }
}

struct BindingWatcher<'a> {
    cluster: &'a Cluster,
    authority: &'a Authority,
    /// By the account's `namespace/name`.
    watches: HashMap<String, AccountWatch>,
    sender: UnboundedSender<Update>,
}

impl Cluster {
    /// Runs for as long as the replica serves.
    pub async fn watch_token_bindings(&self, authority: &Authority) {
        let (sender, mut updates) = unbounded_channel::<Update>();
        let mut watcher = BindingWatcher { cluster: self, authority, watches: HashMap::new(), sender };
        let mut poll = interval(POLL);
        poll.set_missed_tick_behavior(MissedTickBehavior::Delay);
        // The reads run beside the watches, so that a slow one holds up no deletion that has been seen.
        let (to_read, mut unread) = tokio::sync::watch::channel(Vec::new());
        let reads = async {
            while unread.changed().await.is_ok() {
                let doubtful = unread.borrow_and_update().clone();
                let end_if_gone = |binding| self.end_if_gone(authority, binding);
                stream::iter(doubtful).for_each_concurrent(MAX_CONCURRENT_READS, end_if_gone).await;
            }
        };
        let comparisons = async {
            loop {
                tokio::select! {
                    Some(update) = updates.recv() => if !watcher.apply(update) { continue },
                    () = authority.token_binding_added() => {}
                    _ = poll.tick() => {}
                }
                sleep(DEBOUNCE).await;
                while let Ok(update) = updates.try_recv() {
                    watcher.apply(update);
                }
                match watcher.compare().await {
                    Ok(doubtful) => drop(to_read.send_replace(doubtful)),
                    // The change log's reader reports an outage of the database, and the next round tries again.
                    Err(error) => tracing::debug!(%error, "cannot check the tokens of ServiceAccounts"),
                }
            }
        };
        tokio::join!(reads, comparisons);
    }

    /// After a failure the binding is still doubtful in the next round.
    async fn end_if_gone(&self, authority: &Authority, binding: TokenBinding) {
        let ended = match self.why_ended(&binding).await {
            Ok(Some(reason)) => authority.end_bound_tokens(&[(binding, reason)]).await,
            Ok(None) => Ok(()),
            Err(error) => Err(error.into()),
        };
        if let Err(error) = ended {
            tracing::warn!(%error, "cannot check a ServiceAccount's token, and will try again");
        }
    }
}

impl BindingWatcher<'_> {
    /// Returns whether some token may have ended.
    fn apply(&mut self, (account, watched, event): Update) -> bool {
        self.watches.get_mut(&account).is_some_and(|watch| match watched {
            Watched::Account => watch.account.apply(event),
            Watched::Pods => watch.pods.apply(event),
        })
    }

    /// Starts and stops watches, and ends the tokens whose deletion one has seen. Returns the bindings that a watch lacks
    /// without having seen that, as after a restart: only a read can tell those from a pod that is newer than the watch.
    async fn compare(&mut self) -> wicket_authority::Result<Vec<TokenBinding>> {
        let bindings = self.authority.token_bindings().await?;
        let in_use: HashSet<String> = bindings.iter().map(TokenBinding::account_name).collect();
        self.watches.retain(|account, _| in_use.contains(account));

        let (mut deleted, mut doubtful) = (Vec::new(), Vec::new());
        for binding in bindings {
            let start = || self.cluster.watch_account(&binding, &self.sender);
            let AccountWatch { account, pods, .. } = self.watches.entry(binding.account_name()).or_insert_with(start);
            let pod_uid = binding.pod.as_ref().map(|pod| &pod.uid);
            let has_account = !account.deleted.contains(&binding.account.uid);
            let has_pod = pod_uid.is_none_or(|uid| !pods.deleted.contains(uid));
            if let Some(reason) = end_reason(&binding, has_account, has_pod) {
                deleted.push((binding, reason));
            } else if account.lacks(&binding.account.uid) || pod_uid.is_some_and(|uid| pods.lacks(uid)) {
                doubtful.push(binding);
            }
        }
        self.authority.end_bound_tokens(&deleted).await?;
        for watch in self.watches.values_mut() {
            watch.account.deleted.clear();
            watch.pods.deleted.clear();
        }
        Ok(doubtful)
    }
}

impl Cluster {
    fn watch_account(&self, binding: &TokenBinding, sender: &UnboundedSender<Update>) -> AccountWatch {
        let name = &binding.account.name;
        let tasks = [
            self.forward::<ServiceAccount>(binding, Watched::Account, &format!("metadata.name={name}"), sender),
            self.forward::<Pod>(
                binding,
                Watched::Pods,
                &format!("spec.serviceAccountName={name},{UNFINISHED}"),
                sender,
            ),
        ];
        AccountWatch { account: LiveUids::default(), pods: LiveUids::default(), _tasks: tasks }
    }

    /// Watches what the field selector finds. An object that stops matching it is reported as deleted.
    fn forward<K>(
        &self,
        binding: &TokenBinding,
        watched: Watched,
        fields: &str,
        sender: &UnboundedSender<Update>,
    ) -> AbortOnDropHandle<()>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + Send + 'static,
    {
        let api: Api<PartialObjectMeta<K>> = Api::namespaced(self.client.clone(), &binding.namespace);
        let mut events = watch(api, Config::default().fields(fields));
        let (account, sender) = (binding.account_name(), sender.clone());
        AbortOnDropHandle::new(tokio::spawn(async move {
            while let Some(event) = events.next().await {
                let event = match event {
                    Event::Init => Event::Init,
                    Event::InitApply(object) => Event::InitApply(object.metadata),
                    Event::InitDone => Event::InitDone,
                    Event::Apply(object) => Event::Apply(object.metadata),
                    Event::Delete(object) => Event::Delete(object.metadata),
                };
                sender.send((account.clone(), watched, event)).ok();
            }
        }))
    }
}

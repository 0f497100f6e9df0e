//! Everything that the operator watches, as one stream of events.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, BoxStream, StreamExt};
use k8s_openapi::api::core::v1::{ConfigMap, Namespace, Secret, Service};
use kube::api::{DynamicObject, ListParams, WatchEvent, WatchParams};
use kube::core::PartialObjectMeta;
use kube::runtime::watcher::{self, Config, watcher};
use kube::{Api, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use tokio::sync::watch::Receiver;
use wicket_authority::ResourceKind;

use super::network_policy::PolicyIndex;
use super::objects::{all_namespaces_api, namespace_api, to_object};
use super::pod_refusals::RefusalIndex;
use super::pods::PodCache;
use super::{Cluster, MANAGER, ROOTS_CONFIG_MAP, call_api};
use crate::kinds::KINDS;
use crate::{Error, Event};

/// The delay before a failed watch is retried. It is short and does not back off, since a revocation made meanwhile is
/// not seen until the watch is back.
const RETRY: Duration = Duration::from_millis(500);

type Events = BoxStream<'static, Event>;

impl Cluster {
    pub(super) fn watch_everything(&self) -> Events {
        let mut streams: Vec<Events> = KINDS.into_iter().map(|kind| self.watch_kind(kind)).collect();
        let mut namespaces: Vec<&String> =
            self.policy.secret_namespaces.iter().chain([&self.policy.namespace]).collect();
        namespaces.sort();
        namespaces.dedup();
        streams.extend(namespaces.into_iter().map(|namespace| self.watch_secrets(namespace)));

        let labelled = Config::default().labels(wicket_crds::GATE_LABEL);
        streams.push(self.watch_into(&self.pods, labelled.clone(), PodCache::apply_event));
        streams.push(self.watch_workload_inputs::<Service>(Config::default()));
        streams.push(self.watch_workload_inputs::<Namespace>(Config::default()));
        streams.push(self.watch_workload_inputs::<ConfigMap>(
            Config::default().fields(&format!("metadata.name={ROOTS_CONFIG_MAP}")),
        ));
        let ours = Config::default().labels(&format!("app.kubernetes.io/managed-by={MANAGER}"));
        streams.push(self.watch_into(&self.network_policies, ours, PolicyIndex::apply_event));
        streams.push(self.watch_into(&self.pod_refusals, labelled, RefusalIndex::apply_replica_set));
        let failures = Config::default().fields("reason=FailedCreate");
        streams.push(self.watch_into(&self.pod_refusals, failures, RefusalIndex::apply_failure));

        let new_roots = stream::unfold(self.keys.subscribe(), async |mut keys| {
            keys.changed().await.ok().map(|()| (Event::WorkloadsChanged { namespace: None }, keys))
        });
        streams.push(new_roots.boxed());
        stream::select_all(streams).boxed()
    }

    /// Keeps `cache` up to date with a kind, and passes on the events that `apply` makes of the changes.
    fn watch_into<K, Cache>(
        &self,
        cache: &Arc<Cache>,
        config: Config,
        apply: fn(&Cache, watcher::Event<K>) -> Option<Event>,
    ) -> Events
    where
        K: Resource<DynamicType = ()> + Clone + DeserializeOwned + Debug + Send + 'static,
        Cache: Send + Sync + 'static,
    {
        let cache = cache.clone();
        watch(Api::all(self.client.clone()), config)
            .filter_map(move |event| std::future::ready(apply(&cache, event)))
            .boxed()
    }

    fn watch_kind(&self, kind: ResourceKind) -> Events {
        let mut listed = Vec::new();
        let is_listing_members = self.is_listing_members.clone();
        let translate = move |event| {
            if kind == ResourceKind::Member && matches!(event, watcher::Event::Init | watcher::Event::InitDone) {
                is_listing_members.send_replace(matches!(event, watcher::Event::Init));
            }
            match event {
                watcher::Event::Init => listed.clear(),
                watcher::Event::InitApply(object) => listed.push(to_object(kind, object)),
                watcher::Event::InitDone => return Some(Event::Listed(kind, std::mem::take(&mut listed))),
                watcher::Event::Apply(object) => return Some(Event::Applied(to_object(kind, object))),
                watcher::Event::Delete(object) => return Some(Event::Deleted(to_object(kind, object))),
            }
            None
        };
        watch(all_namespaces_api(&self.client, kind), Config::default())
            .map(translate)
            .filter_map(std::future::ready)
            .boxed()
    }

    /// The watch of a kind starts only once its list is complete, which takes seconds for many Members. This one runs
    /// meanwhile.
    pub(super) fn watch_members_during_list(&self) -> Events {
        let api = namespace_api(&self.client, ResourceKind::Member, &self.policy.namespace);
        let next_watch = async |(api, mut is_listing): (Api<DynamicObject>, Receiver<bool>)| {
            is_listing.wait_for(|is_listing| *is_listing).await.ok()?;
            let mut until_listed = is_listing.clone();
            let listed = async move { drop(until_listed.wait_for(|is_listing| !is_listing).await) };
            let events = watch_members_from_now(&api).await.unwrap_or_else(|error| {
                tracing::debug!("{error}");
                stream::empty().boxed()
            });
            let pause = stream::once(tokio::time::sleep(RETRY)).filter_map(async |()| None);
            Some((events.chain(pause).take_until(listed), (api, is_listing)))
        };
        stream::unfold((api, self.is_listing_members.subscribe()), next_watch).flatten().boxed()
    }

    /// Metadata only, so that no Secret's value is kept in memory.
    fn watch_secrets(&self, namespace: &str) -> Events {
        let api: Api<PartialObjectMeta<Secret>> = match namespace {
            "*" => Api::all(self.client.clone()),
            _ => Api::namespaced(self.client.clone(), namespace),
        };
        let changed = |secret: PartialObjectMeta<Secret>| Event::SecretChanged {
            namespace: secret.namespace().unwrap_or_default(),
            name: secret.name_any(),
        };
        changed_objects(api, Config::default()).map(changed).boxed()
    }

    /// Watches a kind that affects the Gates of its namespace. For a Namespace, that is its own name.
    fn watch_workload_inputs<K>(&self, config: Config) -> Events
    where
        K: Resource<DynamicType = ()> + Clone + Debug + Send + 'static,
    {
        let changed = |object: PartialObjectMeta<K>| Event::WorkloadsChanged {
            namespace: object.metadata.namespace.or(object.metadata.name),
        };
        changed_objects(Api::all(self.client.clone()), config).map(changed).boxed()
    }
}

/// Ends at the first error.
async fn watch_members_from_now(api: &Api<DynamicObject>) -> Result<Events, Error> {
    let first_page = call_api("list a Member", api.list_metadata(&ListParams::default().limit(1))).await?;
    let version = first_page.metadata.resource_version.unwrap_or_default();
    let changes = call_api("watch Members", api.watch(&WatchParams::default(), &version)).await?;
    let translate = async |change| match change {
        Ok(WatchEvent::Modified(member)) => Some(Event::Applied(to_object(ResourceKind::Member, member))),
        Ok(WatchEvent::Deleted(member)) => Some(Event::Deleted(to_object(ResourceKind::Member, member))),
        _ => None,
    };
    let is_sound = |change: &kube::Result<_>| std::future::ready(!matches!(change, Err(_) | Ok(WatchEvent::Error(_))));
    Ok(changes.take_while(is_sound).filter_map(translate).boxed())
}

fn changed_objects<K>(api: Api<K>, config: Config) -> BoxStream<'static, K>
where
    K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
{
    let object = |event| match event {
        watcher::Event::InitApply(object) | watcher::Event::Apply(object) | watcher::Event::Delete(object) => {
            Some(object)
        }
        watcher::Event::Init | watcher::Event::InitDone => None,
    };
    watch(api, config).map(object).filter_map(std::future::ready).boxed()
}

pub(super) fn watch<K>(api: Api<K>, config: Config) -> BoxStream<'static, watcher::Event<K>>
where
    K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
{
    let watched = api.resource_url().to_owned();
    let next = move |mut events: BoxStream<'static, Result<_, watcher::Error>>| {
        let watched = watched.clone();
        async move {
            let mut is_logged = false;
            loop {
                match events.next().await? {
                    Ok(event) => return Some((event, events)),
                    Err(error) if !is_logged => {
                        tracing::warn!(watched, %error, "a watch failed");
                        is_logged = true;
                    }
                    Err(_) => {}
                }
                tokio::time::sleep(RETRY).await;
            }
        }
    };
    stream::unfold(watcher(api, config).boxed(), next).boxed()
}

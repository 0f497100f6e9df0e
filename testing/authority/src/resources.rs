use std::collections::HashMap;
use std::sync::Mutex;

use async_trait::async_trait;
use secrecy::SecretString;
use serde_json::{Value, json};
use wicket_authority::*;

use super::overlay;

/// Keeps resources in memory and projects them at once, as the controller would a moment later.
pub struct MemoryResources {
    authority: Authority,
    resources: Mutex<HashMap<(ResourceKind, String), Resource>>,
    secrets: Mutex<HashMap<(String, String), SecretString>>,
}

impl MemoryResources {
    pub fn new(authority: Authority) -> Self {
        Self { authority, resources: Mutex::default(), secrets: Mutex::default() }
    }

    async fn save(&self, kind: ResourceKind, resource: Resource, actor: &Actor) -> Result<Resource> {
        self.insert(kind, resource.clone());
        let (name, uid) = (&resource.name, &resource.uid);
        let named = overlay(overlay(json!({"id": format!("id-{name}")}), &resource.spec), &json!({"name": name}));
        match kind {
            ResourceKind::EnrollmentRequest => self.project_enrollment(&resource, actor).await?,
            ResourceKind::Member => {
                let revision = Revision { uid: uid.clone(), ..super::next_revision(name) };
                self.authority.apply_member(&serde_json::from_value(named).unwrap(), &revision).await?;
            }
            ResourceKind::Community => {
                let display_name = resource.spec["displayName"].as_str().map(Into::into);
                self.authority
                    .apply_managed_community(
                        &Community { id: uid.clone(), name: name.clone(), display_name },
                        resource.spec["ownersManage"] == true,
                    )
                    .await?;
            }
            ResourceKind::OAuthProvider => {
                let secret = self.get_secret(&format!("{name}-oauth"), "client-secret").await?.unwrap();
                let declared = serde_json::from_value(overlay(json!({"enabled": true}), &named)).unwrap();
                self.authority.apply_provider(&declared, &secret).await?;
            }
            ResourceKind::Invite => self.project_invite(&resource, named).await?,
            ResourceKind::AccessRequest => self.project_access_request(&resource, actor).await?,
            ResourceKind::Gate | ResourceKind::AccessPolicy => {}
        }
        Ok(resource)
    }

    async fn project_access_request(&self, resource: &Resource, actor: &Actor) -> Result<()> {
        let [member, policy, reason] = ["member", "policy", "reason"].map(|field| resource.text(field).to_owned());
        let duration = resource.text("duration").parse::<jiff::SignedDuration>().unwrap().unsigned_abs();
        let says_approved = resource.spec.get("decision").map(|decision| decision == "Approved");
        let declared = AccessRequestDeclaration {
            name: resource.name.clone(),
            uid: resource.uid.clone(),
            requested_by: member.clone(),
            asked: RequestedGroup { member, policy, duration, reason },
            says_approved,
            decided: says_approved.map(|_| (actor.name.as_deref().unwrap().to_owned(), self.authority.clock().now())),
            has_finished: false,
        };
        self.authority.apply_access_request(&declared).await.map(drop)
    }

    async fn project_invite(&self, resource: &Resource, named: Value) -> Result<()> {
        let ttl = resource.spec["ttl"].as_str().map(|ttl| ttl.parse::<jiff::SignedDuration>().unwrap());
        let more = json!({"uid": resource.uid, "expiresAt": ttl.map(|ttl| self.authority.clock().now() + ttl)});
        let secret = format!("{}-invite", resource.name);
        let (declared, held) =
            (serde_json::from_value(overlay(named, &more)).unwrap(), self.get_secret(&secret, "link").await?);
        match self.authority.apply_invite(&declared, held.as_ref()).await?.write {
            Some(link) => self.put_secret(&secret, "link", &link).await,
            None => Ok(()),
        }
    }

    /// Adds a resource that has been projected already, or needs no projecting.
    pub fn insert(&self, kind: ResourceKind, resource: Resource) {
        self.resources.lock().unwrap().insert((kind, resource.name.clone()), resource);
    }

    async fn project_enrollment(&self, resource: &Resource, actor: &Actor) -> Result<()> {
        let spec = &resource.spec;
        let by = actor.name.as_deref().unwrap_or_default().to_owned();
        let member = spec["member"].as_str().unwrap_or_default().to_owned();
        if let Ok(role) = serde_json::from_value(spec["createMember"]["role"].clone()) {
            let created = super::member(&member, role);
            self.authority.apply_member(&created, &super::next_revision(&created.id)).await?;
        }
        let declared = EnrollmentDeclaration {
            request: format!("wicket/{}", resource.name),
            uid: resource.uid.clone(),
            by_hand: false,
            label: spec["label"].as_str().map(Into::into),
            terms: serde_json::from_value(spec.clone()).unwrap(),
            decision: match spec["decision"].as_str() {
                Some("Approved") => Decision::Approved { member, by },
                Some("Denied") => Decision::Denied { by },
                _ => Decision::Pending,
            },
        };
        self.authority.apply_enrollment(&declared).await.map(drop)
    }
}

#[async_trait]
impl Resources for MemoryResources {
    async fn get(&self, kind: ResourceKind, name: &str) -> Result<Option<Resource>> {
        Ok(self.resources.lock().unwrap().get(&(kind, name.into())).cloned())
    }

    async fn list(&self, kind: ResourceKind) -> Result<Vec<Resource>> {
        let resources = self.resources.lock().unwrap();
        Ok(resources.iter().filter(|(key, _)| key.0 == kind).map(|(_, resource)| resource.clone()).collect())
    }

    async fn create(&self, kind: ResourceKind, name: &str, spec: Value, actor: &Actor) -> Result<Resource> {
        if self.get(kind, name).await?.is_some() {
            return Err(Error::Conflict(format!("{name} exists")));
        }
        let (namespace, uid) = ("wicket".into(), format!("uid-id-{name}"));
        self.save(
            kind,
            Resource { namespace, name: name.into(), uid, spec, status: Value::Null, managed_by: None },
            actor,
        )
        .await
    }

    async fn patch(&self, kind: ResourceKind, name: &str, spec: Value, actor: &Actor) -> Result<Resource> {
        let mut resource = self.get(kind, name).await?.ok_or_else(|| Error::NotFound(name.into()))?;
        let fields = resource.spec.as_object_mut().unwrap();
        fields.extend(spec.as_object().unwrap().clone());
        fields.retain(|_, value| !value.is_null());
        self.save(kind, resource, actor).await
    }

    async fn delete(&self, kind: ResourceKind, name: &str) -> Result<()> {
        let removed = self.resources.lock().unwrap().remove(&(kind, name.into()));
        let uid = removed.ok_or_else(|| Error::NotFound(name.into()))?.uid;
        match kind {
            ResourceKind::Member => self.authority.delete_member(name, &uid).await,
            ResourceKind::Community => self.authority.delete_community(name).await,
            ResourceKind::OAuthProvider => self.authority.delete_provider(name).await,
            ResourceKind::Invite => self.authority.delete_invite(name).await,
            ResourceKind::AccessRequest => self.authority.delete_access_request(name, Some(&uid)).await,
            ResourceKind::Gate | ResourceKind::AccessPolicy | ResourceKind::EnrollmentRequest => Ok(()),
        }
    }

    async fn put_secret(&self, name: &str, key: &str, value: &SecretString) -> Result<()> {
        self.secrets.lock().unwrap().insert((name.into(), key.into()), value.clone());
        Ok(())
    }

    async fn get_secret(&self, name: &str, key: &str) -> Result<Option<SecretString>> {
        Ok(self.secrets.lock().unwrap().get(&(name.into(), key.into())).cloned())
    }
}

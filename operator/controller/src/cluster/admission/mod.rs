//! The admission webhooks. They work on raw JSON, so that fields unknown to this version are preserved. Only the
//! approval of an EnrollmentRequest that was applied by hand fails without the database.

mod access_decisions;
mod approvers;
mod decisions;
mod kept_fields;
mod pods;
mod replacements;
mod restored_secrets;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Path, State};
use axum::routing::post;
use axum::{Extension, Json, Router};
use k8s_openapi::ByteString;
use k8s_openapi::api::authentication::v1::UserInfo;
use serde::Deserialize;
use serde_json::{Value, json};
use wicket_authority::ResourceKind;

use super::Cluster;
use super::injection::check_ports;
use crate::{Controller, Error, Object, Reason, empty_lists, kinds, specs};

/// Twice the size of the largest object that the API server stores, since the review of an update holds the old and the
/// new object.
const MAX_REVIEW_BYTES: usize = 7 << 20;

#[derive(Deserialize)]
struct Review {
    request: Request,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Request {
    uid: String,
    namespace: String,
    user_info: UserInfo,
    object: Value,
    /// Null on creation.
    old_object: Value,
    options: Value,
}

#[derive(Default)]
struct Admitted {
    changed: Option<Value>,
    warnings: Vec<String>,
}

impl Admitted {
    fn changed(object: Value) -> Self {
        Self { changed: Some(object), warnings: Vec::new() }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Webhook {
    Inject,
    FollowChanges,
    CheckPod,
    Decide,
    DecideAccess,
    CheckResource,
    CheckNamespace,
    KeepId,
    RestoreSecret,
}

impl Cluster {
    /// Approvals, and the warning of pods that a rule closes, need an `Extension` layer that holds the `Arc<Controller>`.
    pub fn webhooks(self: Arc<Self>) -> Router {
        Router::new().route("/{webhook}", post(review)).layer(DefaultBodyLimit::max(MAX_REVIEW_BYTES)).with_state(self)
    }

    async fn check_resource(&self, request: &Request, controller: Option<&Controller>) -> Result<Admitted, Error> {
        let object = request.read(&request.object)?;
        // Only a changed spec is validated, so that an invalid resource that is already stored can be labelled and
        // deleted.
        if request.object["spec"] != request.old_object["spec"] {
            specs::validate(&object, &self.policy)?;
            if object.key.kind == ResourceKind::Gate {
                check_ports(&object.spec()?)?;
            }
        }
        let mut warnings = specs::warnings(&object, &self.policy);
        if let Some(written) = request.last_applied() {
            warnings.extend(empty_lists::null_warnings(&written["spec"]));
        }
        if let Some(controller) = controller.filter(|_| object.key.kind == ResourceKind::Gate) {
            warnings.extend(controller.closed_pods_warning(&object).await);
            warnings.extend(controller.enforcing_pods_warning(&object).await);
        }
        Ok(Admitted { changed: None, warnings })
    }
}

impl Request {
    /// Whether someone is changing single fields, rather than applying a whole manifest.
    fn is_edit_by_hand(&self) -> bool {
        matches!(self.options["fieldManager"].as_str(), Some("kubectl-patch" | "kubectl-edit"))
    }

    /// The manifest as its author wrote it, if this request is a `kubectl apply` that changes it.
    fn last_applied(&self) -> Option<Value> {
        let [now, before] = [&self.object, &self.old_object]
            .map(|object| &object["metadata"]["annotations"]["kubectl.kubernetes.io/last-applied-configuration"]);
        if now == before {
            return None;
        }
        serde_json::from_str(now.as_str()?).ok()
    }

    fn read(&self, resource: &Value) -> Result<Object, Error> {
        let kind = resource["kind"].as_str().and_then(kinds::from_name);
        let metadata = serde_json::from_value(resource["metadata"].clone()).ok();
        let (kind, metadata) =
            kind.zip(metadata).ok_or_else(|| Reason::Invalid.because("this is none of Wicket's resources"))?;
        let mut object = Object::new(kind, metadata, json!({"spec": resource["spec"]}));
        object.key.namespace.clone_from(&self.namespace);
        Ok(object)
    }
}

async fn review(
    State(cluster): State<Arc<Cluster>>,
    controller: Option<Extension<Arc<Controller>>>,
    Path(webhook): Path<Webhook>,
    Json(review): Json<Review>,
) -> Json<Value> {
    let request = review.request;
    let controller = controller.as_ref().map(|Extension(controller)| controller.as_ref());
    let outcome = match webhook {
        _ if !request.object["metadata"].is_object() => Err(Reason::Invalid.because("the review holds no object")),
        Webhook::Inject => cluster.inject(&request).await,
        Webhook::FollowChanges => cluster.follow_changes(&request).await,
        Webhook::CheckPod => cluster.check_pod(&request).await,
        Webhook::Decide => cluster.decide(&request, controller).await,
        Webhook::DecideAccess => cluster.decide_on_access(&request).await,
        Webhook::CheckResource => cluster.check_resource(&request, controller).await,
        Webhook::CheckNamespace => cluster.check_namespace_may_join_mesh(&request.object).map(|()| Admitted::default()),
        Webhook::KeepId => Ok(Admitted::changed(kept_fields::keep_id(&request.object, &request.old_object))),
        Webhook::RestoreSecret => Ok(Admitted::changed(restored_secrets::without_former_owner(&request))),
    };
    cluster.metrics.count_admission(&format!("{webhook:?}"), outcome.as_ref().err().map(|error| error.reason));
    let mut response = json!({"uid": request.uid, "allowed": outcome.is_ok()});
    match outcome {
        Ok(Admitted { changed, warnings }) => {
            response["warnings"] = json!(warnings);
            let patch = changed.map(|changed| json_patch::diff(&request.object, &changed));
            if let Some(patch) = patch.filter(|patch| !patch.is_empty()) {
                response["patchType"] = json!("JSONPatch");
                response["patch"] = json!(ByteString(json!(patch).to_string().into_bytes()));
            }
        }
        Err(Error { reason, message }) => {
            tracing::info!(?webhook, namespace = request.namespace, ?reason, "refused: {message}");
            let code = match reason {
                Reason::Unavailable => 503,
                Reason::Invalid => 400,
                _ => 403,
            };
            response["status"] = json!({"code": code, "message": message});
        }
    }
    Json(json!({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}))
}

//! The containers and volumes that are injected.

use serde_json::{Value, json};
use wicket_crds::Capture;
use wicket_link::protocol::AUDIENCE;

use super::{ADMIN_PORT, CAPTURE, Injection, PROXY_PORT, SIDECAR};
use crate::cluster::ROOTS_CONFIG_MAP;

pub const AUDIT_VOLUME: &str = "wicket-audit";
pub const AUDIT_FOLDER: &str = "/var/run/wicket";
const LINK_VOLUME: &str = "wicket-link";
const LINK_FOLDER: &str = "/etc/wicket/link";
pub const TLS_VOLUME: &str = "wicket-tls";
const TLS_FOLDER: &str = "/etc/wicket/tls";
/// The user that the sidecar's image runs as.
const NONROOT_UID: u32 = 65532;

impl Injection<'_> {
    /// The sidecar, and then the capture container if there is one. The caller adds their resources.
    pub(super) fn containers(&self, pod_spec: &Value) -> Vec<Value> {
        let capture = (self.spec.capture == Capture::Redirect).then(|| self.capture_container());
        [self.sidecar(pod_spec)].into_iter().chain(capture).collect()
    }

    fn sidecar(&self, pod_spec: &Value) -> Value {
        let mut args = vec![
            "run".to_owned(),
            format!("--gate={}", self.gate),
            format!("--operator={}", self.operator_url),
            format!("--roots={LINK_FOLDER}/ca.crt"),
            format!("--token-file={LINK_FOLDER}/token"),
            format!("--audit-key-file={AUDIT_FOLDER}/audit-key"),
        ];
        let mut mounts = vec![
            json!({"name": LINK_VOLUME, "mountPath": LINK_FOLDER, "readOnly": true}),
            json!({"name": AUDIT_VOLUME, "mountPath": AUDIT_FOLDER}),
        ];
        if self.spec.tls.is_some() {
            args.push(format!("--tls-dir={TLS_FOLDER}"));
            mounts.push(json!({"name": TLS_VOLUME, "mountPath": TLS_FOLDER, "readOnly": true}));
        }
        args.extend(self.settings.logs_access(&self.spec).then(|| "--access-log".to_owned()));
        args.extend((!super::has_memory_budget(&self.spec)).then(|| "--memory-limit=0".to_owned()));
        let probe = |path: &str, period: u32, failures: u32| {
            json!({
                "httpGet": {"path": path, "port": ADMIN_PORT},
                "periodSeconds": period,
                "timeoutSeconds": 3,
                "failureThreshold": failures,
            })
        };
        let mut security = restricted_security_context();
        security["runAsNonRoot"] = json!(true);
        // The user is set only if the pod would run as root, since a platform may assign one itself.
        if pod_spec["securityContext"]["runAsUser"] == 0 {
            security["runAsUser"] = json!(NONROOT_UID);
        }
        json!({
            "name": SIDECAR,
            "image": self.settings.image,
            "imagePullPolicy": self.settings.pull_policy,
            "restartPolicy": "Always",
            "args": args,
            "ports": [{"name": "wicket", "containerPort": PROXY_PORT}, {"name": "wicket-admin", "containerPort": ADMIN_PORT}],
            "startupProbe": probe("/live", 1, 120),
            "livenessProbe": probe("/live", 20, 6),
            "readinessProbe": probe("/ready", 2, 5),
            "securityContext": security,
            "volumeMounts": mounts,
            "terminationMessagePolicy": "FallbackToLogsOnError",
        })
    }

    fn capture_container(&self) -> Value {
        let ports: Vec<String> = self.spec.ports().iter().map(u16::to_string).collect();
        let mut security = restricted_security_context();
        // Container runtimes grant an added capability only to root.
        json_patch::merge(
            &mut security,
            &json!({"runAsUser": 0, "runAsNonRoot": false, "capabilities": {"add": ["NET_ADMIN"]}}),
        );
        json!({
            "name": CAPTURE,
            "image": self.settings.image,
            "imagePullPolicy": self.settings.pull_policy,
            "args": ["capture", format!("--ports={}", ports.join(",")), format!("--to={PROXY_PORT}")],
            "securityContext": security,
            "terminationMessagePolicy": "FallbackToLogsOnError",
        })
    }

    pub(super) fn volumes(&self) -> Vec<Value> {
        let token = json!({"serviceAccountToken": {"audience": AUDIENCE, "path": "token", "expirationSeconds": 3600}});
        let mut volumes = vec![
            json!({"name": LINK_VOLUME, "projected": {"sources": [token, {"configMap": {"name": ROOTS_CONFIG_MAP}}]}}),
            json!({"name": AUDIT_VOLUME, "emptyDir": {"medium": "Memory", "sizeLimit": "1Mi"}}),
        ];
        volumes.extend(
            self.spec.tls.iter().map(|tls| json!({"name": TLS_VOLUME, "secret": {"secretName": tls.secret_name}})),
        );
        volumes
    }
}

fn restricted_security_context() -> Value {
    json!({
        "allowPrivilegeEscalation": false,
        "readOnlyRootFilesystem": true,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    })
}

//! Judges the final pod. Other admission steps may change the injected containers, unless that weakens the guard.

use std::path::{Component, Path};

use serde_json::{Value, json};
use wicket_crds::Capture;

use super::containers::AUDIT_FOLDER;
use super::json::{entries_of, find_named, is_superset};
use super::moved::PROBES_VARIABLE;
use super::{CAPTURE, Injection, REDIRECTED_LABEL, is_guarded, is_injected, own_containers};
use crate::{Error, Reason};

/// The sidecar's variables that change neither whom it believes nor where it listens.
const HARMLESS_VARIABLES: [&str; 7] = [
    PROBES_VARIABLE,
    "WICKET_ACCESS_LOG",
    "WICKET_HEADER_TIMEOUT",
    "WICKET_LOG",
    "WICKET_MAX_CONNECTIONS",
    "WICKET_MEMORY_LIMIT",
    "WICKET_THREADS",
];
/// Where the program is, and its CA, token, certificate and audit key.
const PROTECTED_PATHS: [&str; 3] = ["/wicket-sidecar", "/etc/wicket", AUDIT_FOLDER];

impl Injection<'_> {
    pub fn verify(&self, pod: &Value) -> Result<(), Error> {
        self.check_injectable(&pod["spec"])?;
        self.check_unweakened(pod).map_err(|problem| {
            Reason::Conflict.because(format!(
                "{problem}: another webhook has changed the pod, or Wicket's did not run. Exempt Wicket's containers from that webhook or policy"
            ))
        })
    }

    fn check_unweakened(&self, pod: &Value) -> Result<(), String> {
        let spec = &pod["spec"];
        if self.spec.capture == Capture::Ports && !pod["metadata"]["labels"][REDIRECTED_LABEL].is_null() {
            return Err(format!("the label {REDIRECTED_LABEL} is not for capture: Ports"));
        }
        for wanted in self.containers(spec) {
            let name = wanted["name"].as_str().unwrap_or_default();
            let found = find_named(&spec["initContainers"], name).ok_or_else(|| format!("{name} is missing"))?;
            if let Some(field) = weakened_field(found, &wanted) {
                return Err(format!("{name} has another {field}"));
            }
            if self.guarded_ports(found).next().is_some() {
                return Err(format!("{name} has one of the application's ports in its ports"));
            }
        }
        for wanted in self.volumes() {
            let name = wanted["name"].as_str().unwrap_or_default();
            if !find_named(&spec["volumes"], name).is_some_and(|found| is_same_volume(found, &wanted)) {
                return Err(format!("{name} in volumes has another source"));
            }
        }
        self.check_capture_holds(spec)
    }

    fn check_capture_holds(&self, spec: &Value) -> Result<(), String> {
        let name = |container: &Value| container["name"].as_str().unwrap_or_default().to_owned();
        match self.spec.capture {
            Capture::Redirect => entries_of(&spec["initContainers"])
                .take_while(|container| container["name"] != CAPTURE)
                .find(|container| !is_injected(container) && self.guarded_ports(container).next().is_some())
                .map_or(Ok(()), |early| Err(format!("{} comes before {CAPTURE} in initContainers", name(early)))),
            Capture::Ports => own_containers(spec)
                .find(|container| self.guarded_ports(container).any(|port| port["name"].is_string()))
                .map_or(Ok(()), |found| Err(format!("{} names a guarded port in its ports", name(found)))),
        }
    }

    fn guarded_ports<'a>(&self, container: &'a Value) -> impl Iterator<Item = &'a Value> {
        let guarded = self.spec.ports();
        entries_of(&container["ports"]).filter(move |port| is_guarded(port, &guarded))
    }
}

fn weakened_field(found: &Value, wanted: &Value) -> Option<String> {
    if let Some(field) = ["command", "args", "restartPolicy"].into_iter().find(|field| found[field] != wanted[field]) {
        return Some(field.to_owned());
    }
    let variables = entries_of(&found["env"]).filter_map(|variable| variable["name"].as_str());
    if let Some(name) =
        variables.filter(|name| name.starts_with("WICKET_")).find(|name| !HARMLESS_VARIABLES.contains(name))
    {
        return Some(format!("env, {name}"));
    }
    // What it would set cannot be seen here.
    let may_set_variables = |source: &Value| {
        let prefix = source["prefix"].as_str().unwrap_or_default();
        "WICKET_".starts_with(prefix) || prefix.starts_with("WICKET_")
    };
    let checks = [
        ("image", is_same_image(&found["image"], &wanted["image"])),
        ("envFrom", !entries_of(&found["envFrom"]).any(may_set_variables)),
        ("volumeMounts", has_same_mounts(&found["volumeMounts"], &wanted["volumeMounts"])),
        ("ports", wanted["ports"].is_null() || is_superset(&found["ports"], &wanted["ports"])),
        ("hostPort", entries_of(&found["ports"]).all(|port| port["hostPort"].as_u64().unwrap_or(0) == 0)),
    ];
    let field = checks.into_iter().find(|(_, holds)| !holds).map(|(field, _)| field.to_owned());
    field.or_else(|| {
        let field = weakened_security(&found["securityContext"], &wanted["securityContext"])?;
        Some(format!("securityContext.{field}"))
    })
}

/// The user, the SELinux options and the like are the platform's to choose.
fn weakened_security(found: &Value, wanted: &Value) -> Option<&'static str> {
    let (is_root, capabilities) = (wanted["runAsUser"] == 0, &found["capabilities"]);
    let adds_the_same = entries_of(&capabilities["add"]).eq(entries_of(&wanted["capabilities"]["add"]));
    let checks = [
        ("privileged", found["privileged"] != true),
        ("allowPrivilegeEscalation", found["allowPrivilegeEscalation"] == false),
        ("readOnlyRootFilesystem", found["readOnlyRootFilesystem"] == true),
        ("capabilities", adds_the_same && entries_of(&capabilities["drop"]).any(|name| name == "ALL")),
        ("seccompProfile", found["seccompProfile"]["type"] != "Unconfined"),
        ("appArmorProfile", found["appArmorProfile"]["type"] != "Unconfined"),
        ("procMount", found["procMount"] != "Unmasked"),
        // Capture gets its capability only as root.
        ("runAsUser", (found["runAsUser"] == 0) == is_root),
        ("runAsNonRoot", found["runAsNonRoot"] == !is_root),
    ];
    checks.into_iter().find(|(_, holds)| !holds).map(|(field, _)| field)
}

/// A mirror may change the registry and the path, and a policy may pin a tag to its digest.
fn is_same_image(found: &Value, wanted: &Value) -> bool {
    let [(name, tag, digest), (wanted_name, wanted_tag, wanted_digest)] = [found, wanted].map(|image| {
        let last_segment = image.as_str().unwrap_or_default().rsplit('/').next().unwrap_or_default();
        let (name, digest) = last_segment.split_once('@').unwrap_or((last_segment, ""));
        let (name, tag) = name.split_once(':').unwrap_or((name, "latest"));
        (name, tag, digest)
    });
    let is_same_version = match wanted_digest {
        "" => tag == wanted_tag || (tag == "latest" && !digest.is_empty()),
        _ => digest == wanted_digest,
    };
    name == wanted_name && is_same_version
}

fn has_same_mounts(found: &Value, wanted: &Value) -> bool {
    let is_as_injected = |mount: &Value, injected: &Value| {
        is_superset(mount, injected) && mount["subPath"].is_null() && mount["subPathExpr"].is_null()
    };
    let covers_protected_path = |mount: &Value| {
        let path = Path::new("/").join(mount["mountPath"].as_str().unwrap_or_default());
        path.components().any(|part| part == Component::ParentDir)
            || PROTECTED_PATHS.iter().any(|protected| path.starts_with(protected) || path == Path::new("/"))
    };
    entries_of(wanted).all(|injected| entries_of(found).any(|mount| is_as_injected(mount, injected)))
        && entries_of(found)
            .filter(|mount| covers_protected_path(mount))
            .all(|mount| entries_of(wanted).any(|injected| is_as_injected(mount, injected)))
}

/// Another source or list of items could put another CA or token in the place of ours. Sizes and lifetimes may change.
fn is_same_volume(found: &Value, wanted: &Value) -> bool {
    let origin = |volume: &Value| {
        let sources: Vec<Value> = entries_of(&volume["projected"]["sources"])
            .map(|source| {
                let mut source = source.clone();
                if let Some(Value::Object(token)) = source.get_mut("serviceAccountToken") {
                    token.remove("expirationSeconds");
                }
                source
            })
            .collect();
        json!([sources, volume["secret"]["secretName"], volume["secret"]["items"], volume["emptyDir"].is_object()])
    };
    origin(found) == origin(wanted)
}

use super::json::find_named;
use super::*;

fn settings() -> SidecarSettings {
    SidecarSettings { image: "example.com/wicket-sidecar:1".into(), pull_policy: "Never".into(), ..Default::default() }
}

fn injection<'a>(settings: &'a SidecarSettings, capture: &str) -> Injection<'a> {
    let spec =
        crate::convert::via_json(&json!({"urls": ["https://chat.example.com"], "port": 3000, "capture": capture}));
    Injection { gate: "chat/chat".parse().unwrap(), spec, settings, operator_url: "https://operator".into() }
}

fn pod() -> Value {
    json!({
        "metadata": {"generateName": "chat-"},
        "spec": {
            "fieldOfTheFuture": {"kept": true},
            "initContainers": [{"name": "logs", "restartPolicy": "Always"}],
            "containers": [{
                "name": "app",
                "ports": [{"name": "http", "containerPort": 3000}, {"name": "metrics", "containerPort": 9100}],
                "readinessProbe": {"httpGet": {"path": "/ok?$(X)", "port": "http", "httpHeaders": [{"name": "Host", "value": "h"}]}},
                "livenessProbe": {"tcpSocket": {"port": 3000}, "timeoutSeconds": 4},
                "startupProbe": {"httpGet": {"port": "metrics"}},
            }],
        },
    })
}

fn injected(injection: &Injection, mut pod: Value) -> Value {
    injection.apply(&mut pod, &NamespaceLimits::default()).unwrap();
    pod
}

fn followed(injection: &Injection, mut pod: Value) -> Value {
    injection.follow_changes(&mut pod, &NamespaceLimits::default()).unwrap();
    pod
}

fn relayed(pod: &Value) -> Value {
    json!(MovedToSidecar::from_pod(&pod["spec"]).probes)
}

#[test]
fn relays_probes_of_guarded_ports_and_keeps_the_rest_of_the_pod() {
    let pod = injected(&injection(&settings(), "Redirect"), pod());
    let names: Vec<_> = entries_of(&pod["spec"]["initContainers"]).map(|container| &container["name"]).collect();
    assert_eq!(names, [CAPTURE, SIDECAR, "logs"]);
    assert_eq!(pod["spec"]["initContainers"][2]["restartPolicy"], "Always");
    assert_eq!(pod["spec"]["fieldOfTheFuture"]["kept"], true);
    let app = &pod["spec"]["containers"][0];
    assert_eq!(
        app["livenessProbe"],
        json!({"httpGet": {"path": "/probe/app/liveness", "port": 4181, "scheme": "HTTP"}, "timeoutSeconds": 4})
    );
    assert_eq!(app["startupProbe"]["httpGet"]["port"], "metrics");
    assert_eq!(
        relayed(&pod)[1]["target"],
        json!({"type": "http", "path": "/ok?$(X)", "tls": false, "headers": [["Host", "h"]]})
    );
}

#[test]
fn a_second_pass_changes_nothing_but_takes_in_a_container_added_since() {
    for capture in ["Redirect", "Ports"] {
        let settings = settings();
        let injection = injection(&settings, capture);
        let mut once = injected(&injection, pod());
        once["spec"]["initContainers"][0]["terminationMessagePath"] = json!("/dev/termination-log");
        assert_eq!(followed(&injection, once.clone()), once);

        list_mut(&mut once["spec"], "containers")
            .push(json!({"name": "late", "readinessProbe": {"grpc": {"port": 3000}}}));
        let twice = followed(&injection, once);
        assert_eq!(relayed(&twice).as_array().unwrap().len(), 3);
        assert_eq!(injection.verify(&twice), Ok(()));
    }
}

#[test]
fn ports_mode_moves_the_name_and_needs_no_privilege() {
    let pod = injected(&injection(&settings(), "Ports"), pod());
    assert_eq!(pod["spec"]["containers"][0]["ports"][0], json!({"containerPort": 3000}));
    assert_eq!(pod["spec"]["initContainers"][0]["ports"][2], json!({"name": "http", "containerPort": 4180}));
    assert!(!pod.to_string().contains("NET_ADMIN"));
}

#[test]
fn only_a_redirected_pod_is_labelled_as_one() {
    let settings = settings();
    let (redirect, ports) = (injection(&settings, "Redirect"), injection(&settings, "Ports"));
    let labels = injected(&redirect, pod())["metadata"]["labels"].take();
    assert_eq!(labels, json!({REDIRECTED_LABEL: "true"}));

    let mut copied = injected(&ports, pod());
    copied["metadata"]["labels"] = labels;
    assert!(ports.verify(&copied).unwrap_err().message.contains(REDIRECTED_LABEL));
    assert_eq!(injected(&ports, copied)["metadata"]["labels"], json!({}));
}

#[test]
fn neither_the_marker_nor_a_look_alike_passes_for_the_sidecar() {
    let settings = settings();
    let injection = injection(&settings, "Redirect");
    let real = injected(&injection, pod());
    let mut marked = pod();
    marked["metadata"] = real["metadata"].clone();
    assert!(injection.verify(&marked).unwrap_err().message.contains("is missing"));

    for (field, value) in [("command", json!(["sleep"])), ("image", json!("busybox")), ("restartPolicy", json!(null))] {
        let mut tampered = real.clone();
        tampered["spec"]["initContainers"][1][field] = value;
        assert!(injection.verify(&tampered).unwrap_err().message.contains(field));
        assert_eq!(injected(&injection, tampered), real);
    }
    let mut mirrored = real;
    mirrored["spec"]["initContainers"][1]["image"] = json!("mirror.example.com/cache/wicket-sidecar:1");
    assert_eq!(injection.verify(&mirrored), Ok(()));
    assert!(!injected(&injection, mirrored).to_string().contains("mirror"), "a pod's author chooses no registry");
}

#[test]
fn a_gate_can_turn_the_memory_budget_off_for_its_new_pods() {
    let settings = settings();
    let (with, mut without) = (injection(&settings, "Redirect"), injection(&settings, "Redirect"));
    without.spec.sidecar = Some(wicket_crds::Sidecar { memory_budget: Some(false), ..Default::default() });
    let turns_it_off = |injection| injected(injection, pod()).to_string().contains("--memory-limit=0");
    assert_eq!([turns_it_off(&with), turns_it_off(&without)], [false, true]);
    assert_ne!(settings.fingerprint(&with.spec), settings.fingerprint(&without.spec));
}

/// The pod after `patch` on its sidecar, and a second call of the webhook.
fn reinvoked(injection: &Injection, patch: &Value) -> Value {
    let mut pod = injected(injection, pod());
    let sidecar = find_named_mut(&mut pod["spec"]["initContainers"], SIDECAR).unwrap();
    for (field, value) in patch.as_object().unwrap() {
        match (&mut sidecar[field], value) {
            (Value::Array(list), Value::Array(more)) => list.extend(more.clone()),
            (old, new) => json_patch::merge(old, new),
        }
    }
    assert_eq!(followed(injection, pod.clone()), pod, "{patch}");
    pod
}

#[test]
fn another_steps_change_is_kept_unless_it_weakens_the_guard() {
    let settings = settings();
    let injection = injection(&settings, "Redirect");
    for harmless in [
        json!({"image": "mirror.example.com:5000/a/wicket-sidecar@sha256:0a", "imagePullPolicy": "Always"}),
        json!({"image": "wicket-sidecar:1@sha256:0a", "resources": {"limits": {"cpu": "1"}}}),
        json!({"readinessProbe": {"httpGet": {"path": "/app-health/wicket-sidecar/readyz", "port": 15020}}}),
        json!({"env": [{"name": "AWS_REGION", "value": "a"}, {"name": "WICKET_LOG", "value": "warn"}]}),
        json!({"envFrom": [{"prefix": "OTEL_"}], "volumeMounts": [{"name": "ca", "mountPath": "/etc/ssl"}]}),
        json!({"securityContext": {"runAsUser": 1000680000, "seLinuxOptions": {"level": "s0"}}}),
    ] {
        assert_eq!(injection.verify(&reinvoked(&injection, &harmless)), Ok(()), "{harmless}");
    }
    for (weakening, field) in [
        (json!({"image": "wicket-sidecar:0"}), "image"),
        (json!({"image": "wicket-sidecar"}), "image"),
        (json!({"args": ["--forward-auth"]}), "args"),
        (json!({"env": [{"name": "WICKET_LISTEN", "value": "[::]:1"}]}), "env, WICKET_LISTEN"),
        (json!({"envFrom": [{"configMapRef": {"name": "a"}}]}), "envFrom"),
        (json!({"volumeMounts": [{"name": "a", "mountPath": "/etc//wicket/link/ca.crt"}]}), "volumeMounts"),
        (json!({"volumeMounts": [{"name": "a", "mountPath": "/tmp/../wicket-sidecar"}]}), "volumeMounts"),
        (json!({"ports": [{"name": "web", "containerPort": 3000}]}), "ports"),
        (json!({"ports": [{"containerPort": 4181, "hostPort": 4181}]}), "hostPort"),
        (json!({"volumeMounts": [{"name": "a", "mountPath": "/var/run/wicket/audit-key"}]}), "volumeMounts"),
        (json!({"securityContext": {"appArmorProfile": {"type": "Unconfined"}}}), "securityContext.appArmorProfile"),
        (json!({"securityContext": {"privileged": true}}), "securityContext.privileged"),
        (json!({"securityContext": {"runAsUser": 0}}), "securityContext.runAsUser"),
        (json!({"securityContext": {"capabilities": {"add": ["NET_ADMIN"]}}}), "securityContext.capabilities"),
    ] {
        let refusal = injection.verify(&reinvoked(&injection, &weakening)).unwrap_err().message;
        assert!(refusal.starts_with(SIDECAR) && refusal.contains(field), "{weakening}: {refusal}");
    }
}

#[test]
fn a_volume_may_get_other_limits_but_no_other_source() {
    let settings = settings();
    let injection = injection(&settings, "Redirect");
    let mut pod = injected(&injection, pod());
    pod["spec"]["volumes"][0]["projected"]["sources"][0]["serviceAccountToken"]["expirationSeconds"] = json!(600);
    pod["spec"]["volumes"][1]["emptyDir"]["sizeLimit"] = json!("100Mi");
    assert_eq!(injection.verify(&pod), Ok(()));
    list_mut(&mut pod["spec"]["volumes"][0]["projected"], "sources").push(json!({"configMap": {"name": "other-ca"}}));
    assert!(injection.verify(&pod).unwrap_err().message.starts_with("wicket-link in volumes"));
}

#[test]
fn a_readiness_probe_of_another_port_stays_and_is_known_to_the_sidecar() {
    let mut pod = pod();
    let probe = json!({"httpGet": {"path": "/ready", "port": "metrics"}});
    pod["spec"]["containers"][0]["readinessProbe"] = probe.clone();
    let pod = injected(&injection(&settings(), "Redirect"), pod);
    assert_eq!(pod["spec"]["containers"][0]["readinessProbe"], probe);
    assert_eq!((&relayed(&pod)[1]["name"], &relayed(&pod)[1]["port"]), (&json!("app/readiness"), &json!(9100)));
}

#[test]
fn an_injected_pod_says_enough_of_its_gate_to_be_verified_without_it() {
    let settings = settings();
    assert_eq!(injected_spec(&pod()), None);
    for capture in ["Redirect", "Ports"] {
        let mut original = injection(&settings, capture);
        let more = json!({"tls": {"secretName": "tls"}, "routes": [{"path": "/a", "port": 81}], "sidecar": {"accessLog": true}});
        let mut spec = json!(original.spec);
        json_patch::merge(&mut spec, &more);
        original.spec = crate::convert::via_json(&spec);
        let pod = injected(&original, pod());
        assert_eq!(Injection { spec: injected_spec(&pod).unwrap(), ..original }.verify(&pod), Ok(()));
    }
}

#[test]
fn a_user_or_limits_that_a_later_step_gives_the_pod_are_followed() {
    let settings = settings();
    let injection = injection(&settings, "Ports");
    let limits = NamespaceLimits { quotas: vec![json!({"hard": {"limits.cpu": "9"}})], ranges: Vec::new() };
    let mut pod = pod();
    pod["spec"]["initContainers"] = json!([]);
    injection.apply(&mut pod, &limits).unwrap();
    pod["spec"]["securityContext"] = json!({"runAsUser": 0});
    pod["spec"]["containers"][0]["resources"] = json!({"limits": {"cpu": "1"}});
    injection.follow_changes(&mut pod, &limits).unwrap();
    let sidecar = find_named(&pod["spec"]["initContainers"], SIDECAR).unwrap();
    assert_eq!(sidecar["securityContext"]["runAsUser"], 65532);
    assert_eq!(sidecar["resources"]["limits"]["cpu"], "200m");
}

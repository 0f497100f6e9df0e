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
    injection.apply(&mut pod).unwrap();
    pod
}

fn relayed(pod: &Value) -> Value {
    json!(MovedToSidecar::from_sidecar(find_named(&pod["spec"]["initContainers"], SIDECAR).unwrap()).probes)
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
        assert_eq!(injected(&injection, once.clone()), once);

        list_mut(&mut once["spec"], "containers")
            .push(json!({"name": "late", "readinessProbe": {"grpc": {"port": 3000}}}));
        let twice = injected(&injection, once);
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

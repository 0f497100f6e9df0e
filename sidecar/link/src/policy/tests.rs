use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::{CommunityRole, Grant, Identity, Scopes};

fn policy() -> Policy {
    let routes = json!([
        {"path": "/hooks/*/incoming", "methods": ["POST"], "auth": ["WebhookToken"]},
        {"path": "/api/**", "methods": ["GET"], "scopes": ["read"]},
        {"path": "/public/admin", "roles": ["owner"]},
        {"path": "/admin/**", "roles": ["owner", "admin"]},
        {"path": "/root", "installationRoles": ["owner"]},
        {"path": "/sre", "groups": ["sre"], "auth": ["Session"]},
        {"path": "/bob", "members": ["bob"]},
        {"path": "/public/**", "public": true},
    ]);
    Policy::new(&serde_json::from_value(json!({"routes": routes})).unwrap()).unwrap()
}

fn alice(kind: CredentialKind) -> Grant {
    let (id, name) = ("1".to_owned(), "alice".to_owned());
    Grant {
        credential: "c".into(),
        kind,
        member: Identity { id, name, display_name: None, email: None, role: Role::Member, groups: vec!["sre".into()] },
        community: None,
        scopes: if kind == CredentialKind::Session { Scopes::All } else { Scopes::Only(Vec::new()) },
        webhook_path: Some("/hooks/1/incoming".into()),
        expires_at: None,
        refresh_at: 0,
        headers: Vec::new(),
    }
}

fn decide(method: &str, path: &str, grant: Option<&Grant>) -> Result<bool, Denial> {
    policy().select(method, path).unwrap().decide(grant.map(Grant::claims)).map(Allowed::is_identified)
}

#[test]
fn checks_kind_scope_role_group_and_member() {
    let (session, token) = (alice(CredentialKind::Session), alice(CredentialKind::Token));
    assert_eq!(decide("GET", "/api/a", Some(&session)), Ok(true));
    assert_eq!(decide("GET", "/api/a", Some(&token)), Err(Denial::Scope("read".into())));
    assert_eq!(decide("HEAD", "/api/a", Some(&token)), Err(Denial::Scope("read".into())));
    assert_eq!(decide("get", "/api/a", Some(&token)), Err(Denial::Scope("read".into())));
    assert_eq!(decide("POST", "/api/a", Some(&token)), Ok(true));
    assert_eq!(decide("GET", "/admin", Some(&session)), Err(Denial::Role(Role::Member)));
    assert_eq!(decide("GET", "/sre", Some(&alice(CredentialKind::AccessToken))), Ok(true));
    assert_eq!(decide("GET", "/sre", Some(&token)), Err(Denial::Kind(CredentialKind::Token)));
    assert_eq!(decide("GET", "/bob", Some(&session)), Err(Denial::Member));
    assert_eq!(decide("GET", "/other", None), Err(Denial::Anonymous));
}

#[test]
fn roles_mean_the_community_role_where_there_is_one() {
    let community = Some(CommunityRole { id: "2".into(), name: "acme".into(), role: Role::Owner });
    let owner = Grant { community, ..alice(CredentialKind::Session) };
    assert_eq!(decide("GET", "/admin", Some(&owner)), Ok(true));
    assert_eq!(decide("GET", "/root", Some(&owner)), Err(Denial::InstallationRole(Role::Member)));
}

#[test]
fn access_applies_beside_every_route_that_is_not_public() {
    let session = alice(CredentialKind::Session);
    let decide = |access: &serde_json::Value, path: &str| {
        let routes = json!([{"path": "/public/**", "public": true}, {"path": "/bob", "members": ["bob"]}]);
        let policy =
            Policy::new(&serde_json::from_value(json!({"access": access, "routes": routes})).unwrap()).unwrap();
        policy.select("GET", path).unwrap().decide(Some(session.claims())).map(Allowed::is_identified)
    };
    let met =
        json!({"groups": ["sales", "sre"], "roles": ["member"], "installationRoles": ["member"], "members": ["alice"]});
    assert_eq!(decide(&met, "/other"), Ok(true));
    assert_eq!(decide(&met, "/public/a"), Ok(true));
    assert_eq!(decide(&met, "/bob"), Err(Denial::Member));
    for (list, other, denial) in [
        ("groups", "sales", Denial::Group),
        ("roles", "owner", Denial::Role(Role::Member)),
        ("installationRoles", "admin", Denial::InstallationRole(Role::Member)),
        ("members", "bob", Denial::Member),
    ] {
        for entries in [json!([other]), json!([])] {
            let mut unmet = met.clone();
            unmet[list] = entries;
            assert_eq!(decide(&unmet, "/public/a"), Ok(false), "{unmet}");
            for path in ["/other", "/public/../other", "/public/./a"] {
                assert_eq!(decide(&unmet, path), Err(denial.clone()), "{unmet} {path}");
            }
        }
    }
}

#[test]
fn a_webhook_token_opens_only_its_own_path() {
    let hook = alice(CredentialKind::WebhookToken);
    assert_eq!(decide("POST", "/hooks/1/incoming", Some(&hook)), Ok(true));
    assert_eq!(decide("POST", "/hooks/2/incoming", Some(&hook)), Err(Denial::WebhookPath));
    assert_eq!(decide("GET", "/other", Some(&hook)), Err(Denial::Kind(CredentialKind::WebhookToken)));
    assert_eq!(decide("GET", "/public/a", Some(&hook)), Ok(false));
}

#[test]
fn a_path_that_might_leave_a_public_route_is_not_public() {
    for path in ["/public/a", "/public/a%20b", "/public/.well-known", "/public/a%2Fb", "/public/100%25"] {
        assert_eq!(decide("GET", path, None), Ok(false), "{path}");
    }
    for path in [
        "/public/../private",
        "/public/%2e%2e/private",
        "/public/%252e%252e/private",
        "/public/..%2Fprivate",
        "/public/..;/private",
        "/public/..\\private",
        "/public/../public/a",
        "/public/ADMIN",
        "/public/admin/",
        "/public//admin;x",
        "//public/a",
        "/publicity",
    ] {
        assert_eq!(decide("GET", path, None), Err(Denial::Anonymous), "{path}");
    }
}

#[test]
fn what_a_url_parser_takes_for_a_host_hides_no_guarded_path() {
    let routes = json!([{"path": "/admin/**"}, {"path": "/**", "public": true}]);
    let policy = Policy::new(&serde_json::from_value(json!({"routes": routes})).unwrap()).unwrap();
    let is_public = |path| policy.select("GET", path).unwrap().is_public();
    for path in ["//x/admin", "///x/admin", "/////x/admin/a", "/\\x/admin", "/\\/x/admin", "//\\x\\admin"] {
        assert!(!is_public(path), "{path}");
    }
    assert!(is_public("/x/admin") && is_public("///x/y/admin"));
}

#[test]
fn refuses_malformed_paths() {
    for (path, error) in [("/%zz", PathError::BadEscape), ("/a%00", PathError::BadEscape), ("*", PathError::Relative)] {
        assert_eq!(policy().select("GET", path).unwrap_err(), error);
    }
    assert_eq!(policy().select("GET", &"/a".repeat(5000)).unwrap_err(), PathError::TooLong);
}

/// One step of an application's path handling, written apart from the rewrites under test.
fn application_step(path: &str, step: u8) -> String {
    match step {
        0 => percent_decode_str(path).decode_utf8_lossy().into_owned(),
        1 => path.replace('\\', "/"),
        2 => path.split('/').map(|segment| segment.split(';').next().unwrap()).collect::<Vec<_>>().join("/"),
        3 => path.to_ascii_lowercase(),
        _ => {
            let mut kept = Vec::new();
            for segment in path.split('/').filter(|segment| !matches!(*segment, "" | ".")) {
                if segment == ".." { kept.truncate(kept.len().saturating_sub(1)) } else { kept.push(segment) }
            }
            format!("/{}", kept.join("/"))
        }
    }
}

fn spelling() -> impl Strategy<Value = String> {
    let separator = prop::sample::select(&["/", "/", "/", "/", "//", "%2F", "\\", "%5c", "%252f", ";x/"]);
    let segment =
        prop::sample::select(&["public", "public", "admin", "ADMIN", "%61dmin", "a", "..", ".", "%2e%2E", "..;", ""]);
    (segment.clone(), prop::collection::vec((separator, segment), 0..4)).prop_map(|(first, rest)| {
        rest.iter().fold(format!("/{first}"), |path, (separator, segment)| format!("{path}{separator}{segment}"))
    })
}

proptest! {
    #![proptest_config(crate::seeded(4000))]

    #[test]
    fn no_spelling_gets_a_weaker_rule_than_the_path_it_resolves_to(
        path in spelling(),
        steps in prop::collection::vec(0..5u8, 0..6),
    ) {
        let policy = policy();
        let resolved = steps.iter().fold(path.clone(), |path, step| application_step(&path, *step));
        let served_under = policy.first_match("GET", resolved.as_bytes(), &mut Vec::new());
        if let Ok(selection) = policy.select("GET", &path) {
            prop_assert!(selection.rules().any(|rule| rule.index == served_under.index), "{path} is {resolved}");
        }
    }

    #[test]
    fn a_plain_path_has_one_reading(path in "/[a./%;2eF\\\\?#]{0,8}") {
        let readings = path::readings(path.as_bytes());
        prop_assert!(!path::is_plain(path.as_bytes()) || readings == Ok(vec![path.into_bytes()]));
    }

    #[test]
    fn no_reading_of_any_text_escapes_the_rules(path in r"(/public|/admin|/|/|\.|\.\.|%2[eEfF5]|%5c|%3[bf]|%|\\|;|#|\PC){0,9}") {
        if let Ok(readings) = path::readings(path.as_bytes()) {
            let is_under_public = |reading: &Vec<u8>| reading == b"/public" || reading.starts_with(b"/public/");
            prop_assert!(readings.iter().all(|reading| reading.starts_with(b"/")));
            prop_assert!(decide("GET", &path, None).is_err() || readings.iter().all(is_under_public));
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn a_request_passes_only_from_inside_every_list_of_networks_that_applies(
        [of_gate, of_route] in prop::array::uniform2(prop::option::of(prop::sample::subsequence(
            &["10.0.0.0/8", "10.1.0.0/16", "2001:db8::/32"][..], 0..=2,
        ))),
        client in prop::option::of(prop::sample::select(&["10.1.2.3", "::ffff:10.2.0.1", "192.0.2.1", "2001:db8::1"][..])),
        (public, is_signed_in) in any::<(bool, bool)>(),
        path in "/(a|A|x/\\.\\./a|%61)",
    ) {
        let is_inside = |networks: &Option<Vec<&str>>| {
            let holding: &[&str] = match client {
                Some("10.1.2.3") => &["10.0.0.0/8", "10.1.0.0/16"],
                Some("::ffff:10.2.0.1") => &["10.0.0.0/8"],
                Some("2001:db8::1") => &["2001:db8::/32"],
                _ => &[],
            };
            networks.as_ref().is_none_or(|networks| networks.iter().any(|network| holding.contains(network)))
        };
        let route = json!({"path": "/a", "public": public, "networks": of_route});
        let rules = serde_json::from_value(json!({"access": {"networks": of_gate}, "routes": [route]})).unwrap();
        let (policy, grant) = (Policy::new(&rules).unwrap(), alice(CredentialKind::Session));
        let selection = policy.select("GET", &path).unwrap().with_client(client.map(|text| text.parse().unwrap()));
        let decision = selection.decide(is_signed_in.then(|| grant.claims())).ok().map(Allowed::is_identified);
        let is_identified = is_signed_in && is_inside(&of_gate);
        let passes = is_inside(&of_route) && (is_identified || (public && path == "/a"));
        prop_assert_eq!(decision, passes.then_some(is_identified));
    }
}

#[test]
fn says_which_roles_or_groups_are_missing_and_names_no_member() {
    let (policy, grant) = (
        policy(),
        Grant {
            member: Identity { groups: vec![], ..alice(CredentialKind::Session).member },
            ..alice(CredentialKind::Session)
        },
    );
    let missing = |path| policy.select("GET", path).unwrap().missing(grant.claims()).map(|names| names.join(" "));
    assert_eq!(["/admin", "/root", "/sre"].map(missing).map(Option::unwrap), ["owner admin", "owner", "sre"]);
    assert_eq!(["/bob", "/other"].map(missing), [None, None]);
}

#[test]
fn under_a_urls_path_a_route_that_is_written_without_it_still_restricts_and_never_opens() {
    let routes = json!([
        {"path": "/admin/**", "roles": ["owner"]},
        {"path": "/static/**", "public": true},
        {"path": "/wiki/open/**", "public": true},
        {"path": "/**"},
    ]);
    let rules = serde_json::from_value(json!({"urls": ["https://a.example/wiki"], "routes": routes})).unwrap();
    let (policy, grant) = (Policy::new(&rules).unwrap(), alice(CredentialKind::Session));
    let admits =
        |path, grant: Option<&Grant>| policy.select("GET", path).unwrap().decide(grant.map(Grant::claims)).is_ok();
    for path in ["/admin", "/wiki/admin/a", "//wiki/admin", "/%77iki/%61dmin", "/a/../wiki//admin"] {
        assert!(!admits(path, Some(&grant)), "{path}");
    }
    assert!(admits("/wikipedia/admin", Some(&grant)) && admits("/wiki/static/a", Some(&grant)));
    assert_eq!(["/static/a", "/wiki/open/a", "/wiki/static/a"].map(|path| admits(path, None)), [true, true, false]);
}

fn with_tools(tools: serde_json::Value) -> Policy {
    let routes = json!([{"path": "/mcp", "tools": tools}]);
    Policy::new(&serde_json::from_value(json!({"routes": routes})).unwrap()).unwrap()
}

#[test]
fn the_first_rule_that_matches_decides_on_a_tool() {
    let policy = with_tools(json!([
        {"names": ["delete_draft"]},
        {"names": ["delete_*"], "roles": ["owner"], "scopes": ["write"]},
        {"names": ["edit", "move"], "groups": ["sre"], "scopes": ["read", "write"]},
        {"names": ["pay"], "members": ["bob"]},
        {"names": ["shut"], "groups": []},
        {"names": ["get_*"]},
    ]));
    let (session, token) = (alice(CredentialKind::Session), alice(CredentialKind::Token));
    for path in ["/mcp", "/mcp/", "/MCP", "/a/../mcp"] {
        let selection = policy.select("POST", path).unwrap();
        for (name, grant, expected) in [
            ("delete_draft", Some(&token), Ok(())),
            ("delete_all", Some(&token), Err(ToolDenial::Role(Role::Member))),
            ("move", Some(&session), Ok(())),
            ("move", Some(&token), Err(ToolDenial::Scopes(vec!["read".into(), "write".into()]))),
            ("pay", Some(&session), Err(ToolDenial::Member)),
            ("shut", Some(&session), Err(ToolDenial::Group)),
            ("GET_a", Some(&session), Err(ToolDenial::Unlisted)),
            ("get_a", None, Ok(())),
            ("move", None, Err(ToolDenial::Anonymous)),
        ] {
            assert_eq!(selection.decide_tool(name, grant.map(Grant::claims)), expected, "{path} {name}");
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(4000))]

    #[test]
    fn no_spelling_of_a_name_calls_a_tool_that_is_kept_from_the_caller(
        rules in proptest::collection::vec(("[ks*]{1,3}", any::<bool>()), 0..4),
        spelling in "[kKsSſ\u{212a}]{1,3}",
    ) {
        let rule = |(name, is_open): &(String, bool)| json!({"names": [name], "roles": (!is_open).then_some(["owner"])});
        let policy = with_tools(rules.iter().map(rule).collect());
        let session = alice(CredentialKind::Session);
        let allows = |name: &str| policy.select("POST", "/mcp").unwrap().decide_tool(name, Some(session.claims())).is_ok();
        prop_assert!(!allows(&spelling) || allows(&spelling.to_uppercase().to_lowercase()));
    }
}

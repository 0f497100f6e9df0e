//! Converts a resource's spec to the authority's types, with the checks that a CRD cannot express.

use ipnet::IpNet;
use url::Url;
use wicket_authority::{
    AccessPolicy, DeclaredToken, IdentityClaim, MemberDeclaration, Membership, RequestedGroup, ResourceKind, Terms,
    TokenSource,
};
use wicket_crds::{
    AccessPolicySpec, AccessRequestSpec, CommunitySpec, EnrollmentRequestSpec, GateSpec, InviteSpec, MemberSpec,
    OAuthProviderSpec,
};
use wicket_link::{Access, Cors, GateKey, GateRules, GatewayTokenRules, RateLimit, Route, UpstreamTls};

use crate::convert::via_json;
use crate::error::FieldError;
use crate::{Error, Object, Policy, empty_lists, network_peers, urls, workload_entries};

/// The checks beyond the schema, which admission, `wicket check` and `wicket dev` share.
pub fn validate(object: &Object, policy: &Policy) -> Result<(), Error> {
    policy.check_placement(&object.key)?;
    let namespace = &object.key.namespace;
    let mut secrets: Vec<(String, String)> = Vec::new();
    let mut uses_secret =
        |field: &str, name: Option<&String>| secrets.extend(name.map(|name| (field.into(), name.clone())));
    match object.key.kind {
        ResourceKind::Gate => {
            let spec: GateSpec = object.spec()?;
            gate_rules(object, &spec, policy)?;
            check_static_token(object, &spec, policy)?;
        }
        ResourceKind::Community => drop(object.spec::<CommunitySpec>()?),
        ResourceKind::AccessPolicy => drop(access_policy(object)?),
        ResourceKind::AccessRequest => drop(requested_group(&object.spec()?)?),
        ResourceKind::Invite => uses_secret("secretName", object.spec::<InviteSpec>()?.secret_name.as_ref()),
        ResourceKind::Member => {
            let spec: MemberSpec = object.spec()?;
            member(object, &spec)?;
            uses_secret("passwordSecretRef", spec.password_secret_ref.as_ref().map(|secret| &secret.name));
            for (index, token) in spec.tokens.iter().enumerate() {
                uses_secret(&format!("tokens[{index}].secretName"), token.secret_name.as_ref());
            }
            for (index, entry) in spec.workloads.iter().enumerate() {
                let secret = entry.ca_bundle_ref.as_ref().map(|secret| &secret.name);
                uses_secret(&format!("workloads[{index}].caBundleRef"), secret);
            }
        }
        ResourceKind::OAuthProvider => {
            let spec: OAuthProviderSpec = object.spec()?;
            uses_secret("clientSecretRef", Some(&spec.client_secret_ref.name));
            uses_secret("caBundleRef", spec.ca_bundle_ref.as_ref().map(|secret| &secret.name));
        }
        ResourceKind::EnrollmentRequest => {
            let spec: EnrollmentRequestSpec = object.spec()?;
            enrollment_terms(object, &spec, policy)?;
            uses_secret("secretName", spec.secret_name.as_ref());
        }
    }
    secrets.iter().try_for_each(|(field, name)| policy.check_secret_name(namespace, name).map_err(in_field(field)))
}

/// Warnings about a spec that is valid, but cannot be what its author meant.
pub fn warnings(object: &Object, policy: &Policy) -> Vec<String> {
    match object.key.kind {
        ResourceKind::Gate => gate_warnings(object, policy),
        ResourceKind::Member => workload_entries::warnings(&object.spec),
        ResourceKind::AccessPolicy => empty_lists::of_access_policy(&object.spec),
        _ => Vec::new(),
    }
}

fn gate_warnings(object: &Object, policy: &Policy) -> Vec<String> {
    let rules = object.spec().and_then(|spec| gate_rules(object, &spec, policy)).unwrap_or_default();
    let describe = |(hidden, by): (usize, usize)| {
        format!(
            "spec.routes[{hidden}]: never matches, since routes[{by}] ({}) takes its requests",
            rules.routes[by].path
        )
    };
    let hidden = rules.hidden_routes().into_iter().map(describe);
    let hidden_tools = rules.routes.iter().enumerate().flat_map(|(index, route)| {
        route.hidden_tool_rules().into_iter().map(move |(hidden, by)| {
            format!("spec.routes[{index}].tools[{hidden}]: never matches, since tools[{by}] takes its calls")
        })
    });
    let peers = object.spec().ok().and_then(|spec| network_peers::warning(&spec));
    hidden.chain(hidden_tools).chain(empty_lists::warnings(&object.spec)).chain(peers).collect()
}

/// This is separate from [`gate_rules`], since the rest of a Gate stays in effect if its static token is refused.
pub(crate) fn check_static_token(gate: &Object, spec: &GateSpec, policy: &Policy) -> Result<(), Error> {
    let Some(token) = &spec.static_token else { return Ok(()) };
    policy.check_member(&gate.key.namespace, &token.member).map_err(in_field("staticToken.member"))
}

/// The rules for the Gate's sidecars. The caller adds the static token and the CA bundle, which are in Secrets.
pub fn gate_rules(gate: &Object, spec: &GateSpec, policy: &Policy) -> Result<GateRules, Error> {
    let namespace = &gate.key.namespace;
    let mut urls = Vec::new();
    for (index, text) in spec.urls.iter().enumerate() {
        let field = format!("urls[{index}]");
        let url = Url::parse(text).map_err(|error| invalid(&field, format!("is not a URL: {error}")))?;
        policy.check_host(namespace, url.host_str().unwrap_or_default()).map_err(in_field(&field))?;
        urls.push(urls::normalise(&url));
    }
    let any_community = spec.communities.is_empty().then_some("*");
    for community in spec.communities.iter().map(String::as_str).chain(any_community) {
        policy.check_community(namespace, community).map_err(in_field("communities"))?;
    }
    let upstream = spec.upstream.clone().unwrap_or_default();
    let defaults = GateRules::default();
    let mut rules = GateRules {
        urls,
        port: spec.port,
        mode: via_json(&spec.mode.unwrap_or_default()),
        communities: spec.communities.clone(),
        access: spec.access.as_ref().map(access).transpose()?,
        routes: spec.routes.iter().enumerate().map(route).collect::<Result<_, _>>()?,
        unmatched: via_json(&spec.unmatched),
        auth_prefix: spec.auth_prefix.clone().unwrap_or(defaults.auth_prefix),
        outage_grace_seconds: spec.outage_grace.map_or(defaults.outage_grace_seconds, |grace| grace.seconds()),
        trusted_proxies: networks(&spec.trusted_proxies, "trustedProxies")?,
        headers: spec.headers.as_ref().map(via_json).unwrap_or_default(),
        cors: spec.cors.as_ref().map(cors),
        cookie_name: spec.session.as_ref().and_then(|session| session.cookie_name.clone()),
        assertion_header: spec.assertion.as_ref().map(|assertion| assertion.header.clone()),
        gateway_token: spec.gateway_token.as_ref().map(gateway_token).unwrap_or_default(),
        static_token: None,
        landing_path: spec.landing_path.clone(),
        upstream_idle_seconds: spec.upstream_idle_timeout.map_or(defaults.upstream_idle_seconds, |idle| idle.seconds()),
        response_timeout_seconds: upstream.response_timeout.map(|timeout| timeout.seconds()),
        upstream_tls: upstream.tls.as_ref().map(upstream_tls).transpose()?,
        same_site: via_json(&spec.session.as_ref().and_then(|session| session.same_site).unwrap_or_default()),
        cache: via_json(&spec.cache.unwrap_or_default()),
        basic_challenge: spec.basic_challenge.unwrap_or_default(),
        health_path: spec.health_path.clone(),
    };
    rules.validate().map_err(|error| invalid(&error.field, error.problem))?;
    network_peers::check(spec)?;
    for (index, route) in rules.routes.iter_mut().enumerate() {
        if !empty_lists::of_route(&gate.spec, index).is_empty() {
            route.close();
        }
    }
    if let Some(origin) = &policy.cors_origin {
        rules.cors.get_or_insert_with(|| Cors { credentials: true, ..Cors::default() }).origins.push(origin.clone());
    }
    Ok(rules)
}

fn networks(listed: &[String], field: &str) -> Result<Vec<IpNet>, Error> {
    let parse = |(index, text): (usize, &String)| {
        wicket_link::parse_network(text).map_err(|problem| invalid(&format!("{field}[{index}]"), problem))
    };
    listed.iter().enumerate().map(parse).collect()
}

fn access(access: &wicket_crds::Access) -> Result<Access, Error> {
    Ok(Access {
        networks: access.networks.as_deref().map(|listed| networks(listed, "access.networks")).transpose()?,
        ..via_json(&wicket_crds::Access { networks: None, ..access.clone() })
    })
}

fn upstream_tls(tls: &wicket_crds::UpstreamTls) -> Result<UpstreamTls, Error> {
    let insecure_skip_verify = tls.insecure_skip_verify.unwrap_or_default();
    if insecure_skip_verify == tls.ca_bundle_ref.is_some() {
        return Err(invalid("upstream.tls", "needs either caBundleRef or insecureSkipVerify: true"));
    }
    let server_name = tls.server_name.clone().unwrap_or_else(|| "localhost".to_owned());
    if rustls::pki_types::ServerName::try_from(server_name.as_str()).is_err() {
        return Err(invalid("upstream.tls.serverName", "must be a host's name or address, without a port"));
    }
    Ok(UpstreamTls { server_name, ca_bundle: String::new(), insecure_skip_verify })
}

fn route((index, route): (usize, &wicket_crds::Route)) -> Result<Route, Error> {
    let limit = |limit: &wicket_crds::RateLimit| RateLimit {
        requests: limit.requests,
        per_seconds: limit.per.seconds(),
        by: via_json(&limit.by),
    };
    let parse_networks = |listed| networks(listed, &format!("routes[{index}].networks"));
    Ok(Route {
        rate_limit: route.rate_limit.as_ref().map(limit),
        networks: route.networks.as_deref().map(parse_networks).transpose()?,
        ..via_json(&wicket_crds::Route { rate_limit: None, networks: None, ..route.clone() })
    })
}

fn gateway_token(given: &wicket_crds::GatewayToken) -> GatewayTokenRules {
    let defaults = GatewayTokenRules::default();
    GatewayTokenRules {
        lifetime_seconds: given.lifetime.map_or(defaults.lifetime_seconds, |lifetime| lifetime.seconds()),
        revoke_on_refresh: given.revoke_on_refresh.unwrap_or(defaults.revoke_on_refresh),
    }
}

fn cors(cors: &wicket_crds::Cors) -> Cors {
    // An origin with a wildcard is no URL.
    let origin = |text: &String| match Url::parse(text).map(|url| url.origin()) {
        Ok(origin) if origin.is_tuple() => origin.ascii_serialization(),
        _ => text.trim_end_matches('/').to_ascii_lowercase(),
    };
    Cors {
        origins: cors.origins.iter().map(origin).collect(),
        max_age_seconds: cors.max_age.map(|age| age.seconds()),
        ..via_json(cors)
    }
}

pub fn member(object: &Object, spec: &MemberSpec) -> Result<MemberDeclaration, Error> {
    let token = |(index, token): (usize, &wicket_crds::Token)| {
        let field = |name: &str| format!("tokens[{index}].{name}");
        let shares_secret = |earlier: &wicket_crds::Token| earlier.secret_name == token.secret_name;
        let source = match &token.sha256 {
            Some(digest) => TokenSource::Sha256(digest.parse().map_err(|error| invalid(&field("sha256"), error))?),
            None if spec.tokens[..index].iter().any(shares_secret) => {
                return Err(invalid(&field("secretName"), "is the Secret of an earlier token"));
            }
            None => TokenSource::Secret,
        };
        let terms = Terms {
            scopes: token.scopes.clone(),
            gates: gate_keys(&token.gates, &field("gates"))?,
            community: token.community.clone(),
            webhook_path: token.webhook_path.clone(),
        };
        Ok(DeclaredToken { name: token.name.clone(), source, terms, ttl: token.ttl.map(Into::into) })
    };
    Ok(MemberDeclaration {
        id: object.id().to_owned(),
        name: object.key.name.clone(),
        display_name: spec.display_name.clone(),
        email: spec.email.as_ref().map(|email| email.trim().to_ascii_lowercase()),
        role: via_json(&spec.role),
        groups: spec.groups.clone(),
        communities: via_json::<Vec<Membership>>(&spec.communities),
        identities: via_json::<Vec<IdentityClaim>>(&spec.identities),
        tokens: spec.tokens.iter().enumerate().map(token).collect::<Result<_, _>>()?,
        workloads: workload_entries::declared(&spec.workloads)?,
        suspended: spec.suspended,
        managed_by: object.managed_by.clone(),
    })
}

pub(crate) fn enrollment_terms(
    request: &Object,
    spec: &EnrollmentRequestSpec,
    policy: &Policy,
) -> Result<Terms, Error> {
    // A request that names no community needs the right to all of them, since its token would be bound to whichever its
    // Member is in.
    let community = spec.community.as_deref().unwrap_or("*");
    policy.check_community(&request.key.namespace, community).map_err(in_field("community"))?;
    Ok(Terms {
        scopes: spec.scopes.clone(),
        gates: gate_keys(&spec.gates, "gates")?,
        community: spec.community.clone(),
        webhook_path: None,
    })
}

pub(crate) fn asked(spec: &EnrollmentRequestSpec) -> Result<wicket_authority::RequestedAccess, Error> {
    let (scopes, community) = (spec.scopes.clone(), spec.community.clone());
    Ok(wicket_authority::RequestedAccess {
        member: spec.member.clone(),
        create_member: spec.create_member.as_ref().map(|new| via_json(&new.role)),
        terms: Terms { scopes, gates: gate_keys(&spec.gates, "gates")?, community, webhook_path: None },
        secret_name: spec.secret_name.clone(),
    })
}

pub(crate) fn access_policy(object: &Object) -> Result<AccessPolicy, Error> {
    let spec: AccessPolicySpec = object.spec()?;
    Ok(AccessPolicy {
        name: object.key.name.clone(),
        group: spec.group,
        eligible: via_json(&spec.eligible),
        approvers: spec.approvers.as_ref().map(via_json).unwrap_or_default(),
        max_duration: spec.max_duration.into(),
    })
}

pub(crate) fn requested_group(spec: &AccessRequestSpec) -> Result<RequestedGroup, Error> {
    let AccessRequestSpec { member, policy, duration, reason, .. } = spec.clone();
    let asked = RequestedGroup { member, policy, duration: duration.into(), reason };
    asked.check_form().map_err(|problem| invalid("reason", problem))?;
    Ok(asked)
}

fn gate_keys(names: &[String], field: &str) -> Result<Vec<GateKey>, Error> {
    names.iter().map(|name| name.parse().map_err(|error| invalid(field, error))).collect()
}

fn invalid(field: &str, problem: impl std::fmt::Display) -> Error {
    FieldError::new(format!("spec.{field}"), problem).into()
}

fn in_field(field: &str) -> impl Fn(Error) -> Error {
    move |error| error.reason.because(format!("spec.{field}: {error}"))
}

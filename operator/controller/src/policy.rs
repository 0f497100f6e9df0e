use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};

use crate::{Error, Key, Reason, kinds};

/// What the cluster's administrator lets each namespace do.
#[derive(Clone, Debug)]
pub struct Policy {
    /// The operator's namespace.
    pub namespace: String,
    /// Where Secrets may be used, beside the operator's namespace. `*` is everywhere.
    pub secret_namespaces: Vec<String>,
    /// The limits of each namespace. If the map is not empty, a namespace that it lacks is allowed nothing.
    pub tenants: BTreeMap<String, Tenant>,
    /// The Secrets that hold Wicket's own keys, which no resource may name.
    pub own_secrets: Vec<String>,
    /// An origin that is added to the CORS rules of every Gate.
    pub cors_origin: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tenant {
    /// `*.example.com` covers every name under it.
    pub hosts: Vec<String>,
    /// `*` is any, and also allows a Gate that lists none.
    pub communities: Vec<String>,
    /// The Members that a static token may stand for. `*`, or no list, is any.
    #[serde(deserialize_with = "non_null_list")]
    pub members: Option<Vec<String>>,
}

/// Refuses null, which is a forgotten value and must not read as no limit.
fn non_null_list<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    Vec::deserialize(deserializer).map(Some)
}

impl Policy {
    /// A policy without tenant limits. It suits a folder, whose owner is the administrator.
    pub fn unrestricted(namespace: &str) -> Self {
        Self {
            namespace: namespace.to_owned(),
            secret_namespaces: vec!["*".to_owned()],
            tenants: BTreeMap::new(),
            own_secrets: vec![crate::SETUP_TOKEN_SECRET.to_owned()],
            cors_origin: None,
        }
    }

    pub fn check_placement(&self, key: &Key) -> Result<(), Error> {
        let (kind, operator_namespace) = (kinds::name(key.kind), &self.namespace);
        if !kinds::allowed_in_any_namespace(key.kind) && key.namespace != *operator_namespace {
            return Err(Reason::WrongNamespace.because(format!(
                "metadata.namespace: a {kind} belongs in the operator's namespace, {operator_namespace}"
            )));
        }
        if key.kind == wicket_authority::ResourceKind::Gate
            && [operator_namespace, "kube-system"].contains(&key.namespace.as_str())
        {
            return Err(Reason::WrongNamespace.because(format!(
                "metadata.namespace: pods in {} get no sidecar, so a Gate there would guard nothing",
                key.namespace
            )));
        }
        Ok(())
    }

    pub fn check_secret_name(&self, namespace: &str, name: &str) -> Result<(), Error> {
        match namespace == self.namespace && self.own_secrets.iter().any(|own| own == name) {
            true => Err(Reason::NotAllowed.because(format!("the Secret {name} holds Wicket's own keys"))),
            false => Ok(()),
        }
    }

    pub fn check_secret(&self, namespace: &str, name: &str) -> Result<(), Error> {
        if namespace != self.namespace && !includes(&self.secret_namespaces, namespace) {
            return Err(Reason::NotAllowed.because(format!(
                "Wicket may not use Secrets in the namespace {namespace}: add it to the chart's secretNamespaces"
            )));
        }
        self.check_secret_name(namespace, name)
    }

    pub fn check_host(&self, namespace: &str, host: &str) -> Result<(), Error> {
        let covers = |allowed: &String| match allowed.to_ascii_lowercase().strip_prefix('*') {
            Some(suffix) => (suffix.is_empty() || suffix.starts_with('.')) && host.ends_with(suffix),
            None => allowed.eq_ignore_ascii_case(host),
        };
        self.check_tenant(namespace, &format!("the host {host}"), |tenant| tenant.hosts.iter().any(covers))
    }

    pub fn check_community(&self, namespace: &str, community: &str) -> Result<(), Error> {
        let wanted = match community {
            "*" => "Members of any community".to_owned(),
            name => format!("the community {name}"),
        };
        self.check_tenant(namespace, &wanted, |tenant| includes(&tenant.communities, community))
    }

    pub fn check_member(&self, namespace: &str, member: &str) -> Result<(), Error> {
        let allows = |tenant: &Tenant| tenant.members.as_ref().is_none_or(|members| includes(members, member));
        self.check_tenant(namespace, &format!("the Member {member}"), allows)
    }

    fn check_tenant(&self, namespace: &str, wanted: &str, allows: impl Fn(&Tenant) -> bool) -> Result<(), Error> {
        if self.tenants.is_empty() || namespace == self.namespace || self.tenants.get(namespace).is_some_and(allows) {
            return Ok(());
        }
        Err(Reason::NotAllowed.because(format!("the chart's tenants does not give the namespace {namespace} {wanted}")))
    }
}

fn includes(names: &[String], name: &str) -> bool {
    names.iter().any(|listed| listed == name || listed == "*")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_static_token_stands_only_for_a_listed_member() {
        let tenants =
            json!({"unset": {}, "none": {"members": []}, "one": {"members": ["kiosk"]}, "any": {"members": ["*"]}});
        let policy = Policy { tenants: crate::convert::via_json(&tenants), ..Policy::unrestricted("wicket") };
        let allowed = |namespace| ["kiosk", "root"].map(|member| policy.check_member(namespace, member).is_ok());
        assert_eq!(allowed("unset"), [true, true]);
        assert_eq!(allowed("none"), [false, false]);
        assert_eq!(allowed("one"), [true, false]);
        assert_eq!(allowed("any"), [true, true]);
        assert_eq!(allowed("unlisted"), [false, false]);
        assert_eq!(Policy::unrestricted("wicket").check_member("unlisted", "root"), Ok(()));
        assert!(serde_json::from_value::<Tenant>(json!({"members": null})).is_err());
    }
}

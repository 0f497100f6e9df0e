//! Schemas for strings of a certain form. They are CEL rules, not patterns, so that a refusal says what to write.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

pub(crate) fn string(max_length: u32, pattern: &str, message: &str) -> Schema {
    json_schema!({
        "type": "string",
        "maxLength": max_length,
        "x-kubernetes-validations": [{"rule": format!("self.matches('{pattern}')"), "message": message}],
    })
}

macro_rules! formats {
    ($($name:ident($max_length:literal, $pattern:literal, $message:literal);)*) => {$(
        pub(crate) enum $name {}

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                string($max_length, $pattern, $message)
            }
        }
    )*};
}

formats! {
    Name(253, "^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$", "must be a name: lower-case letters, digits, - and .");
    NameOrAny(253, "^([*]|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$", "must be a name, or * for any");
    GateName(317, "^[-a-z0-9]+/[-a-z0-9.]+$", "must name a Gate as namespace/name");
    ServiceAccountName(317, "^[a-z0-9]([-a-z0-9]*[a-z0-9])?/[a-z0-9]([-a-z0-9.]*[a-z0-9])?$", "must name a ServiceAccount as namespace/name");
    Id(128, "^[-A-Za-z0-9_.:@|]+$", "must be made of letters, digits and -_.:@|");
    Key(253, "^[-A-Za-z0-9_.]+$", "must be a key of a Secret: letters, digits and -_.");
    Scope(64, "^[-A-Za-z0-9_.:/]+$", "must be a scope: letters, digits and -_.:/");
    Group(128, "^[^:]+$", "must not be empty or contain a colon, which marks a provider's groups");
    Email(254, "^ *[^@ ]+@[^@ ]+ *$", "must be an email address");
    Sha256(64, "^[0-9A-Fa-f]{64}$", "must be 64 hexadecimal digits");
    Path(1024, "^/[^?#]*$", "must start with / and have no query");
    GateUrl(512, "^(?i)https?://([*][.])?[^/?#@* ]+(/[^?#* ]*)?$", "must be like https://chat.example.com, https://example.com/wiki or https://*.preview.example.com");
    Host(253, "^[-A-Za-z0-9_.:]+$", "must be a host's name or address");
    Url(2048, "^(?i)https?://[^/?#@ ]+[^?# ]*$", "must be an http or https URL without a query");
}

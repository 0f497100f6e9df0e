use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Duration, KeyRef, formats};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Upstream {
    /// For an application that speaks only HTTPS. It applies to all the Gate's ports.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<UpstreamTls>,
    /// From the end of a request to the headers of its response, from 1s to 24h. Absent: 5m.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response_timeout: Option<Duration>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UpstreamTls {
    /// The name to ask for, and to expect in the certificate. Absent: `localhost`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Host>")]
    pub server_name: Option<String>,
    /// The certificates to trust, as PEM. It is read again when it changes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_bundle_ref: Option<KeyRef>,
    /// Takes any certificate, in place of `caBundleRef`. The connection never leaves the pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub insecure_skip_verify: Option<bool>,
}

use std::collections::BTreeMap;

use kube::KubeSchema;
use serde::{Deserialize, Serialize};

use crate::{CaBundleRef, formats};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Rule::new("has(self.serviceAccount) != has(self.issuer)")
        .message("give exactly one of serviceAccount and issuer"),
    validation = Rule::new("has(self.issuer) || !(has(self.claims) || has(self.caBundleRef))")
        .message("claims and caBundleRef go with issuer, not with serviceAccount"),
    validation = Rule::new(
        "!has(self.issuer) || (has(self.claims) && \
         self.claims.exists(name, !(name in ['iss', 'aud', 'exp', 'nbf', 'iat', 'jti'])))"
    )
    .message("claims must pin at least one claim that names the workload, or every token of the issuer would match")
)]
pub struct Workload {
    /// A ServiceAccount of this cluster, as `namespace/name`. Only one Member may name it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::ServiceAccountName>")]
    pub service_account: Option<String>,
    /// An OIDC issuer, exactly as its tokens' `iss` has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Url>")]
    pub issuer: Option<String>,
    /// The claims that the issuer's token must have, all of them, with exactly these values.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend(
        "maxProperties" = 16,
        "additionalProperties" = {"type": "string", "minLength": 1, "maxLength": 512}
    ))]
    pub claims: BTreeMap<String, String>,
    /// Certificates to trust for the issuer, beside the public roots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_bundle_ref: Option<CaBundleRef>,
    /// With none, it passes only routes that ask for none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::Scope>", length(max = 32))]
    pub scopes: Vec<String>,
    /// The Gates that it opens, as `namespace/name`. With none, any that the Member may enter.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::GateName>", length(max = 64))]
    pub gates: Vec<String>,
    /// The Community that it is bound to. Optional where a Gate admits just one of the Member's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Name>")]
    pub community: Option<String>,
}

//! The form for a provider's settings, which the wizard and the console share.

use secrecy::SecretString;
use serde::Deserialize;
use serde_json::{Map, json};
use wicket_authority::{ProviderChange, ProviderDeclaration, SignUp};

use super::form_fields::non_blank;

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct ProviderForm {
    #[serde(rename = "type")]
    pub kind: String,
    pub name: String,
    pub display_name: String,
    pub url: String,
    #[serde(rename = "clientID")]
    pub client_id: String,
    /// Never written into a page.
    client_secret: Option<SecretString>,
    pub groups: String,
    pub email_domains: String,
    pub anyone: bool,
    pub community: String,
    pub disabled: bool,
}

impl ProviderForm {
    pub fn from_declaration(provider: &ProviderDeclaration) -> Self {
        let sign_up = provider.sign_up.clone().unwrap_or_default();
        Self {
            kind: json!(provider.kind).as_str().unwrap_or_default().to_owned(),
            name: provider.name.clone(),
            display_name: provider.display_name.clone().unwrap_or_default(),
            url: provider.url.clone().unwrap_or_default(),
            client_id: provider.client_id.clone(),
            client_secret: None,
            groups: sign_up.groups.join(", "),
            email_domains: sign_up.email_domains.join(", "),
            anyone: sign_up.anyone,
            community: sign_up.community.unwrap_or_default(),
            disabled: !provider.enabled,
        }
    }

    /// The provider's resource name, which defaults to its type.
    pub fn final_name(&self) -> String {
        non_blank(&self.name).or(non_blank(&self.kind)).unwrap_or("github").to_lowercase()
    }

    /// A blank field is removed from the resource. A blank secret stays as it was.
    pub fn change(&self) -> ProviderChange {
        let list = |text: &str| text.split(',').filter_map(non_blank).map(str::to_owned).collect();
        let sign_up = SignUp {
            groups: list(&self.groups),
            email_domains: list(&self.email_domains),
            anyone: self.anyone,
            community: non_blank(&self.community).map(str::to_owned),
        };
        let spec = [
            ("type", json!(non_blank(&self.kind))),
            ("displayName", json!(non_blank(&self.display_name))),
            ("url", json!(non_blank(&self.url))),
            ("clientID", json!(non_blank(&self.client_id))),
            ("enabled", json!(!self.disabled)),
            ("signUp", json!((sign_up != SignUp::default()).then_some(sign_up))),
        ];
        ProviderChange {
            name: self.final_name(),
            client_secret: self.client_secret.clone(),
            spec: Map::from_iter(spec.map(|(field, value)| (field.to_owned(), value))),
        }
    }
}

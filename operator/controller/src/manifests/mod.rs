//! Reading manifests without a cluster, by the rules that the cluster applies.

mod documents;
mod files;
mod locate;
mod secret;
#[cfg(test)]
mod tests;

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde_json::{Value, json};
use wicket_authority::ResourceKind;

pub(crate) use documents::{Document, split};
pub(crate) use files::read_text;
pub use files::{MAX_FILE_BYTES, find_files};

#[doc(hidden)]
pub use self::Diagnostic as Finding;
pub use crate::error::FieldError;
use crate::schema::{self, check_cel_rules};
use crate::{Error, Object, Policy, Secret, empty_lists, kinds, specs};

/// An error or a warning about a place in a file.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub struct Diagnostic {
    pub file: PathBuf,
    pub line: Option<usize>,
    pub message: String,
}

impl Display for Diagnostic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(formatter, "{}{line}: {}", self.file.display(), self.message)
    }
}

impl Diagnostic {
    pub fn duplicate(file: &Path, line: usize, key: &crate::Key, first: &Path) -> Self {
        Self { line: Some(line), ..Self::about(file, format!("{key} is declared in {} already", first.display())) }
    }

    pub(crate) fn about(file: &Path, message: impl Display) -> Self {
        Self { file: file.to_owned(), line: None, message: message.to_string() }
    }
}

/// What a file declares. Kinds other than Wicket's and Secrets are left out.
#[derive(Clone, Debug, Default)]
pub struct Manifest {
    /// Each with its first line. They have no uid yet.
    pub objects: Vec<(usize, Object)>,
    /// By namespace and name.
    pub secrets: Vec<((String, String), Secret)>,
    pub warnings: Vec<Diagnostic>,
}

/// Gives every error in the file, at most one for each resource.
pub fn read(file: &Path, policy: &Policy) -> Result<Manifest, Vec<Diagnostic>> {
    parse(file, &read_text(file).map_err(|diagnostic| vec![diagnostic])?, policy)
}

pub fn parse(file: &Path, text: &str, policy: &Policy) -> Result<Manifest, Vec<Diagnostic>> {
    let (mut manifest, mut errors) = (Manifest::default(), Vec::new());
    let diagnostic = |line: usize, message: String| Diagnostic { file: file.to_owned(), line: Some(line), message };
    for document in split(text) {
        let items = match document.parse() {
            Ok(value) => Document::items(value),
            Err((line, message)) => {
                errors.push(diagnostic(line, message));
                continue;
            }
        };
        for (prefix, item) in items {
            // A message starts with the field that it is about.
            let line_of =
                |message: &str| document.line_of(&format!("{prefix}{}", message.split(':').next().unwrap_or("")));
            let title = format!("{} {}", text_of(&item["kind"]), text_of(&item["metadata"]["name"]));
            let about = |message: String| diagnostic(line_of(&message), format!("{}: {message}", title.trim()));
            if item["kind"] == "Secret" && item["apiVersion"] == "v1" {
                match secret::read(&item) {
                    Ok(secret) => manifest.secrets.push(secret),
                    Err(error) => errors.push(about(error.to_string())),
                }
                continue;
            }
            let null_warnings = empty_lists::null_warnings(&item["spec"]);
            match object(item, policy) {
                Ok(Some(object)) => {
                    let warnings = specs::warnings(&object, policy).into_iter().chain(null_warnings);
                    manifest.warnings.extend(warnings.map(about));
                    manifest.objects.push((document.first_line, object));
                }
                Ok(None) => {}
                Err(error) => errors.push(about(error.message)),
            }
        }
    }
    if errors.is_empty() { Ok(manifest) } else { Err(errors) }
}

fn text_of(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Validates one resource. Returns `None` if its kind is not one of Wicket's.
pub(crate) fn object(mut item: Value, policy: &Policy) -> Result<Option<Object>, Error> {
    let Some(kind) = kind_of(&item)? else { return Ok(None) };
    let metadata = read_metadata(&mut item, kind, policy)?;
    if item["spec"].is_null() {
        item["spec"] = json!({});
    }
    // The output of `kubectl get` has a status, which is ignored.
    item["status"] = Value::Null;
    schema::check_root(kind, &mut item)?;
    check_cel_rules(kind, &item, None)?;
    let object = Object::new(kind, metadata, item);
    specs::validate(&object, policy)?;
    Ok(Some(object))
}

fn kind_of(item: &Value) -> Result<Option<ResourceKind>, FieldError> {
    let (version, name) = (text_of(&item["apiVersion"]), text_of(&item["kind"]));
    let is_ours = version.starts_with("wicket.");
    let kind = kinds::from_name(name);
    // Other projects have kinds of the same names. But an apiVersion that has no group, or is nearly ours, is taken for
    // a typo.
    let resembles_ours = !version.contains('/') || strsim::levenshtein(version, wicket_crds::API_VERSION) <= 3;
    match kind {
        Some(kind) if version == wicket_crds::API_VERSION => Ok(Some(kind)),
        Some(_) if is_ours || resembles_ours => {
            Err(FieldError::new("apiVersion", format!("must be {}", wicket_crds::API_VERSION)))
        }
        None if is_ours => {
            let known = kinds::KINDS.map(kinds::name).join(", ");
            Err(FieldError::new("kind", format!("{name:?} is none of Wicket's kinds: {known}")))
        }
        _ => Ok(None),
    }
}

fn read_metadata(item: &mut Value, kind: ResourceKind, policy: &Policy) -> Result<ObjectMeta, FieldError> {
    let metadata = schema::check_metadata(&mut item["metadata"])?;
    let default_namespace = if kind == ResourceKind::Gate { "default" } else { &policy.namespace };
    Ok(ObjectMeta { namespace: metadata.namespace.or_else(|| Some(default_namespace.to_owned())), ..metadata })
}

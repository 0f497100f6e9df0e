//! Writing files so that no reader sees half of one.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::{Error, Reason};

/// Replaces the file atomically. An existing file keeps its permissions, and a new one is readable only by its owner.
pub fn write_atomically(file: &Path, content: &str) -> Result<(), Error> {
    let write = || {
        let target = file.canonicalize().unwrap_or_else(|_| PathBuf::from(file));
        let folder = target.parent().unwrap_or(Path::new("."));
        std::fs::create_dir_all(folder)?;
        let temporary = tempfile::NamedTempFile::new_in(folder)?;
        std::fs::write(temporary.path(), content)?;
        if let Ok(existing) = target.metadata() {
            temporary.as_file().set_permissions(existing.permissions())?;
        }
        temporary.persist(&target).map(drop).map_err(std::io::Error::from)
    };
    write().map_err(|error| cannot_write(file, &error))
}

pub fn cannot_write(file: &Path, error: &std::io::Error) -> Error {
    Reason::Unavailable.because(format!("cannot write {}: {error}", file.display()))
}

pub fn to_yaml(value: &Value) -> String {
    serde_yaml::to_string(value).expect("JSON can be written as YAML")
}

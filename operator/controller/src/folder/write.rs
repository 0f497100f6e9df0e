//! Writing files so that no reader sees half of one.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::{Fault, Reason};

/// A reader sees the old content or the new, and only the file's owner can read a new file.
pub fn write_whole(file: &Path, content: &str) -> Result<(), Fault> {
    let write = || {
        let target = file.canonicalize().unwrap_or_else(|_| PathBuf::from(file));
        let folder = target.parent().unwrap_or(Path::new("."));
        std::fs::create_dir_all(folder)?;
        let next = tempfile::NamedTempFile::new_in(folder)?;
        std::fs::write(next.path(), content)?;
        if let Ok(existing) = target.metadata() {
            next.as_file().set_permissions(existing.permissions())?;
        }
        next.persist(&target).map(drop).map_err(std::io::Error::from)
    };
    write().map_err(|error| cannot_write(file, &error))
}

pub fn cannot_write(file: &Path, error: &std::io::Error) -> Fault {
    Reason::Unavailable.because(format!("cannot write {}: {error}", file.display()))
}

pub fn to_yaml(value: &Value) -> String {
    serde_yaml::to_string(value).expect("JSON can be written as YAML")
}

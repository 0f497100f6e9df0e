//! `wicket/auth.json` in the platform's config folder.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Failure, Result};

// No `Debug` on these, which hold credentials. `unknown` keeps what a newer version wrote.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Saved {
    /// The server that was saved last.
    pub current: Option<String>,
    pub servers: BTreeMap<String, Entry>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Entry {
    /// The token that was saved last, and the only one that 0.1.0 reads or writes. If that version saved it, it is in
    /// neither of the next two fields.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    admin_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    device_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sign_in: Option<SignIn>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum TokenKind {
    /// Has the scope `admin`: it manages the portal, and opens no Gate.
    Admin,
    Device,
}

impl TokenKind {
    pub fn of(scopes: &[String]) -> Self {
        if scopes.iter().any(|scope| scope == wicket_authority::ADMIN_SCOPE) { Self::Admin } else { Self::Device }
    }
}

impl Entry {
    pub fn token_of(&self, kind: TokenKind) -> Option<&String> {
        match kind {
            TokenKind::Admin => self.admin_token.as_ref(),
            TokenKind::Device => self.device_token.as_ref(),
        }
    }

    pub fn slot(&mut self, kind: TokenKind) -> &mut Option<String> {
        match kind {
            TokenKind::Admin => &mut self.admin_token,
            TokenKind::Device => &mut self.device_token,
        }
    }

    /// The token that 0.1.0 saved, whose kind only the server knows.
    pub fn token_of_unknown_kind(&self) -> Option<&String> {
        self.token.as_ref().filter(|_| self.token != self.admin_token && self.token != self.device_token)
    }

    /// Every token, once. Those that may manage the portal come first.
    pub fn tokens(&self) -> Vec<String> {
        let all = [self.token_of_unknown_kind(), self.admin_token.as_ref(), self.device_token.as_ref()];
        all.into_iter().flatten().cloned().collect()
    }

    pub fn forget(&mut self, token: &str) {
        for slot in [&mut self.token, &mut self.admin_token, &mut self.device_token] {
            slot.take_if(|saved| saved == token);
        }
        self.token = self.token.take().or_else(|| self.tokens().pop());
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SignIn {
    pub session: String,
    pub expires_at: Timestamp,
}

pub struct AuthFile {
    folder: PathBuf,
}

impl AuthFile {
    pub fn locate() -> Result<Self> {
        let folders = etcetera::base_strategy::choose_native_strategy();
        let folders = folders.map_err(|error| Failure::Local(format!("cannot find the config folder: {error}")))?;
        Ok(Self { folder: folders.config_dir().join("wicket") })
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join("auth.json")
    }

    pub fn read(&self) -> Result<Saved> {
        let text = match fs::read_to_string(self.path()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Saved::default()),
            other => other.map_err(|error| self.failed("read", &error))?,
        };
        // The parser's own message could quote a token.
        serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| {
            let (path, line) = (self.path(), error.line());
            Failure::Local(format!(
                "{} is damaged at line {line}: mend it, or delete it and sign in again",
                path.display()
            ))
        })
    }

    /// Replaces the file atomically, and returns once it is on disk. Commands that run at once lose none of each other's edits.
    pub fn edit<T>(&self, change: impl FnOnce(&mut Saved) -> T) -> Result<T> {
        let _lock = self.lock().map_err(|error| self.failed("write", &error))?;
        let mut saved = self.read()?;
        let outcome = change(&mut saved);
        self.replace(&saved).map_err(|error| self.failed("write", &error))?;
        Ok(outcome)
    }

    fn lock(&self) -> io::Result<File> {
        fs::create_dir_all(&self.folder)?;
        restrict_to_owner(&self.folder)?;
        let lock = File::create(self.folder.join(".lock"))?;
        lock.lock()?;
        Ok(lock)
    }

    fn replace(&self, saved: &Saved) -> io::Result<()> {
        // A temporary file is made with mode 0600.
        let mut next = tempfile::NamedTempFile::new_in(&self.folder)?;
        writeln!(next, "{:#}", serde_json::to_value(saved)?)?;
        next.as_file().sync_all()?;
        next.persist(self.path())?;
        if cfg!(unix) { File::open(&self.folder)?.sync_all() } else { Ok(()) }
    }

    fn failed(&self, action: &str, error: &io::Error) -> Failure {
        Failure::Local(format!("cannot {action} {}: {error}", self.path().display()))
    }
}

#[cfg(unix)]
fn restrict_to_owner(folder: &Path) -> io::Result<()> {
    fs::set_permissions(folder, std::os::unix::fs::PermissionsExt::from_mode(0o700))
}

#[cfg(not(unix))]
fn restrict_to_owner(_: &Path) -> io::Result<()> {
    Ok(())
}

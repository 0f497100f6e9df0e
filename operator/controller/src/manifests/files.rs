//! Finding manifest files, and reading them as text.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::Diagnostic;

pub const MAX_FILE_BYTES: u64 = 4 << 20;
const MAX_DEPTH: usize = 8;

/// The file itself, or the YAML and JSON files under a folder, in order. Hidden ones and those under `except` are left out.
pub fn find_files(path: &Path, except: Option<&Path>) -> io::Result<Vec<PathBuf>> {
    if !path.metadata()?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    collect(path, except, MAX_DEPTH, &mut files)?;
    files.sort();
    Ok(files)
}

fn collect(folder: &Path, except: Option<&Path>, depth: usize, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if name.starts_with('.') {
            continue;
        }
        if !path.is_dir() {
            if [".yaml", ".yml", ".json"].iter().any(|suffix| name.ends_with(suffix)) {
                files.push(path);
            }
        } else if depth > 0 && path.canonicalize().ok().as_deref() != except {
            collect(&path, except, depth - 1, files)?;
        }
    }
    Ok(())
}

pub fn read_text(file: &Path) -> Result<String, Diagnostic> {
    let mut bytes = Vec::new();
    File::open(file)
        .and_then(|opened| opened.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| Diagnostic::about(file, format!("cannot be read: {error}")))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(Diagnostic::about(file, format!("is over the limit of {} MiB for a file", MAX_FILE_BYTES >> 20)));
    }
    // A manifest starts with an ASCII character, so UTF-16 without a byte order mark is recognised by the position of
    // the zero byte.
    let guessed_encoding = match bytes.as_slice() {
        [0, 1..=127, ..] => encoding_rs::UTF_16BE,
        [1..=127, 0, ..] => encoding_rs::UTF_16LE,
        _ => encoding_rs::UTF_8,
    };
    let (text, encoding, malformed) = guessed_encoding.decode(&bytes);
    if malformed || text.contains('\0') {
        let line = text.split('\n').position(|line| line.contains(['\u{fffd}', '\0'])).map(|index| index + 1);
        let message = format!("is not valid {}: save the file as UTF-8", encoding.name());
        return Err(Diagnostic { line, ..Diagnostic::about(file, message) });
    }
    // A concatenation of files can hold a byte order mark at the start of each part.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{feff}", "\n"))
}

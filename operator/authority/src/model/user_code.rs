use std::fmt;
use std::str::FromStr;

use super::error::{Error, Result};
use super::secret::random_bytes;

const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";

/// Eight characters of Crockford's base32, which a person reads on a device and types elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UserCode([u8; 8]);

impl UserCode {
    pub(crate) fn random() -> Self {
        Self(random_bytes::<8>().map(|byte| ALPHABET[usize::from(byte) % ALPHABET.len()]))
    }

    /// The name of the device's EnrollmentRequest.
    pub fn resource_name(&self) -> String {
        self.to_string().to_ascii_lowercase()
    }
}

impl fmt::Display for UserCode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.0[..4].escape_ascii(), self.0[4..].escape_ascii())
    }
}

impl FromStr for UserCode {
    type Err = Error;

    /// Takes any case, ignores dashes and spaces, and reads O as 0, and I and L as 1.
    fn from_str(typed: &str) -> Result<Self, Error> {
        let invalid = || Error::Invalid("a code is eight letters and digits, like 7K3M-Q9XD".to_owned());
        let mut symbols = typed.chars().filter(|symbol| *symbol != '-' && !symbol.is_whitespace());
        let mut code = [0; 8];
        for byte in &mut code {
            *byte = symbols.next().and_then(decode_symbol).ok_or_else(invalid)?;
        }
        if symbols.next().is_none() { Ok(Self(code)) } else { Err(invalid()) }
    }
}

fn decode_symbol(symbol: char) -> Option<u8> {
    match u8::try_from(symbol.to_ascii_uppercase()).ok()? {
        b'O' => Some(b'0'),
        b'I' | b'L' => Some(b'1'),
        other => ALPHABET.contains(&other).then_some(other),
    }
}

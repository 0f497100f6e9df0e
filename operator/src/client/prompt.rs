//! Questions for a person at a terminal. Without one, each says which flag to pass instead.

use std::io::{self, IsTerminal, Read};

use dialoguer::{Confirm, Input, Password};
use secrecy::SecretString;

use super::{Failure, Result};

const MAX_STDIN_BYTES: u64 = 4096;

pub fn has_terminal() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

pub fn text(given: Option<String>, question: &str, flag: &str) -> Result<String> {
    given.map_or_else(|| ask(flag, || Input::new().with_prompt(question).interact_text()), Ok)
}

pub fn secret(question: &str, flag: &str) -> Result<SecretString> {
    ask(flag, || Password::new().with_prompt(question).interact()).map(Into::into)
}

pub fn new_password(flag: &str) -> Result<SecretString> {
    let twice = Password::new().with_prompt("Password").with_confirmation("Password again", "Those differ. Try again.");
    ask(flag, || twice.interact()).map(Into::into)
}

pub fn confirm(question: &str, default: bool, flag: &str) -> Result<bool> {
    ask(flag, || Confirm::new().with_prompt(question).default(default).wait_for_newline(true).interact())
}

pub fn password_from_stdin() -> Result<SecretString> {
    let mut input = String::new();
    let read = io::stdin().take(MAX_STDIN_BYTES).read_to_string(&mut input);
    read.map_err(|error| Failure::Local(format!("cannot read the password from standard input: {error}")))?;
    match input.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']) {
        "" => Err(Failure::NotAllowed("--password-stdin was given, but standard input is empty".to_owned())),
        password => Ok(password.into()),
    }
}

fn ask<T>(flag: &str, question: impl FnOnce() -> dialoguer::Result<T>) -> Result<T> {
    if !has_terminal() {
        return Err(Failure::NotAllowed(format!("there is no terminal to ask at: pass {flag}")));
    }
    question().map_err(|dialoguer::Error::IO(error)| {
        let _ = dialoguer::console::Term::stderr().show_cursor();
        match error.kind() {
            io::ErrorKind::Interrupted => Failure::Interrupted,
            _ => Failure::Local(format!("cannot read from the terminal: {error}")),
        }
    })
}

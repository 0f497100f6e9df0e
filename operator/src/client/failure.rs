use wicket_client::Error;

use super::output::printable;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    Api(Error),
    /// Not signed in, not an admin, or a flag is missing.
    NotAllowed(String),
    /// The server took the request, and the answer was no.
    Refused(String),
    /// Something on this machine, such as the saved file.
    Local(String),
    Interrupted,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Api(error)
    }
}

impl Failure {
    /// The exit codes are a contract with scripts.
    pub fn report(self) -> u8 {
        let (code, message) = match self {
            Self::Api(error @ (Error::Address | Error::MalformedToken)) => (2, error.to_string()),
            Self::Api(Error::Refused(refusal)) if refusal.status == 401 => (2, refusal.detail),
            Self::Api(Error::Refused(refusal)) => {
                (3, format!("the server refused with {}: {}", refusal.status, refusal.detail))
            }
            Self::Api(error) => (1, error.to_string()),
            Self::NotAllowed(message) => (2, message),
            Self::Refused(message) => (3, message),
            Self::Local(message) => (1, message),
            Self::Interrupted => {
                eprintln!("\nCancelled.");
                return 130;
            }
        };
        eprintln!("error: {}", printable(&message));
        code
    }
}

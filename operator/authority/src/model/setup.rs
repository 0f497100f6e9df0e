const ANOTHER: &str = "`wicket setup-token` issues another, or for `wicket dev`, `wicket setup-token --data DIR`";

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetupRefusal {
    #[error("that is not the setup token")]
    WrongToken,
    #[error("the setup token has expired or been replaced: {ANOTHER}")]
    ExpiredToken,
    #[error("the setup token has been used: {ANOTHER}")]
    ConsumedToken,
    #[error("this installation has been set up already")]
    Finished,
}

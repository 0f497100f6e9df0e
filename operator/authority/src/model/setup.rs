#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetupRefusal {
    #[error("that is not the setup token")]
    WrongToken,
    #[error("the setup token has expired or been replaced: `wicket setup-token` issues another")]
    ExpiredToken,
    #[error("the setup token has been used: `wicket setup-token` issues another")]
    ConsumedToken,
    #[error("this installation has been set up already")]
    Finished,
}

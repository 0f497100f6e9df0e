//! Former public names, which keep working for code written against them.

use crate::{Authority, Callback, Caller, Client, Issued, Member, Resources, Result, SignInFailure, SignInIntent};

#[doc(hidden)]
pub use crate::{SIGN_IN_RETENTION as SIGN_IN_MEMORY, SignInFailure as Setback, SignInIntent as Errand};

/// [`crate::SignInOutcome`], with the former name of its field `intent`.
#[doc(hidden)]
pub struct Returned {
    pub errand: Option<SignInIntent>,
    pub session: Result<Issued, SignInFailure>,
}

impl Authority {
    #[doc(hidden)]
    pub async fn finish_sign_in(
        &self,
        resources: &dyn Resources,
        provider: &str,
        callback: &Callback,
        browser: &[String],
        client: &Client,
    ) -> Result<Returned> {
        let outcome = self.complete_sign_in(resources, provider, callback, browser, client).await?;
        Ok(Returned { errand: outcome.intent, session: outcome.session })
    }

    #[doc(hidden)]
    pub async fn member_in_care_of(&self, caller: &Caller, name: &str) -> Result<Member> {
        self.accessible_member(caller, name).await
    }
}

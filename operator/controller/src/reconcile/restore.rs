//! A restore creates resources and their Secrets in any order. A missing Secret takes access away, so a resource that has
//! just been restored waits a while for its own.

use std::time::Duration;

use super::Controller;
use crate::object::condition_of;
use crate::{Error, Object, Reason};

const SECRET_WAIT: Duration = Duration::from_secs(60);

impl Controller {
    /// Whether the resource is new enough to be waiting, and has not been complete yet.
    pub(super) fn may_await_secret(&self, object: &Object) -> bool {
        self.authority.clock().now() < object.created + SECRET_WAIT && condition_of(object, "Ready")["status"] != "True"
    }

    /// The same, for a Member that the database has had for longer than its resource has existed.
    pub(super) async fn is_member_being_restored(&self, member: &Object) -> Result<bool, Error> {
        if !self.may_await_secret(member) {
            return Ok(false);
        }
        Ok(self.authority.member(&member.key.name).await?.is_some_and(|stored| stored.created_at < member.created))
    }
}

pub(super) fn awaiting_secret(name: &str) -> Error {
    Reason::SecretMissing.because(format!("waiting up to a minute for the Secret {name} to be restored too"))
}

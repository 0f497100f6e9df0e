//! Who is calling the portal, and what they may do there.

use wicket_link::Role;

use super::audit::Actor;
use super::client::Client;
use super::credential::{Credential, Kind};
use super::error::{Error, Result};
use super::member::Member;

#[derive(Clone, Debug)]
pub struct Caller {
    pub member: Member,
    pub credential: Credential,
    pub client: Client,
}

impl Caller {
    pub fn actor(&self) -> Actor {
        Actor::named(&self.member.name, self.client.address)
    }

    /// Whether this is a person's sign-in or a token with the scope `admin`: something that no application is shown.
    pub fn has_full_authority(&self) -> bool {
        self.credential.has_full_authority()
    }

    /// The permission `members.manage`.
    pub fn manages_members(&self) -> bool {
        self.member.role >= Role::Admin && self.has_full_authority()
    }

    pub fn require_manager(&self) -> Result<()> {
        self.require_role(Role::Admin, "an owner or admin")
    }

    pub fn require_owner(&self) -> Result<()> {
        self.require_role(Role::Owner, "an owner")
    }

    fn require_role(&self, role: Role, who: &str) -> Result<()> {
        if self.member.role < role {
            return Err(Error::Forbidden(format!("only {who} may do this")));
        }
        self.require_full_authority()
    }

    pub fn require_full_authority(&self) -> Result<()> {
        if self.has_full_authority() {
            Ok(())
        } else {
            Err(Error::Forbidden("this needs a sign-in, or a token with the scope admin".to_owned()))
        }
    }

    /// For a change that lets someone in for good, by which a token would outlast its own expiry.
    pub(crate) fn require_non_expiring(&self, action: &str) -> Result<()> {
        match self.credential.inherited_expiry() {
            None => Ok(()),
            Some(_) => Err(Error::Forbidden(format!(
                "a token that expires cannot {action}, since that would outlast it: sign in, or use one with no expiry"
            ))),
        }
    }

    /// The portal session behind this call.
    pub fn session_id(&self) -> Result<&str> {
        match self.credential.kind {
            Kind::Session | Kind::Access => Ok(self.credential.root_id()),
            _ => Err(Error::Forbidden("this needs a sign-in, not a token".to_owned())),
        }
    }

    /// A password that people gave themselves would outlast their removal at the provider. Managers need one for
    /// recovery.
    pub fn may_have_password(&self) -> bool {
        self.member.has_password || self.member.identities.is_empty() || self.manages_members()
    }

    /// For changing how one signs in, which neither a token nor an access token may do.
    pub(crate) fn require_session(&self) -> Result<&str> {
        match self.credential.kind {
            Kind::Session => Ok(&self.credential.id),
            _ => Err(Error::Forbidden("this needs a sign-in, not a token".to_owned())),
        }
    }

    /// Nobody hands out a role above their own, or acts for someone who has one.
    pub fn require_at_least(&self, role: Role) -> Result<()> {
        if self.member.role >= role {
            Ok(())
        } else {
            Err(Error::Forbidden(format!("the role {role} is above your own")))
        }
    }

    /// A token that names its Gates or its webhook is meant for them alone, not even for its Member's own affairs.
    pub(crate) fn require_self_or_manager(&self, member: &str) -> Result<()> {
        let terms = &self.credential.terms;
        if self.member.name != member {
            self.require_manager()
        } else if terms.gates.is_empty() && terms.webhook_path.is_none() {
            Ok(())
        } else {
            self.require_full_authority()
        }
    }
}

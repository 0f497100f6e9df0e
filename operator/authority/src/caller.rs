//! Who is calling the portal, and what they may do there.

use std::net::IpAddr;

use wicket_link::Role;

use crate::{Actor, Authority, Credential, Error, Kind, Member, Result, digest_of};

/// Where a request came from.
#[derive(Clone, Debug, Default)]
pub struct Client {
    pub address: Option<IpAddr>,
    pub user_agent: Option<String>,
}

impl Client {
    /// As a sidecar reports it.
    pub(crate) fn at(address: Option<&str>) -> Self {
        Self { address: address.and_then(|address| address.parse().ok()), user_agent: None }
    }
}

#[derive(Clone, Debug)]
pub struct Caller {
    pub member: Member,
    pub credential: Credential,
    pub client: Client,
}

impl Authority {
    /// Accepts a portal session, an access token meant for the portal, or a token.
    pub async fn authenticate(&self, credential: &str, client: Client) -> Result<Caller> {
        match self.identify(credential, client).await? {
            caller if caller.credential.gate.is_none() => Ok(caller),
            _ => Err(Error::Unauthenticated("that credential is meant for a Gate, not for the portal".to_owned())),
        }
    }

    /// Also accepts what is meant for one Gate.
    pub async fn identify(&self, credential: &str, client: Client) -> Result<Caller> {
        match self.store.read()?.find_live(&digest_of(credential)).await? {
            Some((credential, member)) if credential.kind.opens_doors() => {
                self.usage.note(&credential.id);
                Ok(Caller { member, credential, client })
            }
            _ => Err(Error::dead_credential()),
        }
    }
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
        match self.has_full_authority() {
            true => Ok(()),
            false => Err(Error::Forbidden("this needs a sign-in, or a token with the scope admin".to_owned())),
        }
    }

    /// For a change that lets someone in for good, by which a token would outlast its own expiry.
    pub(crate) fn require_lasting(&self, action: &str) -> Result<()> {
        match self.credential.expiry_to_hand_on() {
            None => Ok(()),
            Some(_) => Err(Error::Forbidden(format!(
                "a token that expires cannot {action}, since that would outlast it: sign in, or use one with no expiry"
            ))),
        }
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
        match self.member.role >= role {
            true => Ok(()),
            false => Err(Error::Forbidden(format!("the role {role} is above your own"))),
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

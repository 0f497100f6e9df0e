//! The manual's rules, as plainly as they can be put. Times are minutes from the start.

use std::collections::HashSet;

use super::steps::{Name, Pick, Rights};

pub const DAY: u32 = 24 * 60;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Session,
    GateSession,
    Access,
    Refresh,
    Gateway,
    Token,
    /// A redeemed one.
    ClientCode,
    ClientAccess,
    ClientRefresh,
}

/// Something whose end is the end of a credential. The numbers are places in [`Model::held`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dependency {
    /// Its sign-out or its expiry.
    Session(usize),
    /// Its revocation, but not its expiry.
    AccessToken(usize),
    Family(usize),
    Entry(Name),
    Request(Name),
}

#[derive(Clone, Debug)]
pub struct Held {
    pub text: String,
    pub member: Name,
    pub form: Form,
    pub rights: Rights,
    pub expires: Option<u32>,
    pub depends_on: Vec<Dependency>,
    pub ended: bool,
    pub swapped_at: Option<u32>,
}

impl Held {
    pub fn new(member: Name, form: Form) -> Self {
        let (text, rights, depends_on) = Default::default();
        Self { text, member, form, rights, expires: None, depends_on, ended: false, swapped_at: None }
    }

    pub fn is_a_clients(&self) -> bool {
        matches!(self.form, Form::ClientCode | Form::ClientAccess | Form::ClientRefresh)
    }

    pub fn has_full_authority(&self) -> bool {
        self.form != Form::Token || self.rights.is_admin()
    }

    pub fn is_for_the_portal(&self) -> bool {
        self.form == Form::Token || (matches!(self.form, Form::Session | Form::Access) && self.rights.gate.is_none())
    }

    pub fn is_for(&self, gate: Name) -> bool {
        match self.form {
            Form::Token => !self.rights.is_admin() && self.rights.gate.is_none_or(|own| own == gate),
            Form::GateSession | Form::Access | Form::Gateway | Form::ClientAccess => self.rights.gate == Some(gate),
            Form::Session | Form::Refresh | Form::ClientCode | Form::ClientRefresh => false,
        }
    }

    pub fn family(&self) -> Option<Dependency> {
        self.depends_on.iter().copied().find(|dependency| matches!(dependency, Dependency::Family(_)))
    }

    /// A token for `member` that this one makes or approves.
    pub fn token_for(&self, member: Name, rights: Rights, expires: Option<u32>) -> Self {
        let limit = self.expires.filter(|_| self.form == Form::Token);
        Self { rights, expires: expires.into_iter().chain(limit).min(), ..Self::new(member, Form::Token) }
    }

    /// Takes away what its entry no longer gives.
    pub fn narrow(&mut self, entry: &Rights) {
        if !entry.is_admin() {
            self.ended |=
                self.rights.is_admin() || self.rights.gate.zip(entry.gate).is_some_and(|(own, new)| own != new);
            self.rights.scopes.retain(|scope| entry.scopes.contains(scope));
            self.rights.gate = self.rights.gate.or(entry.gate);
        }
    }
}

#[derive(Default)]
pub struct Model {
    pub now: u32,
    pub held: Vec<Held>,
    pub suspended: HashSet<Name>,
    /// The Members whose request is missing from the cluster.
    pub absent_requests: HashSet<Name>,
}

impl Model {
    pub fn works(&self, held: &Held) -> bool {
        let is_paused =
            self.absent_requests.contains(held.member) && held.depends_on.contains(&Dependency::Request(held.member));
        !self.is_gone(held) && !is_paused && !self.suspended.contains(held.member)
    }

    pub fn is_gone(&self, held: &Held) -> bool {
        let has_lapsed = |dependency: &Dependency| matches!(dependency, Dependency::Session(root) if self.is_gone(&self.held[*root]));
        held.ended || held.expires.is_some_and(|expiry| expiry <= self.now) || held.depends_on.iter().any(has_lapsed)
    }

    pub fn end(&mut self, matching: impl Fn(&Held) -> bool) {
        self.held.iter_mut().filter(|held| matching(held)).for_each(|held| held.ended = true);
    }

    pub fn withdraw(&mut self, dependency: Dependency) {
        self.end(|held| held.depends_on.contains(&dependency));
    }

    pub fn pick(&self, pick: Pick, suits: impl Fn(&Held) -> bool) -> Option<(usize, Held)> {
        let suited: Vec<_> = self.held.iter().cloned().enumerate().rev().filter(|(_, held)| suits(held)).collect();
        suited.get(pick.checked_rem(suited.len())?).cloned()
    }

    pub fn pick_working(&self, pick: Pick, suits: impl Fn(&Held) -> bool) -> Option<(usize, Held)> {
        self.pick(pick, |held| self.works(held) && suits(held))
    }

    /// Something that the credential at `place` earns, for one Gate or for the portal.
    pub fn earned_by(&self, place: usize, form: Form, gate: Option<Name>, lasts: Option<u32>) -> Held {
        let parent = &self.held[place];
        let mut depends_on = parent.depends_on.clone();
        match parent.form {
            Form::Session => depends_on.push(Dependency::Session(place)),
            Form::Access => depends_on.push(Dependency::AccessToken(place)),
            _ => {}
        }
        let (rights, expires) = (Rights { gate, ..Rights::default() }, lasts.map(|minutes| self.now + minutes));
        Held { rights, expires, depends_on, ..Held::new(parent.member, form) }
    }
}

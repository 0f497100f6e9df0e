//! Does each step to a real authority and to the model, and compares them.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use secrecy::SecretString;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;
use wicket_link::protocol::Answer;

use super::expected::{self, Dependency, Form, Held, Model};
use super::steps::{Expiry, GATES, MEMBERS, Name, OWNER, Pick, Rights, Step};

/// A request that is missing for this long is purged.
const ABSENCE: u32 = 30 * expected::DAY;

struct Run {
    install: Install,
    model: Model,
    /// The place of the token in each Member's Secret.
    in_secret: HashMap<Name, usize>,
    requests: HashMap<Name, EnrollmentDeclaration>,
    absent_since: HashMap<Name, u32>,
    /// The places of those that have been seen to be gone, which are looked at again only at the end.
    seen_gone: HashSet<usize>,
    /// The client of each family that is a third party's, by the place of its code.
    clients: HashMap<usize, String>,
}

pub async fn check(history: &[Step]) {
    let install = Install::with(Settings { enrollments_per_hour: 1000, ..Default::default() }).await;
    let (model, in_secret, requests, absent_since, seen_gone, clients) = Default::default();
    let mut run = Run { install, model, in_secret, requests, absent_since, seen_gone, clients };
    run.install.serve_oauth().await;
    for step in history {
        let known = run.model.held.len();
        if run.take(step.clone()).await.is_some() {
            // Looking at everything is most of the cost, so it waits for a step that may take something away.
            run.compare(step, if step.only_adds() { known } else { 0 }).await;
        }
    }
    run.seen_gone.clear();
    run.compare(&Step::Wait(0), 0).await;
}

fn terms(rights: &Rights) -> Terms {
    Terms { gates: rights.gate.iter().map(|name| gate(name)).collect(), ..scoped(&rights.scopes) }
}

fn may_hold(member: Name, rights: &Rights) -> bool {
    member == OWNER || !rights.is_admin()
}

impl Run {
    async fn compare(&mut self, step: &Step, from: usize) {
        for (place, held) in self.model.held.iter().enumerate().skip(from) {
            if self.model.is_gone(held) && !self.seen_gone.insert(place) {
                continue;
            }
            let works = self.model.works(held);
            let at_portal = match self.install.authenticate(&held.text, client(1)).await {
                Err(Error::Unauthenticated(_)) => None,
                other => {
                    let caller = other.unwrap();
                    self.assert_expires_in_time(held, caller.credential.expires_at.map(Timestamp::as_second), step);
                    Some(caller.has_full_authority())
                }
            };
            let expected = (works && held.is_for_the_portal()).then(|| held.has_full_authority());
            assert_eq!(at_portal, expected, "at the portal after {step:?}: {held:?}");
            for name in GATES {
                let scopes = ["read", "write"];
                let holds = |scope| {
                    !matches!(held.form, Form::Token | Form::ClientAccess) || held.rights.scopes.contains(&scope)
                };
                let expected = (works && held.is_for(name)).then(|| (held.member.to_owned(), scopes.map(holds)));
                let granted = match self.install.look_up(name, &held.text).await {
                    Answer::Granted(grant) => {
                        self.assert_expires_in_time(held, grant.expires_at.map(|second| second as i64), step);
                        Some((grant.member.name.clone(), scopes.map(|scope| grant.scopes.holds(scope))))
                    }
                    _ => None,
                };
                assert_eq!(granted, expected, "at {name} after {step:?}: {held:?}");
            }
        }
    }

    /// Time that really passes only brings an expiry closer. The minute is for a database's clock.
    fn assert_expires_in_time(&self, held: &Held, second: Option<i64>, step: &Step) {
        let Some(minute) = held.expires else { return };
        let latest = self.install.clock().now().as_second() + 60 * (i64::from(minute) - i64::from(self.model.now) + 1);
        assert!(second.is_some_and(|second| second <= latest), "lasts too long after {step:?}: {held:?}");
    }

    fn keep(&mut self, text: &str, held: Held) -> usize {
        self.model.held.push(Held { text: text.to_owned(), ..held });
        self.model.held.len() - 1
    }

    /// Returns whether it was allowed.
    fn keep_if(&mut self, allowed: bool, outcome: Result<Issued>, held: Held) -> bool {
        match outcome {
            Ok(issued) => {
                assert!(allowed, "this should have been refused: {held:?}");
                self.keep(issued.secret.expose_secret(), held);
            }
            Err(Error::Forbidden(_) | Error::Invalid(_) | Error::Conflict(_)) if !allowed => {}
            Err(error) => panic!("{error:?} in making {held:?}"),
        }
        allowed
    }

    fn keep_pair(&mut self, pair: &AccessTokens, refresh: Held) {
        self.keep(
            pair.access.secret.expose_secret(),
            Held { form: Form::Access, expires: Some(self.model.now + 15), ..refresh.clone() },
        );
        self.keep(pair.refresh.secret.expose_secret(), refresh);
    }

    /// `None` if no credential could take the step.
    async fn take(&mut self, step: Step) -> Option<()> {
        match step {
            Step::SignIn(member) if !self.model.suspended.contains(member) => {
                let session =
                    Held { expires: Some(self.model.now + 30 * expected::DAY), ..Held::new(member, Form::Session) };
                self.keep(&self.install.session(member).await, session);
            }
            Step::EnterGate(pick, name) => {
                let (place, by) =
                    self.model.pick_working(pick, |held| held.is_for_the_portal() && held.form != Form::Token)?;
                let expires = by.expires.filter(|_| by.form == Form::Access);
                let session = Held { expires, ..self.model.earned_by(place, Form::GateSession, Some(name), None) };
                self.keep(&self.install.gate_session(&by.text, name, None).await, session);
            }
            Step::GetAccessToken(pick, name) => {
                let (place, by) = self.model.pick_working(pick, |held| held.form == Form::Session)?;
                let caller = self.install.caller(&by.text).await;
                let pair = self.install.issue_access_tokens(&caller, name.map(gate), None).await.unwrap();
                let mut refresh = self.model.earned_by(place, Form::Refresh, name, None);
                refresh.depends_on.push(Dependency::Family(self.model.held.len()));
                self.keep_pair(&pair, refresh);
            }
            Step::Refresh(pick) => self.refresh(pick).await?,
            Step::Exchange(pick, name) => {
                let (place, by) =
                    self.model.pick_working(pick, |held| held.form != Form::Refresh && !held.is_a_clients())?;
                let outcome = self
                    .install
                    .issue_gateway_token(&self.install.caller(&by.text).await, Some(gate(name)), None)
                    .await;
                let allowed = by.form != Form::Token && by.rights.gate.is_none_or(|own| own == name);
                let token = self.model.earned_by(place, Form::Gateway, Some(name), Some(60));
                if self.keep_if(allowed, outcome, token) && by.form == Form::Gateway {
                    self.model.held[place].ended = true;
                }
            }
            Step::Consent(pick, name, scopes) => self.consent(pick, name, scopes).await?,
            Step::RefreshAsClient(pick) => self.refresh_as_client(pick).await?,
            Step::ReplayCode(pick) => {
                let (place, code) = self.model.pick_working(pick, |held| held.form == Form::ClientCode)?;
                let replayed = code_grant(&self.clients[&place], &code.text);
                assert_refused!(self.install.redeem_oauth_code(replayed, &client(1)).await, OAuth);
                self.model.withdraw(Dependency::Family(place));
            }
            Step::RevokeClients(member) => {
                let (_, by) = self.model.pick_working(0, |held| held.member == OWNER && held.form == Form::Session)?;
                self.install.revoke_oauth_clients(&self.install.caller(&by.text).await, member, None).await.unwrap();
                self.model.end(|held| held.member == member && held.is_a_clients());
            }
            Step::Mint(pick, member, rights, expiry) => self.mint(pick, member, rights, expiry).await?,
            Step::Rotate(pick) => self.rotate(pick).await?,
            Step::ApproveDevice(pick, member, rights) => self.approve_device(pick, member, rights).await?,
            Step::Declare(member, rights) if may_hold(member, &rights) => self.declare(member, rights).await,
            Step::RemoveEntry(member) => {
                self.install.edit(member, |declared| declared.tokens.clear()).await;
                self.model.withdraw(Dependency::Entry(member));
            }
            Step::Request(member, rights) if may_hold(member, &rights) => self.request(member, rights).await,
            Step::DeleteRequest(member) => {
                let request = self.requests.get(member)?;
                self.install.delete_enrollment(&request.request, &request.uid).await.unwrap();
                self.forget_request(member);
            }
            Step::ListRequests { present } => self.list_requests(present).await,
            Step::Revoke(pick) => self.revoke(pick, None).await?,
            Step::RevokeAccessToken(pick) => self.revoke(pick, Some(Form::Access)).await?,
            Step::RevokeTokens(member) => {
                let (_, by) = self.model.pick_working(0, |held| held.member == OWNER && held.form == Form::Session)?;
                self.install.revoke_tokens(&self.install.caller(&by.text).await, member, None).await.unwrap();
                self.model.end(|held| held.member == member && held.form == Form::Token);
            }
            Step::Suspend(member, suspended) => {
                self.install.edit(member, |declared| declared.suspended = suspended).await;
                self.model.suspended.remove(member);
                self.model.suspended.extend(suspended.then_some(member));
            }
            Step::Delete(name) => {
                self.install.delete_member(name, &format!("uid-id-{name}")).await.unwrap();
                self.install.declare(&member(name, if name == OWNER { Role::Owner } else { Role::Member })).await;
                self.model.end(|held| held.member == name);
                self.model.suspended.remove(name);
            }
            Step::Wait(minutes) => self.wait(minutes).await,
            Step::Restart => {
                self.install = self.install.replica().await;
                self.install.clock().advance(self.model.now * MINUTE);
            }
            Step::SignIn(_) | Step::Declare(..) | Step::Request(..) => return None,
        }
        Some(())
    }

    async fn refresh(&mut self, pick: Pick) -> Option<()> {
        let (place, presented) = self.model.pick(pick, |held| held.form == Form::Refresh)?;
        let outcome = self.install.refresh(&presented.text, None, &client(1)).await;
        assert_eq!(outcome.is_ok(), self.model.works(&presented), "{presented:?}");
        if let Ok(pair) = outcome {
            self.model.held[place] = Held { ended: true, swapped_at: Some(self.model.now), ..presented.clone() };
            self.keep_pair(&pair, presented);
        } else if presented.swapped_at.is_some_and(|time| self.model.now < time + 7 * expected::DAY) {
            self.model.withdraw(presented.family()?);
        }
        Some(())
    }

    async fn consent(&mut self, pick: Pick, name: Name, scopes: Vec<Name>) -> Option<()> {
        let (place, by) = self.model.pick_working(pick, |held| held.form == Form::Session)?;
        let (install, family) = (&self.install, self.model.held.len());
        let id = install.register().await.unwrap();
        let request = authorization_request(&id, name, &scopes);
        let code = install.consent(&install.caller(&by.text).await, &request).await.unwrap();
        let tokens = texts(&install.redeem_oauth_code(code_grant(&id, &code), &client(1)).await.unwrap());
        let mut held = self.model.earned_by(place, Form::ClientCode, Some(name), None);
        held.rights.scopes = scopes;
        held.depends_on.push(Dependency::Family(family));
        self.clients.insert(family, id);
        self.keep(&code, held.clone());
        self.keep_client_tokens(tokens, &held);
        Some(())
    }

    fn keep_client_tokens(&mut self, (access, refresh): (String, String), earned_by: &Held) {
        let now = self.model.now;
        let lasting =
            |form, minutes| Held { form, expires: Some(now + minutes), swapped_at: None, ..earned_by.clone() };
        self.keep(&access, lasting(Form::ClientAccess, 60));
        self.keep(&refresh, lasting(Form::ClientRefresh, 30 * expected::DAY));
    }

    async fn refresh_as_client(&mut self, pick: Pick) -> Option<()> {
        let (_, presented) = self.model.pick(pick, |held| held.form == Form::ClientRefresh)?;
        let Dependency::Family(family) = presented.family()? else { return None };
        let outcome = self.install.refresh_as(&self.clients[&family], &presented.text).await;
        let (now, works) = (self.model.now, self.model.works(&presented));
        let is_late = presented.swapped_at.is_some_and(|time| now > time + 10);
        assert_eq!(outcome.is_ok(), works && !is_late, "{presented:?}");
        match outcome {
            Ok(tokens) => {
                let is_swapped =
                    |held: &&mut Held| held.family() == presented.family() && presented.swapped_at.is_none();
                for held in self.model.held.iter_mut().filter(is_swapped) {
                    held.swapped_at.get_or_insert(now);
                }
                self.keep_client_tokens(tokens, &presented);
            }
            Err(_) if works => self.model.withdraw(Dependency::Family(family)),
            Err(_) => {}
        }
        Some(())
    }

    async fn mint(&mut self, pick: Pick, member: Name, rights: Rights, expiry: Expiry) -> Option<()> {
        let (_, by) = self.model.pick_working(pick, Held::is_for_the_portal)?;
        let (expires_at, expires) = match expiry {
            Expiry::Never => (None, None),
            Expiry::InHalfAnHour => (Some(self.install.clock().now() + 30 * MINUTE), Some(self.model.now + 30)),
            Expiry::EndOfTime => (Some(Timestamp::MAX), None),
        };
        let request = TokenRequest { label: None, terms: terms(&rights), expires_at };
        let outcome = self.install.create_token(&self.install.caller(&by.text).await, member, request).await;
        // Such a time may be refused. If it is not, the token must be like any other.
        let is_absurd = expiry == Expiry::EndOfTime && matches!(outcome, Err(Error::Invalid(_)));
        let allowed = by.has_full_authority() && [OWNER, member].contains(&by.member) && may_hold(member, &rights);
        self.keep_if(allowed && !is_absurd, outcome, by.token_for(member, rights, expires));
        Some(())
    }

    async fn rotate(&mut self, pick: Pick) -> Option<()> {
        let (_, by) = self.model.pick_working(pick, Held::is_for_the_portal)?;
        let outcome =
            self.install.rotate_tokens(&self.install.caller(&by.text).await, by.member, TokenRequest::default()).await;
        let allowed = by.rights.gate.is_none();
        if allowed {
            self.model.end(|held| held.member == by.member && held.form == Form::Token);
        }
        let next = if by.form == Form::Token { by } else { Held::new(by.member, Form::Token) };
        self.keep_if(allowed, outcome, next);
        Some(())
    }

    async fn approve_device(&mut self, pick: Pick, member: Name, rights: Rights) -> Option<()> {
        let (_, by) = self.model.pick_working(pick, Held::is_for_the_portal)?;
        let (install, Terms { scopes, gates, .. }) = (&self.install, terms(&rights));
        let device = install.start_enrollment(&*install.resources, None, scopes, &client(1)).await.unwrap();
        let (caller, approval) =
            (install.caller(&by.text).await, Approval { member: member.into(), gates, ..Default::default() });
        let outcome = match install
            .approve_enrollment(&*install.resources, &caller, &device.user_code.to_string(), approval)
            .await
        {
            Ok(_) => match install.poll_enrollment(device.device_code.expose_secret(), &client(1)).await.unwrap() {
                Poll::Issued(token) => Ok(*token),
                other => panic!("{other:?}"),
            },
            Err(refusal) => Err(refusal),
        };
        let may_approve = by.member == OWNER && by.has_full_authority();
        let allowed = may_approve && may_hold(member, &rights) && !self.model.suspended.contains(member);
        self.keep_if(allowed, outcome, by.token_for(member, rights, None));
        Some(())
    }

    async fn declare(&mut self, member: Name, rights: Rights) {
        let entry = DeclaredToken { name: "ci".into(), source: TokenSource::Secret, terms: terms(&rights), ttl: None };
        self.install.edit(member, |declared| declared.tokens = vec![entry]).await;
        let in_secret = self.in_secret.get(member).copied();
        for (place, held) in self.model.held.iter_mut().enumerate() {
            if Some(place) == in_secret {
                held.rights = rights.clone();
            } else if held.depends_on.contains(&Dependency::Entry(member)) {
                held.narrow(&rights);
            }
        }
        let id = format!("id-{member}");
        let secret = in_secret.map(|place| SecretString::from(self.model.held[place].text.as_str()));
        let delivery = self.install.deliver_member_token(&id, "ci", secret.as_ref()).await.unwrap();
        assert_eq!(matches!(delivery, Delivery::Write(_)), in_secret.is_none_or(|place| self.model.held[place].ended));
        if let Delivery::Write(token) = delivery {
            self.install.deliver_member_token(&id, "ci", Some(&token)).await.unwrap();
            let held = Held { rights, depends_on: vec![Dependency::Entry(member)], ..Held::new(member, Form::Token) };
            let place = self.keep(token.expose_secret(), held);
            self.in_secret.insert(member, place);
        }
    }

    /// It takes the place of any earlier one, whose deletion the operator has missed.
    async fn request(&mut self, member: Name, rights: Rights) {
        let declared = EnrollmentDeclaration {
            request: format!("chat/{member}"),
            uid: self.model.held.len().to_string(),
            by_hand: true,
            label: None,
            terms: terms(&rights),
            decision: Decision::Approved { member: member.into(), by: "kubernetes-admin".into() },
        };
        self.install.apply_enrollment(&declared).await.unwrap();
        let Delivery::Write(token) = self.install.deliver_enrollment_token(&declared.request, None).await.unwrap()
        else {
            panic!("no token was made");
        };
        self.install.deliver_enrollment_token(&declared.request, Some(&token)).await.unwrap();
        self.forget_request(member);
        self.requests.insert(member, declared);
        self.keep(
            token.expose_secret(),
            Held { rights, depends_on: vec![Dependency::Request(member)], ..Held::new(member, Form::Token) },
        );
    }

    fn forget_request(&mut self, member: Name) {
        self.requests.remove(member);
        self.absent_since.remove(member);
        self.model.absent_requests.remove(member);
        self.model.withdraw(Dependency::Request(member));
    }

    async fn list_requests(&mut self, present: bool) {
        if present {
            for request in MEMBERS.iter().filter_map(|member| self.requests.get(member)) {
                self.install.apply_enrollment(request).await.unwrap();
            }
            self.absent_since.clear();
        } else {
            self.install.retain_enrollments(&[]).await.unwrap();
            for member in self.requests.keys() {
                self.absent_since.entry(member).or_insert(self.model.now);
            }
        }
        self.model.absent_requests = self.absent_since.keys().copied().collect();
    }

    async fn revoke(&mut self, pick: Pick, form: Option<Form>) -> Option<()> {
        let (place, held) =
            self.model.pick(pick, |held| !self.model.is_gone(held) && form.is_none_or(|form| form == held.form))?;
        self.install.revoke_presented(&held.text, &client(1)).await.unwrap();
        self.model.held[place].ended = true;
        match (held.form, held.depends_on.first()) {
            (Form::GateSession, Some(Dependency::Session(root))) => self.model.held[*root].ended = true,
            (Form::Refresh | Form::ClientCode | Form::ClientRefresh, _) => self.model.withdraw(held.family()?),
            (Form::Access, _) => self.model.withdraw(Dependency::AccessToken(place)),
            _ => {}
        }
        Some(())
    }

    async fn wait(&mut self, minutes: u32) {
        self.install.clock().advance(minutes * MINUTE);
        self.model.now += minutes;
        self.install.prune().await.unwrap();
        for member in MEMBERS {
            if self.absent_since.get(member).is_some_and(|since| since + ABSENCE < self.model.now) {
                self.forget_request(member);
            }
        }
    }
}

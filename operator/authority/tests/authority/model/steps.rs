use proptest::prelude::*;
use proptest::sample::select;

pub const OWNER: &str = "olive";
pub const MEMBERS: [&str; 2] = [OWNER, "alice"];
pub const GATES: [&str; 2] = ["chat", "wiki"];

pub type Name = &'static str;
/// Counts back from the newest credential that could take the step.
pub type Pick = usize;

/// What a token may do.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rights {
    pub scopes: Vec<Name>,
    pub gate: Option<Name>,
}

impl Rights {
    pub fn is_admin(&self) -> bool {
        self.scopes.contains(&"admin")
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Expiry {
    Never,
    InHalfAnHour,
    /// The last instant that a caller can write.
    EndOfTime,
}

#[derive(Clone, Debug)]
pub enum Step {
    SignIn(Name),
    EnterGate(Pick, Name),
    GetAccessToken(Pick, Option<Name>),
    Refresh(Pick),
    Exchange(Pick, Name),
    /// Consents to a third-party client at a Gate, with these scopes, and the client redeems its code.
    Consent(Pick, Name, Vec<Name>),
    RefreshAsClient(Pick),
    ReplayCode(Pick),
    RevokeClients(Name),
    Mint(Pick, Name, Rights, Expiry),
    Rotate(Pick),
    ApproveDevice(Pick, Name, Rights),
    /// Adds or edits the Member's one entry of `tokens`.
    Declare(Name, Rights),
    RemoveEntry(Name),
    /// Applies and approves the Member's one EnrollmentRequest.
    Request(Name, Rights),
    DeleteRequest(Name),
    /// The operator finds a complete list without any request, or with them all again.
    ListRequests {
        present: bool,
    },
    Revoke(Pick),
    RevokeAccessToken(Pick),
    RevokeTokens(Name),
    Suspend(Name, bool),
    /// And declares a new Member of the same name.
    Delete(Name),
    /// In minutes.
    Wait(u32),
    Restart,
}

impl Step {
    pub fn only_adds(&self) -> bool {
        matches!(
            self,
            Self::SignIn(_)
                | Self::EnterGate(..)
                | Self::Consent(..)
                | Self::GetAccessToken(..)
                | Self::Mint(..)
                | Self::ApproveDevice(..)
        )
    }
}

fn admin() -> Rights {
    Rights { scopes: vec!["admin"], gate: None }
}

fn rights() -> impl Strategy<Value = Rights> {
    let scopes = proptest::sample::subsequence(&["read", "write"], 0..=2);
    let ordinary =
        (scopes, prop::option::weighted(0.3, select(&GATES))).prop_map(|(scopes, gate)| Rights { scopes, gate });
    prop_oneof![3 => ordinary, 2 => Just(admin())]
}

pub fn step() -> impl Strategy<Value = Step> {
    let (member, gate) = (|| select(&[OWNER, OWNER, "alice"]), || select(&GATES));
    let pick = || select(&[0, 0, 0, 1, 1, 2, 3, 5]);
    let expiry = select(&[Expiry::Never, Expiry::InHalfAnHour, Expiry::InHalfAnHour, Expiry::EndOfTime]);
    // The real clock runs too. No lifetime is within minutes of a multiple of 11, so that cannot change an outcome.
    let minutes = select(&[1, 1, 2, 3, 6, 1000, 4000]).prop_map(|elevens| elevens * 11);
    prop_oneof![
        5 => member().prop_map(Step::SignIn),
        3 => (pick(), gate()).prop_map(|(pick, gate)| Step::EnterGate(pick, gate)),
        5 => (pick(), prop::option::of(gate())).prop_map(|(pick, gate)| Step::GetAccessToken(pick, gate)),
        3 => pick().prop_map(Step::Refresh),
        4 => (pick(), gate(), proptest::sample::subsequence(&["read", "write"], 0..=2)).prop_map(|(pick, gate, scopes)| Step::Consent(pick, gate, scopes)),
        8 => pick().prop_map(Step::RefreshAsClient),
        1 => pick().prop_map(Step::ReplayCode),
        1 => member().prop_map(Step::RevokeClients),
        4 => (pick(), gate()).prop_map(|(pick, gate)| Step::Exchange(pick, gate)),
        9 => (pick(), member(), rights(), expiry).prop_map(|(pick, member, rights, expiry)| Step::Mint(pick, member, rights, expiry)),
        4 => pick().prop_map(|pick| Step::Mint(pick, OWNER, admin(), Expiry::InHalfAnHour)),
        6 => pick().prop_map(Step::Rotate),
        6 => (pick(), member(), rights()).prop_map(|(pick, member, rights)| Step::ApproveDevice(pick, member, rights)),
        4 => (member(), rights()).prop_map(|(member, rights)| Step::Declare(member, rights)),
        3 => member().prop_map(Step::RemoveEntry),
        4 => (member(), rights()).prop_map(|(member, rights)| Step::Request(member, rights)),
        2 => member().prop_map(Step::DeleteRequest),
        2 => prop::bool::weighted(0.6).prop_map(|present| Step::ListRequests { present }),
        4 => pick().prop_map(Step::Revoke),
        2 => pick().prop_map(Step::RevokeAccessToken),
        1 => member().prop_map(Step::RevokeTokens),
        3 => (member(), prop::bool::weighted(0.25)).prop_map(|(member, suspended)| Step::Suspend(member, suspended)),
        1 => member().prop_map(Step::Delete),
        5 => minutes.prop_map(Step::Wait),
        1 => Just(Step::Restart),
    ]
}

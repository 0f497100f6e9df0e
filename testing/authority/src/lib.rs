//! An installation to test against, shared by the tests of the authority and of the portal.
#![allow(clippy::unwrap_used)]

mod cluster;
mod database;
mod fault_proxy;
mod oauth;
mod postgres_server;
mod provider;
mod resources;
mod sidecar;
mod sign_in;

use std::net::IpAddr;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

pub use cluster::*;
pub use database::Database;
pub use fault_proxy::FaultProxy;
pub use oauth::*;
pub use postgres_server::PostgresServer;
pub use provider::*;
pub use resources::MemoryResources;
pub use secrecy::ExposeSecret;
pub use sidecar::Sidecar;
pub use sign_in::*;
use wicket_authority::*;
use wicket_link::protocol::{Answer, LoginRequest, Redeem};
use wicket_link::{GateKey, GateRules, Grant, Role};

pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(60 * 60);
pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);
pub const KEY: &str = "the first encryption key";
pub const PASSWORD: &str = "correct horse battery";

pub struct Install {
    pub authority: Authority,
    pub resources: Arc<MemoryResources>,
    pub database: Arc<Database>,
}

impl Deref for Install {
    type Target = Authority;

    fn deref(&self) -> &Authority {
        &self.authority
    }
}

impl Install {
    /// With the owner `olive`, the Member `alice`, and the Gates `chat/chat` and `wiki/wiki`.
    pub async fn new() -> Self {
        Self::with(Settings::default()).await
    }

    pub async fn with(settings: Settings) -> Self {
        let install = Self::empty(settings).await;
        install.declare(&member("olive", Role::Owner)).await;
        install.declare(&member("alice", Role::Member)).await;
        for name in ["chat", "wiki"] {
            install.apply_gate(&gate(name), Ok(rules(name))).await.unwrap();
        }
        install
    }

    pub async fn empty(settings: Settings) -> Self {
        Self::on(Arc::new(Database::new().await), settings).await
    }

    pub async fn on(database: Arc<Database>, settings: Settings) -> Self {
        Self::reached_at(&database.url.clone(), database, settings).await
    }

    pub async fn reached_at(url: &str, database: Arc<Database>, settings: Settings) -> Self {
        #[expect(deprecated, reason = "ring is the provider that the programs use")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let authority = Authority::new(url, settings).unwrap();
        authority.start(&keys(KEY, &[])).await.unwrap();
        Self { resources: Arc::new(MemoryResources::new(authority.clone())), authority, database }
    }

    /// Another operator on the same database.
    pub async fn replica(&self) -> Self {
        Self::on(self.database.clone(), self.settings().clone()).await
    }

    /// Starts the background work, which watches need.
    pub fn serve(&self) {
        let authority = self.authority.clone();
        tokio::spawn(async move { authority.run().await });
    }

    pub async fn declare(&self, member: &MemberDeclaration) {
        let revision = next_revision(&member.id);
        self.apply_member(member, &revision).await.unwrap();
        let (namespace, name, managed_by) = ("wicket".into(), member.name.clone(), member.managed_by.clone());
        let (uid, spec, status) = (revision.uid, serde_json::json!(member), serde_json::Value::Null);
        self.resources.insert(ResourceKind::Member, Resource { namespace, name, uid, spec, status, managed_by });
    }

    pub async fn edit(&self, name: &str, change: impl FnOnce(&mut MemberDeclaration)) {
        let mut declared = self.member(name).await.unwrap().unwrap().declared;
        change(&mut declared);
        self.declare(&declared).await;
    }

    pub async fn give_password(&self, name: &str) {
        let password = DeclaredPassword { password: PASSWORD.into(), version: "1".into() };
        self.apply_password(&format!("id-{name}"), Some(password)).await.unwrap();
    }

    /// A portal session's cookie.
    pub async fn session(&self, name: &str) -> String {
        let link = self.sign_in_link(name).await.unwrap();
        self.follow_sign_in_link(link.expose_secret(), &client(1)).await.unwrap().secret.expose_secret().to_owned()
    }

    pub async fn caller(&self, credential: &str) -> Caller {
        self.identify(credential, client(1)).await.unwrap()
    }

    pub async fn signed_in(&self, name: &str) -> Caller {
        self.caller(&self.session(name).await).await
    }

    pub async fn token(&self, name: &str, terms: Terms) -> String {
        let request = TokenRequest { terms, ..Default::default() };
        self.create_token(&self.signed_in(name).await, name, request).await.unwrap().secret.expose_secret().to_owned()
    }

    /// The token of an approved request `chat/build`, whose uid is `1`.
    pub async fn requested_token(&self, name: &str) -> String {
        let decision = Decision::Approved { member: name.into(), by: "kubernetes-admin".into() };
        let (request, uid, terms) = ("chat/build".into(), "1".into(), Terms::default());
        let declared = EnrollmentDeclaration { request, uid, by_hand: true, label: None, terms, decision };
        self.apply_enrollment(&declared).await.unwrap();
        match self.deliver_enrollment_token("chat/build", None).await.unwrap() {
            Delivery::Write(token) => token.expose_secret().to_owned(),
            Delivery::Current { .. } => panic!("no token was made"),
        }
    }

    /// The code that a browser would carry to the Gate.
    pub async fn handoff_code(&self, session: &str, name: &str, community: Option<&str>) -> Redeem {
        let request = LoginRequest { community: community.map(Into::into), ..login_request(name) };
        let HandOff::To(address) = self.hand_off(&self.caller(session).await, &request).await.unwrap() else {
            panic!("was asked to choose a community");
        };
        let code = url::Url::parse(&address).unwrap().query_pairs().next().unwrap().1.into_owned();
        Redeem { code: digest_of(&code), binding: request.binding, address: None, user_agent: None }
    }

    pub async fn gate_session(&self, session: &str, name: &str, community: Option<&str>) -> String {
        let code = self.handoff_code(session, name, community).await;
        match self.redeem(&gate(name), &code).await.unwrap() {
            Answer::Granted(redeemed) => redeemed.session,
            _ => panic!("the code was refused"),
        }
    }

    pub async fn look_up(&self, name: &str, credential: &str) -> Answer<Grant> {
        self.lookup(&gate(name), &digest_of(credential)).await.unwrap()
    }

    pub async fn grant(&self, name: &str, credential: &str) -> Grant {
        match self.look_up(name, credential).await {
            Answer::Granted(grant) => grant,
            refusal => panic!("{refusal:?}"),
        }
    }

    pub async fn opens(&self, name: &str, credential: &str) -> bool {
        matches!(self.look_up(name, credential).await, Answer::Granted(_))
    }

    /// The whole database, as a backup.
    pub async fn contents(&self) -> String {
        let mut file = Vec::new();
        self.backup(&mut file).await.unwrap();
        String::from_utf8(file).unwrap()
    }

    /// Oldest first.
    pub async fn audited(&self, action: &str) -> Vec<AuditRecord> {
        self.declare(&member("auditor", Role::Admin)).await;
        let filter =
            AuditFilter { action: Some(action.into()), after: Some(0), limit: Some(1000), ..Default::default() };
        let mut records = self.audit_log(&self.signed_in("auditor").await, &filter).await.unwrap();
        records.retain(|record| record.target.as_deref() != Some("member/auditor"));
        records
    }
}

pub async fn start(url: &str, keys: EncryptionKeys) -> Result<()> {
    Authority::new(url, Settings::default())?.start(&keys).await
}

pub fn next_revision(id: &str) -> Revision {
    static GENERATION: AtomicI64 = AtomicI64::new(1);
    Revision { uid: format!("uid-{id}"), generation: GENERATION.fetch_add(1, Ordering::Relaxed) }
}

pub fn keys(current: &str, previous: &[&str]) -> EncryptionKeys {
    EncryptionKeys { current: current.into(), previous: previous.iter().map(|key| (*key).into()).collect() }
}

pub fn member(name: &str, role: Role) -> MemberDeclaration {
    let email = Some(format!("{name}@example.com"));
    MemberDeclaration { id: format!("id-{name}"), name: name.into(), email, role, ..Default::default() }
}

pub fn gate(name: &str) -> GateKey {
    format!("{name}/{name}").parse().unwrap()
}

pub fn rules(name: &str) -> GateRules {
    GateRules { urls: vec![format!("https://{name}.example.com")], port: 3000, ..Default::default() }
}

pub fn login_request(name: &str) -> LoginRequest {
    let return_to = format!("https://{name}.example.com/r?a=1&b=%26");
    LoginRequest { gate: gate(name), return_to, binding: digest_of("the browser's secret"), community: None }
}

pub fn scoped(scopes: &[&str]) -> Terms {
    Terms { scopes: scopes.iter().map(|scope| (*scope).into()).collect(), ..Default::default() }
}

pub fn client(host: u8) -> Client {
    Client { address: Some(IpAddr::from([203, 0, 113, host])), user_agent: Some("test/1".into()) }
}

/// Asserts that a call was refused with this kind of error.
#[macro_export]
macro_rules! assert_refused {
    ($result:expr, $kind:ident) => {
        match $result {
            Err(wicket_authority::Error::$kind { .. }) => {}
            Err(other) => panic!("expected {}, got {other:?}", stringify!($kind)),
            Ok(_) => panic!("expected {}, but it was allowed", stringify!($kind)),
        }
    };
}

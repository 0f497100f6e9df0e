//! Signing in at a [`MockProvider`], as a browser would.

use std::sync::atomic::{AtomicU8, Ordering};

use serde_json::json;
use wicket_authority::*;

use super::{CLIENT_SECRET, ExposeSecret, Install, MINUTE, MockProvider, client};

pub const BROWSER: &str = "the browser's secret";
pub const KINDS: [ProviderKind; 3] = [ProviderKind::GitHub, ProviderKind::Gitea, ProviderKind::Oidc];

impl Install {
    /// A provider named `idp`, at which the Member alice is known by her login.
    pub async fn with_provider(kind: ProviderKind) -> (Self, MockProvider) {
        Self::with_provider_and(kind, Settings::default()).await
    }

    pub async fn with_provider_and(kind: ProviderKind, settings: Settings) -> (Self, MockProvider) {
        let install = Self::with(settings).await;
        let mock = MockProvider::start(kind, install.clock()).await;
        assert_eq!(install.declare_provider(&mock, |_| {}).await, None);
        install.set_identity("alice", json!({"login": "alice"})).await;
        (install, mock)
    }

    /// Returns why it is not ready.
    pub async fn declare_provider(
        &self,
        mock: &MockProvider,
        change: impl FnOnce(&mut ProviderDeclaration),
    ) -> Option<String> {
        let mut declared = mock.declaration();
        change(&mut declared);
        self.apply_provider(&declared, &CLIENT_SECRET.into()).await.unwrap().fault
    }

    pub async fn set_identity(&self, member: &str, claim: serde_json::Value) {
        let claim = IdentityClaim { provider: "idp".into(), ..serde_json::from_value(claim).unwrap() };
        self.edit(member, |member| member.identities = vec![claim]).await;
    }

    pub async fn authorize(&self, mock: &MockProvider, subject: &str, intent: SignInIntent) -> Callback {
        mock.approve(&self.start_sign_in("idp", BROWSER, intent, &client(1)).await.unwrap(), subject)
    }

    /// From an address of its own, so that a test's failures do not add up to the limit.
    pub async fn call_back(&self, callback: &Callback) -> Result<Result<String, SignInFailure>> {
        static HOST: AtomicU8 = AtomicU8::new(0);
        let from = client(HOST.fetch_add(1, Ordering::Relaxed));
        let outcome = self.complete_sign_in(&*self.resources, "idp", callback, &[BROWSER.into()], &from).await?;
        Ok(outcome.session.map(|session| session.secret.expose_secret().to_owned()))
    }

    pub async fn try_sign_in(&self, mock: &MockProvider, subject: &str) -> Result<Result<String, SignInFailure>> {
        self.call_back(&self.authorize(mock, subject, SignInIntent::default()).await).await
    }

    /// Returns the session.
    pub async fn sign_in(&self, mock: &MockProvider, subject: &str) -> String {
        self.try_sign_in(mock, subject).await.unwrap().unwrap()
    }

    /// The Member that `subject` turns out to be.
    pub async fn member_for(&self, mock: &MockProvider, subject: &str) -> Member {
        self.caller(&self.sign_in(mock, subject).await).await.member
    }

    pub async fn sign_in_failure(&self, mock: &MockProvider, subject: &str) -> SignInFailure {
        self.try_sign_in(mock, subject).await.unwrap().unwrap_err()
    }

    /// Lets a recheck fall due, and runs it.
    pub async fn recheck(&self) {
        self.clock().advance(self.settings().recheck_interval + MINUTE);
        self.recheck_identities().await.unwrap();
    }

    pub async fn is_live(&self, credential: &str) -> bool {
        self.identify(credential, client(1)).await.is_ok()
    }
}

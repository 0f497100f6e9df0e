//! Code written against the released names still compiles and works.

use wicket_authority::*;
use wicket_authority_testing::*;

#[wicket_timeout::test]
async fn a_sign_in_finishes_under_the_released_names() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let errand = Errand { next: "/next".into(), invite: None, wizard: None };
    let callback = install.authorize(&mock, "1", errand).await;
    let finish = async || {
        install.finish_sign_in(&*install.resources, "idp", &callback, &[BROWSER.into()], &client(1)).await.unwrap()
    };

    let Returned { errand, session } = finish().await;
    assert_eq!(errand.unwrap().next, "/next");
    let alice = install.caller(session.unwrap().secret.expose_secret()).await;
    assert_eq!(install.member_in_care_of(&alice, "alice").await.unwrap().name, "alice");
    assert_refused!(install.member_in_care_of(&alice, "olive").await, Forbidden);

    assert_eq!(finish().await.session.err(), Some(Setback::InvalidState));
    assert_eq!(SIGN_IN_MEMORY, DAY);
}

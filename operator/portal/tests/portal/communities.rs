//! The routes for communities and invites, called through `wicket-client`.

use std::net::SocketAddr;

use wicket_client::{Client, CommunityChange, Error, NewCommunity, NewInvite};

use crate::http::Portal;
use crate::support::ExposeSecret;

fn status<T: std::fmt::Debug>(outcome: Result<T, Error>) -> u16 {
    match outcome {
        Err(Error::Refused(refusal)) => refusal.status.as_u16(),
        other => panic!("expected a refusal, got {other:?}"),
    }
}

#[wicket_timeout::test]
async fn a_community_is_made_and_handed_to_its_owner_who_invites_to_it() {
    let portal = Portal::new().await;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let api = Client::new(&format!("http://{}", listener.local_addr().unwrap())).unwrap();
    let service = portal.router.clone().into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(async move { axum::serve(listener, service).await });
    let olive = api.with_token(portal.session("olive").await.into());
    let alice = api.with_token(portal.session("alice").await.into());

    let acme = NewCommunity { display_name: "Acme".into(), ..Default::default() };
    assert_eq!(status(alice.create_community(&acme).await), 403);
    assert!(!olive.create_community(&acme).await.unwrap().owners_manage);
    assert_eq!(status(olive.create_community(&acme).await), 409);
    olive.set_community_role("acme", "alice", "owner").await.unwrap();
    let new = NewInvite { community: "acme".into(), max_uses: Some(2), ttl: Some("7d".into()), role: None };
    assert_eq!(status(alice.create_invite(&new).await), 403);
    assert!(alice.communities().await.unwrap().is_empty());

    let change = CommunityChange { owners_manage: Some(true), ..Default::default() };
    assert_eq!(status(alice.change_community("acme", &change).await), 403);
    olive.change_community("acme", &change).await.unwrap();
    assert_eq!(alice.community("acme").await.unwrap().display_name.as_deref(), Some("Acme"));
    let untitled = CommunityChange { display_name: Some(String::new()), ..Default::default() };
    let changed = olive.change_community("acme", &untitled).await.unwrap();
    assert_eq!((changed.display_name, changed.owners_manage), (None, true));
    assert_eq!(status(alice.create_invite(&NewInvite { ttl: Some("soon".into()), ..new.clone() }).await), 422);
    let invite = alice.create_invite(&new).await.unwrap();
    let link = alice.invite(&invite.name).await.unwrap().link.unwrap();
    assert_eq!(link.expose_secret(), invite.link.unwrap().expose_secret());
    let listed = alice.invites().await.unwrap();
    assert_eq!((listed.len(), listed[0].max_uses, listed[0].link.is_none()), (1, Some(2), true));
    alice.revoke_invite(&invite.name).await.unwrap();
    assert!(olive.invites().await.unwrap().is_empty());

    assert_eq!(alice.community_members("acme").await.unwrap()[0].role, "owner");
    olive.remove_community_member("acme", "alice").await.unwrap();
    assert_eq!(status(alice.community_members("acme").await), 403);
    olive.delete_community("acme").await.unwrap();
    assert_eq!(status(olive.community("acme").await), 404);
}

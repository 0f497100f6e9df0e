//! Finds a client: by its registration, or by its metadata document.

use std::time::Duration;

use crate::authority::Authority;
use crate::model::clock::{DAY, HOUR, MINUTE};
use crate::model::secret::random_id;
use crate::model::{Actor, Caller, Client, ClientMetadata, Error, Limit, OAuthError, Result, is_document_url};

/// For each address. A hosted client registers once for each of its people, from a few addresses.
const REGISTRATIONS: Limit = Limit { name: "client-registrations", attempts: 120, per: HOUR };
/// For each Member.
const FETCHES: Limit = Limit { name: "client-documents", attempts: 30, per: MINUTE };
const UNUSED_LIFETIME: Duration = DAY;
/// From the last consent or token.
pub(super) const USED_LIFETIME: Duration = DAY.saturating_mul(90);

pub(super) const NOT_ALLOWED: &str = "this installation does not allow that client";

impl Authority {
    /// RFC 7591. Returns the client's id, and its metadata as it is kept.
    pub async fn register_client(&self, metadata: ClientMetadata, from: &Client) -> Result<(String, ClientMetadata)> {
        let settings = &self.settings.oauth;
        if !settings.registration {
            return Err(Error::NotFound("this installation does not let clients register".to_owned()));
        }
        let metadata = metadata.normalised()?;
        // Some clients register several, and fail if one is refused. Each is checked again when it is used.
        if !metadata.redirect_uris.iter().any(|uri| settings.allows_registered(uri)) {
            return Err(OAuthError::new("invalid_redirect_uri", NOT_ALLOWED).into());
        }
        self.attempt(REGISTRATIONS, &Actor::anonymous(from.address)).await?;
        let id = random_id();
        let mut tx = self.store.write().await?;
        tx.insert_registered_client(&id, &metadata, tx.now + UNUSED_LIFETIME).await?;
        tx.commit().await?;
        Ok((id, metadata))
    }

    /// Whether the id can be a third-party client's. It fetches nothing.
    pub async fn is_third_party_client(&self, id: &str) -> Result<bool> {
        if is_document_url(id) {
            return Ok(self.settings.oauth.allows_document(id));
        }
        Ok(self.settings.oauth.registration && self.store.read()?.registered_client(id).await?.is_some())
    }

    /// It takes a caller so that no stranger can make the operator fetch anything.
    pub(super) async fn client_metadata(&self, caller: &Caller, id: &str) -> Result<ClientMetadata> {
        if !is_document_url(id) {
            let unknown = "that client is not registered here, or its registration has expired: remove this server from \
                           the client, and add it again";
            let registered = self.store.read()?.registered_client(id).await?;
            return Ok(registered.ok_or_else(|| OAuthError::new("invalid_client", unknown))?);
        }
        if !self.settings.oauth.allows_document(id) {
            return Err(OAuthError::new("invalid_client", NOT_ALLOWED).into());
        }
        if let Some(metadata) = self.client_documents.cached(id) {
            return Ok(metadata);
        }
        self.attempt(FETCHES, &caller.actor()).await?;
        self.client_documents.fetch(id).await.map_err(|error| {
            OAuthError::new("invalid_client", format!("the client's metadata document cannot be used: {error}")).into()
        })
    }
}

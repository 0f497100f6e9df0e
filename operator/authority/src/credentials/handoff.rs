//! Carries a portal session to a Gate's origin, by a single-use code that is bound to the browser.

use secrecy::ExposeSecret;
use url::form_urlencoded;
use wicket_link::protocol::{Answer, LoginRequest, Redeem, Redeemed};
use wicket_link::{CommunityRole, GateKey, GateRules, Located};

use super::grants::to_answer;
use super::source::Source;
use crate::authority::Authority;
use crate::model::clock::MINUTE;
use crate::model::secret::{digest_of, random_secret, random_suffixed_secret};
use crate::model::{Actor, Caller, Client, Error, Issued, Kind, Limit, Origin, Result};
use crate::store::{CredentialFilter, StoredHandOff};

const MAX_RETURN_ADDRESS: usize = 8192;
/// For each Member and Gate. A code lasts a minute, so this also bounds how many there are.
const HAND_OFFS: Limit = Limit { name: "hand-offs", attempts: 600, per: MINUTE };

#[derive(Debug)]
pub enum HandOff {
    /// Send the browser here.
    To(String),
    /// Ask again with one of these as the request's `community`.
    Choose(Vec<CommunityRole>),
}

impl Authority {
    /// The origin that a request would return to, so that a bad one is refused before anyone signs in.
    pub async fn return_origin(&self, request: &LoginRequest) -> Result<String> {
        Ok(locate(request, &self.gate_rules(&request.gate).await?)?.origin.to_owned())
    }

    /// Where a browser goes back to if it cannot sign in where it is, as in a frame.
    pub async fn callback_without_code(&self, request: &LoginRequest) -> Result<String> {
        callback_url(request, &self.gate_rules(&request.gate).await?, None)
    }

    pub async fn hand_off(&self, caller: &Caller, request: &LoginRequest) -> Result<HandOff> {
        caller.session_id()?;
        let mut db = self.store.read()?;
        let rules = db.gate_rules(&request.gate).await?;
        let code = random_secret();
        let callback = callback_url(request, &rules, Some(code.expose_secret()))?;
        let wanted = request.community.as_deref().filter(|wanted| *wanted != "?");
        let wanted = caller.credential.inherited_community(wanted)?;
        let community = match db.select_community(&caller.member, &rules, wanted).await {
            Err(Error::Invalid(_)) => {
                return db.admitted_communities(&caller.member, Some(&rules)).await.map(HandOff::Choose);
            }
            other => other?,
        };

        let mut tx = self.store.write().await?;
        let parent = tx.parent(&caller.credential).await?;
        tx.consume_limit(HAND_OFFS, &format!("{} {}", caller.member.id, request.gate), 1).await?;
        let hand_off = StoredHandOff {
            session_id: parent.id.clone(),
            community: community.map(|community| community.name),
            return_to: request.return_to.clone(),
        };
        let expires_at = tx.now + MINUTE;
        tx.insert_hand_off(&digest_of(code.expose_secret()), &request.gate, &request.binding, &hand_off, expires_at)
            .await?;
        tx.commit().await?;
        Ok(HandOff::To(callback))
    }

    /// Makes a session that is valid at `gate` alone.
    pub async fn redeem(&self, gate: &GateKey, redeem: &Redeem) -> Result<Answer<Redeemed>> {
        to_answer(async {
            // Anyone can send a code, so an unknown one is refused before a write begins.
            if !self.store.read()?.hand_off_exists(&redeem.code).await? {
                return Err(Error::invalid_credential());
            }

            let mut tx = self.store.write().await?;
            let hand_off = tx.take_hand_off(&redeem.code, gate, &redeem.binding).await?;
            let hand_off = hand_off.ok_or_else(Error::invalid_credential)?;
            let parent = tx.credential(CredentialFilter::Id(&hand_off.session_id)).await?;
            let parent = parent.ok_or_else(Error::invalid_credential)?;
            let (parent, member) = tx.find_parent(&parent.digest).await?.ok_or_else(Error::invalid_credential)?;

            let client = Client { user_agent: redeem.user_agent.clone(), ..Client::at(redeem.address.as_deref()) };
            let mut issued =
                Issued::new(Kind::Session, Origin::Derived, &parent.member_id, random_suffixed_secret(), tx.now);
            let session = &mut issued.credential;
            let rules = tx.gate_rules(gate).await?;
            let at = Located::find(&rules.urls, &hand_off.return_to).ok_or_else(Error::invalid_credential)?;
            if let Some(prefix) = at.url.session_prefix(at.authority()) {
                session.digest = digest_of(&format!("{prefix}{}", issued.secret.expose_secret()));
            }
            session.gate = Some(gate.clone());
            session.terms.community = hand_off.community;
            session.set_client(&client);
            tx.derive(session, Source::Session(&parent)).await?;
            tx.audit(&Actor::named(&member.name, client.address), session.event("gate.entered", &member.name)).await?;
            tx.commit().await?;
            Ok(Redeemed { session: issued.secret.expose_secret().to_owned(), return_to: hand_off.return_to })
        })
        .await
    }
}

fn callback_url(request: &LoginRequest, rules: &GateRules, code: Option<&str>) -> Result<String> {
    let at = locate(request, rules)?;
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.extend_pairs(code.map(|code| ("code", code))).append_pair("binding", &request.binding.to_string());
    query.extend_pairs(request.community.as_ref().map(|name| ("community", name)));
    let escaped_length: usize = form_urlencoded::byte_serialize(at.target.as_bytes()).map(str::len).sum();
    if escaped_length <= LoginRequest::MAX_SHORT_TARGET {
        query.append_pair("return_to", at.target);
    }
    Ok(format!("{}{}/callback?{}", at.base(), rules.auth_prefix, query.finish()))
}

/// Only a Gate's own URLs are return addresses.
fn locate<'a>(request: &'a LoginRequest, rules: &'a GateRules) -> Result<Located<'a>> {
    let address = &request.return_to;
    let plain = address.len() <= MAX_RETURN_ADDRESS && !address.contains(char::is_control);
    Located::find(&rules.urls, address).filter(|_| plain).ok_or_else(|| {
        Error::Invalid(format!("the return address is not one of the urls of the Gate {}", request.gate))
    })
}

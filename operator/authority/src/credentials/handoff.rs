//! Carries a portal session to a Gate's origin, by a single-use code that is bound to the browser.

use secrecy::ExposeSecret;
use wicket_link::protocol::{Answer, LoginRequest, Redeem, Redeemed};
use wicket_link::{CommunityRole, GateKey, GateRules};

use super::grants::answer;
use super::{Issued, Kind, Origin, Source};
use crate::applications::origin_of;
use crate::clock::MINUTE;
use crate::secret::{random_marked_secret, random_secret};
use crate::{Actor, Authority, Caller, Client, Error, Limit, Result, digest_of};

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
        return_origin(request, &self.gate_rules(&request.gate).await?).map(str::to_owned)
    }

    pub async fn hand_off(&self, caller: &Caller, request: &LoginRequest) -> Result<HandOff> {
        caller.session_id()?;
        let mut db = self.store.read()?;
        let rules = db.gate_rules(&request.gate).await?;
        let origin = return_origin(request, &rules)?;
        let wanted = request.community.as_deref().filter(|wanted| *wanted != "?");
        let wanted = caller.credential.community_to_hand_on(wanted)?;
        let community = match db.enter(&caller.member, &rules, wanted).await {
            Err(Error::Invalid(_)) => {
                return db.communities_open_to(&caller.member, Some(&rules)).await.map(HandOff::Choose);
            }
            other => other?,
        };

        let code = random_secret();
        let mut tx = self.store.write().await?;
        let parent = tx.parent(&caller.credential).await?;
        tx.meter(HAND_OFFS, &format!("{} {}", caller.member.id, request.gate), 1).await?;
        let insert = sql!(
            "INSERT INTO handoffs (digest, session_id, gate, binding, community, return_to, expires_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7)",
            digest_of(code.expose_secret()),
            parent.id,
            request.gate,
            request.binding,
            community.map(|community| community.name),
            request.return_to,
            tx.now + MINUTE
        );
        tx.run(insert).await?;
        tx.commit().await?;
        let prefix = &rules.auth_prefix;
        Ok(HandOff::To(format!("{origin}{prefix}/callback?code={}&binding={}", code.expose_secret(), request.binding)))
    }

    /// Makes a session that is valid at `gate` alone.
    pub async fn redeem(&self, gate: &GateKey, redeem: &Redeem) -> Result<Answer<Redeemed>> {
        answer(async {
            // Strangers can send codes, so they are turned away before a write begins.
            let select = sql!("SELECT gate FROM handoffs WHERE digest = $1", redeem.code);
            self.store.read()?.optional(select).await?.ok_or_else(Error::dead_credential)?;

            let mut tx = self.store.write().await?;
            let take =
                "DELETE FROM handoffs WHERE digest = $1 AND gate = $2 AND binding = $3 AND expires_at > $4 RETURNING *";
            let take = sql!(take, redeem.code, gate, redeem.binding, tx.now);
            let handoff = tx.optional(take).await?.ok_or_else(Error::dead_credential)?;
            let parent = tx.credentials(sql!("id = $1", handoff.get::<String>("session_id")?)).await?.pop();
            let parent = parent.ok_or_else(Error::dead_credential)?;
            let (parent, member) = tx.find_parent(&parent.digest).await?.ok_or_else(Error::dead_credential)?;

            let client = Client { user_agent: redeem.user_agent.clone(), ..Client::at(redeem.address.as_deref()) };
            let mut issued =
                Issued::new(Kind::Session, Origin::Derived, &parent.member_id, random_marked_secret(), tx.now);
            let session = &mut issued.credential;
            (session.gate, session.terms.community) = (Some(gate.clone()), handoff.get("community")?);
            session.set_client(&client);
            tx.derive(session, Source::Session(&parent)).await?;
            tx.audit(&Actor::named(&member.name, client.address), session.event("gate.entered", &member.name)).await?;
            tx.commit().await?;
            Ok(Redeemed { session: issued.secret.expose_secret().to_owned(), return_to: handoff.get("return_to")? })
        })
        .await
    }
}

/// Only a Gate's own origins are return addresses.
fn return_origin<'a>(request: &LoginRequest, rules: &'a GateRules) -> Result<&'a str> {
    let address = &request.return_to;
    let plain = address.len() <= MAX_RETURN_ADDRESS && !address.contains(char::is_control);
    origin_of(address, rules).filter(|_| plain).ok_or_else(|| {
        Error::Invalid(format!("the return address is not one of the urls of the Gate {}", request.gate))
    })
}

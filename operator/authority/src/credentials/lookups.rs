//! Many lookups in one call, on one connection. One statement finds all their credentials, however many are junk.

use wicket_link::protocol::{Answer, Finding, Lookups};
use wicket_link::{Digest, GateKey, GateRules};

use super::grants::to_answer;
use crate::authority::Authority;
use crate::model::{Error, Result};
use crate::store::{CredentialWithMember, Db};

impl Authority {
    /// A finding for each digest, in order.
    pub async fn lookup_all(&self, gate: &GateKey, digests: &[Digest]) -> Result<Vec<Finding>> {
        if digests.len() > Lookups::MAX_DIGESTS {
            return Err(Error::Invalid(format!("a call looks up at most {} credentials", Lookups::MAX_DIGESTS)));
        }
        let mut db = self.store.read_on_one_connection().await?;
        let rules = match db.gate_rules(gate).await {
            Err(Error::NotFound(reason)) => return Ok(vec![Finding::Forbidden { reason }; digests.len()]),
            rules => rules?,
        };
        let stored = db.credentials_with_members(digests).await?;
        let has_unknown = digests.iter().any(|digest| !stored.contains_key(digest));
        let static_tokens = if has_unknown { db.static_token_digests().await? } else { Vec::new() };
        let mut findings = Vec::with_capacity(digests.len());
        for digest in digests {
            findings.push(match stored.get(digest) {
                Some(Ok(Some(found))) => self.finding(&mut db, gate, &rules, found.clone()).await,
                Some(Ok(None)) => Finding::Unusable,
                Some(Err(error)) => failed(gate, error),
                None if static_tokens.contains(digest) => Finding::Unusable,
                None => Finding::Unknown,
            });
            if matches!(findings.last(), Some(Finding::Failed)) {
                // PostgreSQL refuses the rest of a transaction in which a statement has failed.
                db = self.store.read()?;
            }
        }
        db.end_reading().await?;
        Ok(findings)
    }

    async fn finding(&self, db: &mut Db, gate: &GateKey, rules: &GateRules, found: CredentialWithMember) -> Finding {
        let granted = async {
            let live = found.if_live(db.now).ok_or_else(Error::invalid_credential)?;
            let admitted = self.admit_live(db, gate, rules.clone(), live).await?;
            self.grant(db, gate, admitted).await
        };
        match to_answer(granted).await {
            Ok(Answer::Dead) => Finding::Unusable,
            Ok(answer) => answer.into(),
            Err(error) => failed(gate, &error),
        }
    }
}

/// One lookup that fails must not fail the credentials that happen to travel with it.
fn failed(gate: &GateKey, error: &Error) -> Finding {
    tracing::error!(%error, %gate, "cannot look a credential up");
    Finding::Failed
}

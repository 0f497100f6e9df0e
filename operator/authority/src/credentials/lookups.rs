//! Many lookups in one call. However many of them are junk, those cost two queries in all.

use std::collections::HashSet;

use futures_util::{StreamExt, stream};
use wicket_link::protocol::{Answer, Finding, Lookups};
use wicket_link::{Digest, GateKey, GateRules};

use super::grants::to_answer;
use crate::authority::Authority;
use crate::model::{Error, Result};
use crate::store::Db;

/// Leaves some of the replica's connections to other calls.
const CONCURRENCY: usize = 4;

impl Authority {
    /// A finding for each digest, in order.
    pub async fn lookup_all(&self, gate: &GateKey, digests: &[Digest]) -> Result<Vec<Finding>> {
        if digests.len() > Lookups::MAX_DIGESTS {
            return Err(Error::Invalid(format!("a call looks up at most {} credentials", Lookups::MAX_DIGESTS)));
        }
        // A lone credential is usually a good one, so it is looked up directly.
        if let [digest] = digests
            && let answer @ (Answer::Granted(_) | Answer::Forbidden(_)) = self.lookup(gate, digest).await?
        {
            return Ok(vec![answer.into()]);
        }
        let mut db = self.store.read()?;
        let rules = match db.gate_rules(gate).await {
            Err(Error::NotFound(reason)) => return Ok(vec![Finding::Forbidden { reason }; digests.len()]),
            rules => rules?,
        };
        let known = db.known_digests(digests).await?;
        let rules = &rules;
        let known = &known;
        let find = |digest| async move {
            if known.contains(&digest) { self.lookup_known(gate, rules, &digest).await } else { Finding::Unknown }
        };
        Ok(stream::iter(digests.to_vec()).map(find).buffered(CONCURRENCY).collect().await)
    }

    /// One lookup that fails must not fail the credentials that happen to travel with it.
    async fn lookup_known(&self, gate: &GateKey, rules: &GateRules, digest: &Digest) -> Finding {
        let granted = async {
            let mut db = self.store.read()?;
            let admitted = self.admit_with_rules(&mut db, gate, rules.clone(), digest).await?;
            self.grant(&mut db, gate, admitted).await
        };
        match to_answer(granted).await {
            Ok(Answer::Dead) => Finding::Unusable,
            Ok(answer) => answer.into(),
            Err(error) => {
                tracing::error!(%error, %gate, "cannot look a credential up");
                Finding::Failed
            }
        }
    }
}

impl Db {
    /// Those that are a stored credential in any state, or any Gate's static token.
    async fn known_digests(&mut self, digests: &[Digest]) -> Result<HashSet<Digest>> {
        if digests.is_empty() {
            return Ok(HashSet::new());
        }
        let mut known = self.stored_digests(digests).await?;
        if digests.iter().any(|digest| !known.contains(digest)) {
            known.extend(self.static_token_digests().await?);
        }
        Ok(known)
    }
}

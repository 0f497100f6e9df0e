//! Many lookups in one call. However many of them are junk, those cost two queries in all.

use std::collections::HashSet;

use futures_util::{StreamExt, stream};
use wicket_link::protocol::{Answer, Finding, Lookups};
use wicket_link::{Digest, GateKey, GateRules};

use super::grants::answer;
use crate::store::{Db, placeholders};
use crate::{Authority, Error, Result};

/// Leaves some of the replica's connections to other calls.
const AT_ONCE: usize = 4;

impl Authority {
    /// A finding for each digest, in order.
    pub async fn lookup_all(&self, gate: &GateKey, digests: &[Digest]) -> Result<Vec<Finding>> {
        if digests.len() > Lookups::MAX_DIGESTS {
            return Err(Error::Invalid(format!("a call looks up at most {} credentials", Lookups::MAX_DIGESTS)));
        }
        // A lone credential is usually a good one, which needs no sifting.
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
        let own = db.own_digests(digests).await?;
        let (rules, own) = (&rules, &own);
        let find = |digest| async move {
            if own.contains(&digest) { self.find_own(gate, rules, &digest).await } else { Finding::Unknown }
        };
        Ok(stream::iter(digests.to_vec()).map(find).buffered(AT_ONCE).collect().await)
    }

    /// One lookup that fails must not fail the credentials that happen to travel with it.
    async fn find_own(&self, gate: &GateKey, rules: &GateRules, digest: &Digest) -> Finding {
        let granted = async {
            let mut db = self.store.read()?;
            let admitted = self.admit_under(&mut db, gate, rules.clone(), digest).await?;
            self.grant(&mut db, gate, admitted).await
        };
        match answer(granted).await {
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
    async fn own_digests(&mut self, digests: &[Digest]) -> Result<HashSet<Digest>> {
        if digests.is_empty() {
            return Ok(HashSet::new());
        }
        let select = format!("SELECT digest FROM credentials WHERE digest IN ({})", placeholders(1, digests.len()));
        let stored = self.all(sql!(select).with_all(digests)).await?;
        let mut own = stored.iter().map(|row| row.get("digest")).collect::<Result<HashSet<_>>>()?;
        if digests.iter().any(|digest| !own.contains(digest)) {
            let gates = self.all(sql!("SELECT rules FROM gates WHERE rules LIKE $1", r#"%"staticToken":{%"#)).await?;
            let static_tokens = gates.iter().filter_map(|row| row.json::<GateRules>("rules").ok()?.static_token);
            own.extend(static_tokens.map(|token| token.digest));
        }
        Ok(own)
    }
}

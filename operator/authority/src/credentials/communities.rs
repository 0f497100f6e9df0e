//! Chooses the community that a credential is bound to.

use wicket_link::{CommunityRole, GateKey, GateRules};

use crate::model::{Community, Credential, Error, Member, Result, admits};
use crate::store::Db;

impl Db {
    /// The communities in which `member` may enter a Gate, or use the portal if there are no `rules`.
    pub(crate) async fn admitted_communities(
        &mut self,
        member: &Member,
        rules: Option<&GateRules>,
    ) -> Result<Vec<CommunityRole>> {
        let admitted = |name: &str| rules.is_none_or(|rules| admits(rules, name));
        let mut open = Vec::new();
        for membership in member.communities.iter().filter(|membership| admitted(&membership.name)) {
            if let Some(Community { id, name, .. }) = self.community(&membership.name).await? {
                open.push(CommunityRole { id, name, role: membership.role });
            }
        }
        Ok(open)
    }

    /// Each community in which `member` may enter a Gate, or one `None` if it lists no communities.
    pub(crate) async fn ways_in(&mut self, member: &Member, rules: &GateRules) -> Result<Vec<Option<CommunityRole>>> {
        if rules.communities.is_empty() {
            return Ok(vec![None]);
        }
        Ok(self.admitted_communities(member, Some(rules)).await?.into_iter().map(Some).collect())
    }

    /// The Gate and community of something derived from `parent`. What the parent is bound to cannot change.
    pub(crate) async fn derived_audience(
        &mut self,
        parent: &Credential,
        member: &Member,
        gate: Option<GateKey>,
        community: Option<&str>,
    ) -> Result<(Option<GateKey>, Option<CommunityRole>)> {
        if parent.gate.is_some() && gate.is_some() && gate != parent.gate {
            return Err(Error::Forbidden("the credential is meant for another Gate".to_owned()));
        }
        let wanted = parent.inherited_community(community)?;
        if let Some(gate) = gate.or_else(|| parent.gate.clone()) {
            let rules = self.gate_rules(&gate).await?;
            return Ok((Some(gate), self.select_community(member, &rules, wanted).await?));
        }
        let mut open = self.admitted_communities(member, None).await?;
        open.retain(|community| wanted.is_none_or(|wanted| community.name == wanted));
        match (open.len(), wanted) {
            (0, Some(wanted)) => Err(Error::Forbidden(format!("{} is not in the community {wanted}", member.name))),
            (1, _) => Ok((None, open.pop())),
            _ => Ok((None, None)),
        }
    }

    /// The community in which `member` enters a Gate: `wanted`, or else the only one possible.
    pub(crate) async fn select_community(
        &mut self,
        member: &Member,
        rules: &GateRules,
        wanted: Option<&str>,
    ) -> Result<Option<CommunityRole>> {
        if rules.communities.is_empty() {
            return Ok(None);
        }
        let mut open = self.admitted_communities(member, Some(rules)).await?;
        open.retain(|community| wanted.is_none_or(|wanted| community.name == wanted));
        match (open.len(), wanted) {
            (1, _) => Ok(open.pop()),
            (0, Some(wanted)) => {
                Err(Error::Forbidden(format!("{} cannot enter this Gate in the community {wanted}", member.name)))
            }
            (0, None) => Err(Error::Forbidden(format!("{} is in no community that this Gate admits", member.name))),
            _ => Err(Error::Invalid(format!("{} is in several of this Gate's communities: name one", member.name))),
        }
    }
}

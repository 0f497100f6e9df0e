//! The entries of each Member's `identities`, as `subject:ID`, `login:NAME` or `email:ADDRESS`.

use crate::model::Result;
use crate::store::Tx;

impl Tx {
    pub async fn insert_identity_claim(&mut self, member_id: &str, provider: &str, claim: &str) -> Result<()> {
        let insert =
            "INSERT INTO identity_claims (provider, claim, member_id) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        self.run(sql!(insert, provider, claim, member_id)).await.map(drop)
    }

    pub async fn delete_identity_claims(&mut self, member_id: &str) -> Result<()> {
        self.run(sql!("DELETE FROM identity_claims WHERE member_id = $1", member_id)).await.map(drop)
    }
}

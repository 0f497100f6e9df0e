use serde::{Deserialize, Serialize};
use wicket_link::GateKey;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Change {
    /// `member` is the Member's id, or empty for a ServiceAccount's token.
    Revoked {
        credential: String,
        member: String,
    },
    Member {
        id: String,
    },
    /// `regrant` says that grants made under the old rules no longer hold.
    Gate {
        gate: GateKey,
        regrant: bool,
    },
    /// A request, as `namespace/name`, moved to another phase.
    Enrollment {
        request: String,
    },
    /// An invite was used.
    Invite {
        name: String,
    },
    /// An AccessRequest ended for a cause that its resource does not show.
    AccessRequest {
        name: String,
    },
    /// Also stands for changes that were missed, or written by a newer version.
    #[serde(other)]
    Everything,
}

/// A position in the change log.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Cursor {
    /// Identifies one history of the log. A restored database starts another.
    pub epoch: String,
    pub seq: i64,
}

impl Cursor {
    pub fn parse(text: &str) -> Option<Self> {
        let (epoch, seq) = text.split_once('.')?;
        Some(Self { epoch: epoch.to_owned(), seq: seq.parse().ok()? })
    }
}

impl std::fmt::Display for Cursor {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}.{}", self.epoch, self.seq)
    }
}

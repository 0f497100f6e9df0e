//! Classifies the driver's errors.

use crate::model::Error;

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        use sqlx::Error::{ColumnDecode, ColumnNotFound, Database, Decode, PoolTimedOut};
        match &error {
            Database(refusal) if refusal.is_unique_violation() => Self::Conflict("that exists already".to_owned()),
            Database(refusal) => Self::Unavailable(format!("the database refused: {}", refusal.message())),
            ColumnDecode { .. } | ColumnNotFound(_) | Decode(_) => Self::Internal(format!("reading a row: {error}")),
            PoolTimedOut => Self::Unavailable("the database does not accept connections".to_owned()),
            _ => Self::Unavailable(format!("the database cannot be reached: {error}")),
        }
    }
}

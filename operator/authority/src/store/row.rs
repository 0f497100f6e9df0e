//! Reads typed values from a row.

use std::fmt::Display;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use sqlx::Row as _;
use sqlx::any::AnyRow;
use wicket_link::{Digest, GateKey};

use super::statement::Json;
use crate::model::clock::LATEST;
use crate::model::{Error, Result};

pub(super) struct Row(pub(super) AnyRow);

impl Row {
    /// Ask for an `Option` where the column may be null.
    pub fn get<T: Column>(&self, column: &str) -> Result<T> {
        T::read(self, column)?.ok_or_else(|| Error::Internal(format!("the column {column} is null")))
    }

    pub fn json<T: DeserializeOwned>(&self, column: &str) -> Result<T> {
        self.get::<Json<T>>(column).map(|json| json.0)
    }

    pub fn parse<T, E: Display>(&self, column: &str, parse: impl FnOnce(&str) -> Result<T, E>) -> Result<Option<T>> {
        let parsed = String::read(self, column)?.as_deref().map(parse).transpose();
        parsed.map_err(|error| Error::Internal(format!("reading the column {column}: {error}")))
    }
}

/// Reads what it can of a row, so that a damaged one can still be revoked and deleted.
pub(super) struct LenientRow<'a> {
    row: &'a Row,
    /// Whoever finds this set must treat the row as giving no access.
    pub damaged: bool,
}

impl<'a> LenientRow<'a> {
    pub fn new(row: &'a Row) -> Self {
        Self { row, damaged: false }
    }

    pub fn get_or<T: Column>(&mut self, column: &str, fallback: T) -> T {
        self.row.get(column).unwrap_or_else(|_| {
            tracing::error!(column, "a stored row is damaged, and gives no access");
            self.damaged = true;
            fallback
        })
    }

    pub fn get<T: Column + Default>(&mut self, column: &str) -> T {
        self.get_or(column, T::default())
    }

    pub fn json<T: DeserializeOwned + Default>(&mut self, column: &str) -> T {
        self.get_or(column, Json(T::default())).0
    }
}

pub(super) trait Column: Sized {
    /// `None` is null.
    fn read(row: &Row, column: &str) -> Result<Option<Self>>;
}

impl Column for String {
    fn read(row: &Row, column: &str) -> Result<Option<Self>> {
        Ok(row.0.try_get(column)?)
    }
}

impl Column for i64 {
    fn read(row: &Row, column: &str) -> Result<Option<Self>> {
        Ok(row.0.try_get(column)?)
    }
}

impl Column for bool {
    fn read(row: &Row, column: &str) -> Result<Option<Self>> {
        Ok(i64::read(row, column)?.map(|flag| flag != 0))
    }
}

impl Column for Timestamp {
    fn read(row: &Row, column: &str) -> Result<Option<Self>> {
        // The library can write times in its last second that it cannot read.
        let nearest = |time: i64| if time < 0 { Timestamp::MIN } else { LATEST };
        Ok(i64::read(row, column)?.map(|time| Timestamp::from_millisecond(time).unwrap_or_else(|_| nearest(time))))
    }
}

impl Column for GateKey {
    fn read(row: &Row, column: &str) -> Result<Option<Self>> {
        row.parse(column, str::parse)
    }
}

impl Column for Digest {
    fn read(row: &Row, column: &str) -> Result<Option<Self>> {
        row.parse(column, str::parse)
    }
}

impl<T: DeserializeOwned> Column for Json<T> {
    fn read(row: &Row, column: &str) -> Result<Option<Self>> {
        row.parse(column, |text| serde_json::from_str(text).map(Json))
    }
}

impl<T: Column> Column for Option<T> {
    fn read(row: &Row, column: &str) -> Result<Option<Self>> {
        T::read(row, column).map(Some)
    }
}

/// Stores an enum of unit variants as its serde name.
macro_rules! stored_by_name {
    ($name:ty) => {
        impl $crate::store::statement::Param for $name {
            fn value(&self) -> $crate::store::statement::Value {
                let name = serde_json::to_value(self).ok();
                $crate::store::statement::Param::value(&name.as_ref().and_then(serde_json::Value::as_str))
            }
        }

        impl $crate::store::row::Column for $name {
            fn read(row: &$crate::store::row::Row, column: &str) -> $crate::Result<Option<Self>> {
                row.parse(column, |name| serde_json::from_value(name.into()))
            }
        }
    };
}

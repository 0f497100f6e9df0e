//! A statement and its parameters.

use std::borrow::Cow;

use jiff::Timestamp;
use wicket_link::{Digest, GateKey};

/// A statement and the values of its `$1`, `$2`, …. Text that is built at run time must be built from constants.
macro_rules! sql {
    ($text:expr $(, $param:expr)* $(,)?) => {
        $crate::store::statement::Statement { text: $text.into(), params: vec![$($crate::store::statement::Param::value(&$param)),*] }
    };
}

pub(super) struct Statement {
    pub text: Cow<'static, str>,
    pub params: Vec<Value>,
}

impl Statement {
    /// Appends the values for a list made by [`placeholders`].
    pub fn with_all<P: Param>(mut self, params: &[P]) -> Self {
        self.params.extend(params.iter().map(Param::value));
        self
    }
}

/// `$first, $first + 1, …`, `count` in all.
pub(super) fn placeholders(first: usize, count: usize) -> String {
    (first..first + count).map(|position| format!("${position}")).collect::<Vec<_>>().join(", ")
}

/// Even a null has a type, which PostgreSQL insists on.
#[derive(Clone)]
pub(super) enum Value {
    Text(Option<String>),
    Integer(Option<i64>),
}

pub(super) trait Param {
    const NULL: Value = Value::Text(None);

    fn value(&self) -> Value;
}

/// A value kept as JSON text.
pub(super) struct Json<T>(pub T);

impl<T: serde::Serialize> Param for Json<T> {
    fn value(&self) -> Value {
        Value::Text(Some(serde_json::to_string(&self.0).expect("stored types have string keys")))
    }
}

impl Param for str {
    fn value(&self) -> Value {
        // PostgreSQL cannot hold a NUL in text.
        Value::Text(Some(self.replace('\0', "\u{fffd}")))
    }
}

impl Param for String {
    fn value(&self) -> Value {
        self.as_str().value()
    }
}

impl Param for Digest {
    fn value(&self) -> Value {
        Value::Text(Some(self.to_string()))
    }
}

impl Param for GateKey {
    fn value(&self) -> Value {
        Value::Text(Some(self.to_string()))
    }
}

impl Param for i64 {
    const NULL: Value = Value::Integer(None);

    fn value(&self) -> Value {
        Value::Integer(Some(*self))
    }
}

impl Param for bool {
    const NULL: Value = i64::NULL;

    fn value(&self) -> Value {
        i64::from(*self).value()
    }
}

impl Param for Timestamp {
    const NULL: Value = i64::NULL;

    fn value(&self) -> Value {
        self.as_millisecond().value()
    }
}

impl<T: Param> Param for Option<T> {
    const NULL: Value = T::NULL;

    fn value(&self) -> Value {
        self.as_ref().map_or(T::NULL, Param::value)
    }
}

impl<T: Param + ?Sized> Param for &T {
    const NULL: Value = T::NULL;

    fn value(&self) -> Value {
        (**self).value()
    }
}

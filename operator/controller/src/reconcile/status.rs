//! A resource's status, written only when it changes.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::Controller;
use crate::object::condition_of;
use crate::{Error, Object, Reason};

pub const REVOCATION_FAILING: &str = "RevocationFailing";

/// What a reconcile found. Fields that were set before an error still reach the status.
#[derive(Default)]
pub struct Report {
    pub error: Option<Error>,
    /// When to reconcile again, because something expires or needs renewal then.
    pub requeue_at: Option<Timestamp>,
    /// The message of the `Ready` condition when there is no error.
    pub summary: String,
    /// The error of a write that should have brought the database in line with the resource.
    pub write_error: Option<Error>,
    fields: Map<String, Value>,
    conditions: Vec<Condition>,
    /// The conditions that make an Event when they appear.
    warnings: Vec<Condition>,
}

#[derive(Clone)]
pub struct Condition {
    pub name: &'static str,
    pub is_true: bool,
    pub reason: String,
    pub message: String,
}

impl Report {
    pub fn set(&mut self, field: &str, value: impl Serialize) {
        match json!(value) {
            Value::Null => drop(self.fields.remove(field)),
            Value::Array(items) if items.is_empty() => drop(self.fields.remove(field)),
            value => drop(self.fields.insert(field.to_owned(), value)),
        }
    }

    pub fn add_condition(&mut self, name: &'static str, is_true: bool, reason: &str, message: String) {
        self.conditions.push(Condition { name, is_true, reason: reason.to_owned(), message });
    }

    pub fn warn(&mut self, name: &'static str, reason: &str, message: String) {
        self.warnings.push(Condition { name, is_true: true, reason: reason.to_owned(), message });
    }

    /// Adds the condition, and keeps the fields of the old status, since the earlier state is still in effect.
    pub fn report_failed_revocation(&mut self, object: &Object, message: String) {
        self.add_condition(REVOCATION_FAILING, true, "NotStored", message);
        for (field, value) in object.status.as_object().into_iter().flatten() {
            self.fields.entry(field).or_insert_with(|| value.clone());
        }
    }

    pub fn requeue_by(&mut self, time: Option<Timestamp>) {
        self.requeue_at = self.requeue_at.into_iter().chain(time).min();
    }

    fn ready(&self) -> Condition {
        let (reason, message) = match &self.error {
            Some(error) => (format!("{:?}", error.reason), error.message.clone()),
            None => ("Reconciled".to_owned(), self.summary.clone()),
        };
        Condition { name: "Ready", is_true: self.error.is_none(), reason, message }
    }

    fn status(&self, object: &Object) -> Value {
        let write = |condition: &Condition| {
            let status = if condition.is_true { "True" } else { "False" };
            let before = condition_of(object, condition.name);
            let since = match before["status"] == status {
                true => before["lastTransitionTime"].clone(),
                false => json!(Time(Timestamp::now())),
            };
            json!({
                "type": condition.name,
                "status": status,
                "reason": condition.reason,
                "message": condition.message,
                "lastTransitionTime": since,
                "observedGeneration": object.generation,
            })
        };
        let mut status = Value::Object(self.fields.clone());
        status["observedGeneration"] = object.generation.into();
        status["conditions"] = [self.ready()].iter().chain(&self.conditions).chain(&self.warnings).map(write).collect();
        status
    }
}

impl Controller {
    pub(super) async fn write_status(&self, object: &Object, report: &Report) -> Result<(), Error> {
        let in_outage = report.error.as_ref().is_some_and(|error| error.reason == Reason::Unavailable);
        let status = report.status(object);
        let revocation_fails = report.conditions.iter().any(|condition| condition.name == REVOCATION_FAILING);
        let has_changed = object.status["observedGeneration"] != object.generation
            || revocation_fails != condition_of(object, REVOCATION_FAILING).is_object();
        // An outage alone does not change the status, since what was in effect before it still is.
        if status == object.status || (in_outage && !has_changed) {
            return Ok(());
        }
        match self.backend.set_status(object, &status).await {
            Err(error) if error.reason == Reason::NotFound => return Ok(()),
            written => written?,
        }
        self.cache.put_status(object, status);
        let Condition { is_true, reason, message, .. } = report.ready();
        if condition_of(object, "Ready")["reason"] != reason {
            tracing::info!(resource = %object.key, ready = is_true, reason, "{message}");
            self.backend.announce(object, is_true, &reason, &message).await;
        }
        for Condition { name, message, .. } in &report.warnings {
            if condition_of(object, name)["message"] != *message {
                tracing::warn!(resource = %object.key, reason = name, "{message}");
                self.backend.announce(object, false, name, message).await;
            }
        }
        Ok(())
    }
}

//! A resource's status, written only when it changes.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::Controller;
use crate::{Fault, Object, Reason};

pub const REVOCATION_FAILING: &str = "RevocationFailing";

/// What a reconcile found. What it learnt before a fault still reaches the status.
#[derive(Default)]
pub struct Report {
    pub fault: Option<Fault>,
    /// When time alone will change the outcome.
    pub again_at: Option<Timestamp>,
    /// The message of `Ready` when there is no fault.
    pub summary: String,
    /// Why the database does not hold what is declared.
    pub unstored: Option<Fault>,
    fields: Map<String, Value>,
    conditions: Vec<Condition>,
    /// The conditions that make an Event when they appear.
    warnings: Vec<Condition>,
}

#[derive(Clone)]
pub struct Condition {
    pub name: &'static str,
    pub holds: bool,
    pub reason: String,
    pub message: String,
}

impl Report {
    pub fn set(&mut self, field: &str, value: impl Serialize) {
        match json!(value) {
            Value::Null => {}
            Value::Array(items) if items.is_empty() => {}
            value => drop(self.fields.insert(field.to_owned(), value)),
        }
    }

    pub fn add_condition(&mut self, name: &'static str, holds: bool, reason: &str, message: String) {
        self.conditions.push(Condition { name, holds, reason: reason.to_owned(), message });
    }

    pub fn warn(&mut self, name: &'static str, reason: &str, message: String) {
        self.warnings.push(Condition { name, holds: true, reason: reason.to_owned(), message });
    }

    /// The earlier state is still in effect, so what the status said of it stays.
    pub fn fail_revocation(&mut self, object: &Object, message: String) {
        self.add_condition(REVOCATION_FAILING, true, "NotStored", message);
        for (field, value) in object.status.as_object().into_iter().flatten() {
            self.fields.entry(field).or_insert_with(|| value.clone());
        }
    }

    pub fn wake_at(&mut self, time: Option<Timestamp>) {
        self.again_at = self.again_at.into_iter().chain(time).min();
    }

    fn ready(&self) -> Condition {
        let (reason, message) = match &self.fault {
            Some(fault) => (format!("{:?}", fault.reason), fault.message.clone()),
            None => ("Reconciled".to_owned(), self.summary.clone()),
        };
        Condition { name: "Ready", holds: self.fault.is_none(), reason, message }
    }

    fn status(&self, object: &Object) -> Value {
        let write = |condition: &Condition| {
            let status = if condition.holds { "True" } else { "False" };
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

pub fn condition_of<'a>(object: &'a Object, name: &str) -> &'a Value {
    let mut conditions = object.status["conditions"].as_array().into_iter().flatten();
    conditions.find(|condition| condition["type"] == name).unwrap_or(&Value::Null)
}

impl Controller {
    pub(super) async fn publish(&self, object: &Object, report: &Report) -> Result<(), Fault> {
        let in_outage = report.fault.as_ref().is_some_and(|fault| fault.reason == Reason::Unavailable);
        let status = report.status(object);
        let revocation_fails = report.conditions.iter().any(|condition| condition.name == REVOCATION_FAILING);
        let has_news = object.status["observedGeneration"] != object.generation
            || revocation_fails != condition_of(object, REVOCATION_FAILING).is_object();
        // What was in effect before an outage still is.
        if status == object.status || (in_outage && !has_news) {
            return Ok(());
        }
        match self.backend.set_status(object, &status).await {
            Err(fault) if fault.reason == Reason::NotFound => return Ok(()),
            written => written?,
        }
        self.cache.put_status(object, status);
        let Condition { holds, reason, message, .. } = report.ready();
        if condition_of(object, "Ready")["reason"] != reason {
            tracing::info!(resource = %object.key, ready = holds, reason, "{message}");
            self.backend.announce(object, holds, &reason, &message).await;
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

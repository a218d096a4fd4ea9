//! Reads events in every form that producers write them, and checks them.
//!
//! Whatever the bytes, the result is an [`Event`] that the rest of Hookline can trust, or an
//! [`EventError`] that names the field and the fix. `data` is never rewritten.

mod json;
mod record;
#[cfg(test)]
mod tests;
mod time;
mod trace;

pub use hookline_proto::v1::Event;
pub use json::from_json;
pub use record::{Headers, PROTOBUF, from_record};
pub use time::EventTime;
pub use trace::TraceContext;

use crate::json::{Raw, nests_deeper_than};

pub const MAX_EVENT_BYTES: usize = 1 << 20;
/// Counting the event's own object, so its `data` may nest one level less.
pub const MAX_DEPTH: usize = 128;
pub const MAX_IDENTIFIER_BYTES: usize = 512;
pub const MAX_ORGANIZATIONS: usize = 100;

pub const OWN_PREFIX: &str = "hookline.";
pub const DELIVERY_UNDELIVERABLE: &str = "hookline.delivery.undeliverable";
pub const WEBHOOK_DISABLED: &str = "hookline.webhook.disabled";
pub const QUOTA_EXHAUSTED: &str = "hookline.quota.exhausted";
/// The events that Hookline publishes itself.
pub const OWN_TYPES: [&str; 3] = [DELIVERY_UNDELIVERABLE, WEBHOOK_DISABLED, QUOTA_EXHAUSTED];

/// Why something is not an event. A message never quotes the payload.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum EventError {
    #[error("the event is too large: the limit is 1 MiB ({MAX_EVENT_BYTES} bytes)")]
    TooLarge,
    #[error("the event nests deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    #[error("the event is not {form}: {cause}")]
    Malformed { form: &'static str, cause: String },
    #[error("`{field}` {problem}")]
    Field {
        field: &'static str,
        problem: String,
    },
}

impl EventError {
    fn field(field: &'static str, problem: impl Into<String>) -> Self {
        Self::Field {
            field,
            problem: problem.into(),
        }
    }

    fn malformed(form: &'static str, cause: impl ToString) -> Self {
        Self::Malformed {
            form,
            cause: cause.to_string(),
        }
    }
}

pub fn is_own(event_type: &str) -> bool {
    OWN_TYPES.contains(&event_type)
}

/// Whether `id` is the event's account or one of its organizations.
pub fn concerns(event: &Event, id: &str) -> bool {
    event.account_id == id
        || event
            .organizations
            .iter()
            .any(|organization| organization == id)
}

/// An identifier ends up in keys, headers and SQL, so it is short and has no control character.
pub fn check_identifier(field: &'static str, text: &str) -> Result<(), EventError> {
    if text.len() > MAX_IDENTIFIER_BYTES {
        return Err(EventError::field(
            field,
            format!("is longer than the limit of {MAX_IDENTIFIER_BYTES} bytes"),
        ));
    }
    match text.chars().find(|c| c.is_control()) {
        Some(c) => Err(EventError::field(
            field,
            format!("holds the control character U+{:04X}", u32::from(c)),
        )),
        None => Ok(()),
    }
}

/// Checks an event whose `data` and `previous` have not been parsed yet, such as one in protobuf.
pub fn check(mut event: Event) -> Result<Event, EventError> {
    if event.data.len() + event.previous.len() > MAX_EVENT_BYTES {
        return Err(EventError::TooLarge);
    }
    for (field, json) in [("data", &mut event.data), ("previous", &mut event.previous)] {
        if json.is_empty() {
            continue;
        }
        if nests_deeper_than(json, MAX_DEPTH - 1) {
            return Err(EventError::TooDeep);
        }
        let not_json = |cause: &dyn ToString| {
            EventError::field(field, format!("is not JSON: {}", cause.to_string()))
        };
        let text = str::from_utf8(json).map_err(|error| not_json(&error))?;
        let value = Raw::parse(text).map_err(|error| not_json(&error))?;
        *json = json.slice_ref(value.text().as_bytes());
    }
    check_attributes(event)
}

fn check_attributes(event: Event) -> Result<Event, EventError> {
    let missing = [
        ("type", event.r#type.is_empty()),
        ("accountId", event.account_id.is_empty()),
        ("data", event.data.is_empty()),
    ];
    if let Some((field, _)) = missing.into_iter().find(|(_, missing)| *missing) {
        return Err(EventError::field(field, "is required"));
    }
    if is_own(&event.r#type) {
        return Err(EventError::field(
            "type",
            "is one of Hookline's own, which only Hookline publishes",
        ));
    }
    if event.organizations.len() > MAX_ORGANIZATIONS {
        return Err(EventError::field(
            "organizations",
            format!("lists more than the limit of {MAX_ORGANIZATIONS}"),
        ));
    }
    check_identifier("id", &event.id)?;
    check_identifier("type", &event.r#type)?;
    check_identifier("accountId", &event.account_id)?;
    check_identifier("subject", &event.subject)?;
    check_identifier("source", &event.source)?;
    event
        .organizations
        .iter()
        .try_for_each(|id| check_identifier("organizations", id))?;
    if let Some(time) = event.time {
        EventTime::new(time, event.utc_offset_seconds)
            .ok_or_else(|| EventError::field("time", "is out of range"))?;
    }
    Ok(event)
}

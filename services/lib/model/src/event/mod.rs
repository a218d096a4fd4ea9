//! Reads events in every form that producers write them, and checks them.
//!
//! Whatever the bytes, the result is an [`Event`] that the rest of Hookline can trust, or an
//! [`EventError`] that names the field and the fix. `data` is never rewritten.

mod bounds;
mod check;
mod error;
mod json;
mod own;
mod record;
#[cfg(test)]
mod tests;
mod time;
mod trace;

pub use bounds::{MAX_DEPTH, MAX_EVENT_BYTES, MAX_IDENTIFIER_BYTES, MAX_ORGANIZATIONS};
pub use check::{check, check_identifier};
pub use error::EventError;
pub use hookline_proto::v1::Event;
pub use json::from_json;
pub use own::{
    DELIVERY_UNDELIVERABLE, OWN_PREFIX, OWN_TYPES, QUOTA_EXHAUSTED, WEBHOOK_DISABLED, is_own,
};
pub use record::{Headers, PROTOBUF, from_record};
pub use time::EventTime;
pub use trace::TraceContext;

/// Whether `id` is the event's account or one of its organizations.
pub fn concerns(event: &Event, id: &str) -> bool {
    event.account_id == id
        || event
            .organizations
            .iter()
            .any(|organization| organization == id)
}

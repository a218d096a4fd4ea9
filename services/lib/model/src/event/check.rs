//! The rules that an event must keep, in whichever form it came.

use bytes::Bytes;
use hookline_proto::v1::Event;

use super::bounds::{MAX_DEPTH, MAX_EVENT_BYTES, MAX_IDENTIFIER_BYTES, MAX_ORGANIZATIONS};
use super::error::EventError;
use super::own::is_own;
use super::time::EventTime;
use crate::json::{Raw, nests_deeper_than};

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
    check_payload("data", &mut event.data)?;
    check_payload("previous", &mut event.previous)?;
    check_attributes(event)
}

/// Checks that it is JSON, unless it is absent, and cuts off the whitespace around it.
fn check_payload(field: &'static str, json: &mut Bytes) -> Result<(), EventError> {
    if json.is_empty() {
        return Ok(());
    }
    if nests_deeper_than(json, MAX_DEPTH - 1) {
        return Err(EventError::TooDeep);
    }
    let not_json = |cause: String| EventError::field(field, format!("is not JSON: {cause}"));
    let text = str::from_utf8(json).map_err(|error| not_json(error.to_string()))?;
    let value = Raw::parse(text).map_err(|error| not_json(error.to_string()))?;
    *json = json.slice_ref(value.text().as_bytes());
    Ok(())
}

/// Checks all but the JSON in `data` and `previous`.
pub(super) fn check_attributes(event: Event) -> Result<Event, EventError> {
    for (field, is_missing) in [
        ("type", event.r#type.is_empty()),
        ("accountId", event.account_id.is_empty()),
        ("data", event.data.is_empty()),
    ] {
        if is_missing {
            return Err(EventError::field(field, "is required"));
        }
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
    for id in &event.organizations {
        check_identifier("organizations", id)?;
    }
    if let Some(time) = event.time
        && EventTime::new(time, event.utc_offset_seconds).is_none()
    {
        return Err(EventError::field("time", "is out of range"));
    }
    Ok(event)
}

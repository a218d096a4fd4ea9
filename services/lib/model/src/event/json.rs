//! Events as JSON objects: Hookline's own form, and structured CloudEvents.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;

use super::check::{check, check_attributes};
use super::time::set_time;
use super::{Event, EventError, MAX_DEPTH, MAX_EVENT_BYTES, TraceContext};
use crate::json::{Members, Raw, nests_deeper_than};

/// Reads one event, with the trace context that a CloudEvent may carry in its body. An `id` or
/// `time` that is absent stays unset.
pub fn from_json(text: &str) -> Result<(Event, TraceContext), EventError> {
    if text.len() > MAX_EVENT_BYTES {
        return Err(EventError::TooLarge);
    }
    if nests_deeper_than(text.as_bytes(), MAX_DEPTH) {
        return Err(EventError::TooDeep);
    }
    let members = Members::parse(text).map_err(|error| {
        if error.is_data() {
            // serde's message would quote the value.
            EventError::malformed("a JSON object", "it is some other JSON value")
        } else {
            EventError::malformed("JSON", error)
        }
    })?;
    let fields = EventMembers(members);
    let copy = |raw: Raw<'_>| Bytes::copy_from_slice(raw.text().as_bytes());
    let mut event = Event {
        id: fields.identifier(&["id", "eventId"])?,
        r#type: fields.event_type()?,
        account_id: fields.identifier(&["accountId", "account_id", "accountid"])?,
        subject: fields.identifier(&["subject"])?,
        organizations: fields.organizations()?,
        data: fields.0.get("data").map(copy).unwrap_or_default(),
        previous: fields.first(&["previous"]).map(copy).unwrap_or_default(),
        ..Event::default()
    };
    if let Some(time) = fields.first(&["time", "createdAt", "timestamp"]) {
        set_time(&mut event, &time.as_str().unwrap_or(time.text().into()))?;
    }
    match fields.first(&["specversion"]) {
        Some(version) => fields.cloud_event(event, version),
        None => Ok((check_attributes(event)?, TraceContext::default())),
    }
}

pub(super) fn check_cloud_events_version(version: &str) -> Result<(), EventError> {
    match version.split('.').next() {
        Some("1") => Ok(()),
        _ => Err(EventError::field("specversion", "must be 1.0")),
    }
}

/// A CloudEvents attribute cannot be a list, so there the ids are separated by commas.
pub(super) fn split_list(text: &str) -> Vec<String> {
    text.split(',')
        .map(str::trim)
        .filter(|id| !id.is_empty())
        .map(String::from)
        .collect()
}

/// The members of an event's object, some of which go by several names.
struct EventMembers<'a>(Members<'a>);

impl<'a> EventMembers<'a> {
    /// The value under the first of `names` that has one. `null` counts as absent.
    fn first(&self, names: &[&str]) -> Option<Raw<'a>> {
        names
            .iter()
            .find_map(|name| self.0.get(name).filter(|value| !value.is_null()))
    }

    fn identifier(&self, names: &[&'static str]) -> Result<String, EventError> {
        self.first(names)
            .map_or(Ok(String::new()), |value| identifier(names[0], value))
    }

    fn event_type(&self) -> Result<String, EventError> {
        let Some(value) = self.first(&["type", "eventType", "event_type"]) else {
            return Ok(String::new());
        };
        value
            .as_str()
            .map(String::from)
            .ok_or_else(|| EventError::field("type", "must be a string"))
    }

    fn organizations(&self) -> Result<Vec<String>, EventError> {
        let Some(value) = self.first(&["organizations"]) else {
            return Ok(Vec::new());
        };
        if let Some(text) = value.as_str() {
            return Ok(split_list(&text));
        }
        let ids = value
            .as_array()
            .ok_or_else(|| EventError::field("organizations", "must be a list of ids"))?;
        ids.into_iter()
            .map(|id| identifier("organizations", id.pointer("/id").unwrap_or(id)))
            .collect()
    }

    fn cloud_event(
        &self,
        mut event: Event,
        version: Raw<'_>,
    ) -> Result<(Event, TraceContext), EventError> {
        check_cloud_events_version(&version.as_str().unwrap_or_default())?;
        event.source = self.identifier(&["source"])?;
        let text = |name| self.first(&[name]).and_then(Raw::as_str);
        if let Some(encoded) = text("data_base64") {
            let decoded = BASE64_STANDARD.decode(encoded.as_bytes());
            event.data = decoded
                .map_err(|_| EventError::field("data_base64", "is not base64"))?
                .into();
        } else if event.data.is_empty() {
            event.data = Raw::NULL.text().into();
        }
        // As an extension attribute, `previous` can only be a string of JSON.
        if let Some(previous) = text("previous").filter(|previous| Raw::parse(previous).is_ok()) {
            event.previous = previous.into_owned().into();
        }
        let parent = text("traceparent");
        let state = text("tracestate");
        let trace = TraceContext::parse(
            parent.as_deref().map(str::as_bytes),
            state.as_deref().map(str::as_bytes),
        );
        Ok((check(event)?, trace))
    }
}

fn identifier(field: &'static str, value: Raw<'_>) -> Result<String, EventError> {
    value
        .as_identifier()
        .map(String::from)
        .ok_or_else(|| EventError::field(field, "must be a string or an integer"))
}

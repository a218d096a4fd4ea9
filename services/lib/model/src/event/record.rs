//! Events as Kafka records: tells the forms apart, and reads those that use record headers.

use bytes::{Buf, Bytes};
use prost::Message;

use super::json::{check_cloud_events_version, from_json, split_list};
use super::time::set_time;
use super::{Event, EventError, MAX_EVENT_BYTES, TraceContext, check};
use crate::json::Raw;
use crate::text;

/// The `content-type` of a `hookline.v1.Event`.
pub const PROTOBUF: &str = "application/x-protobuf";

/// Room for the attributes of an event in protobuf, where the cap is on `data` and `previous`.
const ATTRIBUTE_BYTES: usize = 64 << 10;

/// A record's headers. Names are compared without case, and of duplicates the last counts.
#[derive(Clone, Copy)]
pub struct Headers<'a>(pub &'a [(String, Bytes)]);

impl<'a> Headers<'a> {
    fn get(self, name: &str) -> Option<&'a [u8]> {
        self.0
            .iter()
            .rfind(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_ref())
    }

    /// Kafka Connect's JSON converter writes a header in quotes, which are taken off.
    fn text(self, name: &'static str) -> Result<String, EventError> {
        let bytes = self.get(name).unwrap_or_default();
        let text = str::from_utf8(bytes)
            .map_err(|_| EventError::field(name, "is a header that is not UTF-8"))?;
        let unquoted = text
            .starts_with('"')
            .then(|| Raw::parse(text).ok()?.as_str())
            .flatten();
        Ok(unquoted.map_or_else(|| text.to_owned(), String::from))
    }

    fn has_content_type(self, wanted: &str) -> bool {
        let start = self
            .get("content-type")
            .and_then(|value| value.get(..wanted.len()));
        start.is_some_and(|start| start.eq_ignore_ascii_case(wanted.as_bytes()))
    }

    /// The W3C headers alone, which even a record that is not an event may have.
    pub fn trace_context(self) -> TraceContext {
        self.trace("traceparent", "tracestate").unwrap_or_default()
    }

    fn trace(self, parent: &str, state: &str) -> Option<TraceContext> {
        Some(TraceContext::parse(self.get(parent), self.get(state)))
            .filter(|trace| !trace.traceparent.is_empty())
    }
}

/// Reads a record as an event, or as `None` for a tombstone.
pub fn from_record(
    value: Option<&Bytes>,
    headers: Headers<'_>,
) -> Result<Option<(Event, TraceContext)>, EventError> {
    if value.is_some_and(|value| value.len() > MAX_EVENT_BYTES + ATTRIBUTE_BYTES) {
        return Err(EventError::TooLarge);
    }
    let framed = value.is_some_and(has_registry_prefix);
    let body = value
        .map(|value| value.slice(if framed { 5.. } else { 0.. }))
        .unwrap_or_default();
    let is_binary_cloud_event = (headers.get("ce_type").is_some()
        || headers.get("ce_specversion").is_some())
        && !headers.has_content_type("application/cloudevents");
    let is_outbox = headers.get("type").is_some() && headers.get("accountId").is_some();

    let (event, trace) = if is_binary_cloud_event {
        (
            binary_cloud_event(body, headers)?,
            headers
                .trace("ce_traceparent", "ce_tracestate")
                .unwrap_or_default(),
        )
    } else if value.is_none() && !is_outbox {
        return Ok(None);
    } else if headers.has_content_type(PROTOBUF) || framed && body.first() == Some(&0) {
        (protobuf(body, framed)?, TraceContext::default())
    } else {
        let text = text::decode(&body).map_err(|error| EventError::malformed("JSON", error))?;
        if is_outbox {
            outbox(&text, headers)?
        } else {
            from_json(&text)?
        }
    };
    Ok(Some((
        event,
        headers.trace("traceparent", "tracestate").unwrap_or(trace),
    )))
}

/// A zero byte and a four-byte schema id. Neither JSON in UTF-8 nor protobuf can start with zero.
/// JSON in big-endian UTF-16 does, but read as an id it would be above two billion.
fn has_registry_prefix(value: &Bytes) -> bool {
    value.len() >= 5 && value[0] == 0 && !value.starts_with(b"\0{\0")
}

fn protobuf(body: Bytes, framed: bool) -> Result<Event, EventError> {
    let decode = |body| {
        Event::decode(body).map_err(|error| EventError::malformed("a hookline.v1.Event", error))
    };
    let after_indexes = framed.then(|| skip_message_indexes(body.clone())).flatten();
    match after_indexes.map(|message| decode(message).and_then(check)) {
        Some(Ok(event)) => Ok(event),
        Some(Err(error)) => decode(body).and_then(check).map_err(|_| error),
        None => decode(body).and_then(check),
    }
}

/// Confluent's protobuf serializer follows the prefix with the message's place in its schema: a
/// count and that many indexes, all zigzag varints. Other serializers leave this out.
fn skip_message_indexes(mut body: Bytes) -> Option<Bytes> {
    let count = prost::encoding::decode_varint(&mut body).ok()? / 2;
    for _ in 0..count {
        prost::encoding::decode_varint(&mut body).ok()?;
    }
    body.has_remaining().then_some(body)
}

fn binary_cloud_event(data: Bytes, headers: Headers<'_>) -> Result<Event, EventError> {
    match headers.text("ce_specversion")?.as_str() {
        "" => {
            return Err(EventError::field(
                "ce_specversion",
                "is a required header of a binary CloudEvent",
            ));
        }
        version => check_cloud_events_version(version)?,
    }
    let event = Event {
        id: headers.text("ce_id")?,
        r#type: headers.text("ce_type")?,
        account_id: headers.text("ce_accountid")?,
        source: headers.text("ce_source")?,
        subject: headers.text("ce_subject")?,
        organizations: split_list(&headers.text("ce_organizations")?),
        previous: Bytes::copy_from_slice(headers.get("ce_previous").unwrap_or_default()),
        data,
        ..Event::default()
    };
    from_headers(event, &headers.text("ce_time")?)
}

/// A Debezium outbox record has the attributes in headers and `data` as its value.
fn outbox(value: &str, headers: Headers<'_>) -> Result<(Event, TraceContext), EventError> {
    let event_type = headers.text("type")?;
    // Some producers repeat an ordinary event's attributes in headers, for routing.
    if let Some(whole) = from_json(value)
        .ok()
        .filter(|(event, _)| event.r#type == event_type)
    {
        return Ok(whole);
    }
    let event = Event {
        id: headers.text("id")?,
        r#type: event_type,
        account_id: headers.text("accountId")?,
        subject: headers.text("subject")?,
        organizations: split_list(&headers.text("organizations")?),
        data: unwrap_outbox_value(value).into(),
        ..Event::default()
    };
    Ok((
        from_headers(event, &headers.text("time")?)?,
        TraceContext::default(),
    ))
}

/// Takes off Kafka Connect's `schema`/`payload` wrapper, and then the quotes around JSON that was
/// stored as text.
fn unwrap_outbox_value(text: &str) -> String {
    let Ok(value) = Raw::parse(text) else {
        return text.to_owned();
    };
    let wrapper = value
        .as_object()
        .filter(|members| members.0.len() == 2 && members.get("schema").is_some());
    let payload = wrapper
        .and_then(|members| members.get("payload"))
        .unwrap_or(value);
    payload
        .as_str()
        .filter(|inner| Raw::parse(inner).is_ok())
        .unwrap_or(payload.text().into())
        .into_owned()
}

/// An event that lives in its headers needs no value: its `data` is then `null`.
fn from_headers(mut event: Event, time: &str) -> Result<Event, EventError> {
    if event.data.is_empty() {
        event.data = Raw::NULL.text().into();
    }
    if !time.is_empty() {
        set_time(&mut event, time)?;
    }
    check(event)
}

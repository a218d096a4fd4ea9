//! Events as Kafka records: tells the forms apart, and reads those that use record headers.

use bytes::{Buf, Bytes};
use prost::Message;

use super::check::check;
use super::json::{check_cloud_events_version, from_json, split_list};
use super::time::set_time;
use super::{Event, EventError, MAX_EVENT_BYTES, TraceContext};
use crate::json::Raw;
use crate::text;

/// The `content-type` of a `hookline.v1.Event`.
pub const PROTOBUF: &str = "application/x-protobuf";

/// Room for the attributes of an event in protobuf, where the cap is on `data` and `previous`.
const ATTRIBUTE_BYTES: usize = 64 << 10;
/// What a schema registry's serializer puts first: a zero byte and a four-byte schema id.
const REGISTRY_PREFIX_BYTES: usize = 5;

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
        if text.starts_with('"')
            && let Some(unquoted) = Raw::parse(text).ok().and_then(Raw::as_str)
        {
            return Ok(unquoted.into_owned());
        }
        Ok(text.to_owned())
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
    let has_prefix = value.is_some_and(has_registry_prefix);
    let body = match value {
        Some(value) if has_prefix => value.slice(REGISTRY_PREFIX_BYTES..),
        Some(value) => value.clone(),
        None => Bytes::new(),
    };
    let has_cloud_event_headers =
        headers.get("ce_type").is_some() || headers.get("ce_specversion").is_some();
    let is_binary_cloud_event =
        has_cloud_event_headers && !headers.has_content_type("application/cloudevents");
    let is_outbox = headers.get("type").is_some() && headers.get("accountId").is_some();
    // Confluent's serializer writes a lone zero for the first message of a schema. No JSON starts so.
    let is_confluent_protobuf = has_prefix && body.first() == Some(&0);

    let (event, own_trace) = if is_binary_cloud_event {
        let trace = headers.trace("ce_traceparent", "ce_tracestate");
        (
            binary_cloud_event(body, headers)?,
            trace.unwrap_or_default(),
        )
    } else if value.is_none() && !is_outbox {
        return Ok(None);
    } else if is_confluent_protobuf || headers.has_content_type(PROTOBUF) {
        let event = if has_prefix {
            protobuf_after_prefix(body)?
        } else {
            protobuf(body)?
        };
        (event, TraceContext::default())
    } else {
        let text = text::decode(&body).map_err(|error| EventError::malformed("JSON", error))?;
        if is_outbox {
            outbox(&text, headers)?
        } else {
            from_json(&text)?
        }
    };
    let trace = headers
        .trace("traceparent", "tracestate")
        .unwrap_or(own_trace);
    Ok(Some((event, trace)))
}

/// Neither JSON in UTF-8 nor protobuf can start with zero, as the prefix does. JSON in big-endian
/// UTF-16 does, but read as an id it would be above two billion.
fn has_registry_prefix(value: &Bytes) -> bool {
    value.len() >= REGISTRY_PREFIX_BYTES && value[0] == 0 && !value.starts_with(b"\0{\0")
}

fn protobuf(message: Bytes) -> Result<Event, EventError> {
    let event = Event::decode(message)
        .map_err(|error| EventError::malformed("a hookline.v1.Event", error))?;
    check(event)
}

/// The message may or may not come after indexes, so both readings are tried. If neither gives an
/// event, the error is that of the first.
fn protobuf_after_prefix(body: Bytes) -> Result<Event, EventError> {
    let Some(after_indexes) = skip_message_indexes(body.clone()) else {
        return protobuf(body);
    };
    match protobuf(after_indexes) {
        Ok(event) => Ok(event),
        Err(error) => protobuf(body).map_err(|_| error),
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
    if let Ok((event, trace)) = from_json(value)
        && event.r#type == event_type
    {
        return Ok((event, trace));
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
    let event = from_headers(event, &headers.text("time")?)?;
    Ok((event, TraceContext::default()))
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
    match payload.as_str() {
        Some(inner) if Raw::parse(&inner).is_ok() => inner.into_owned(),
        _ => payload.text().to_owned(),
    }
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

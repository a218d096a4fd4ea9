//! Any record is a tombstone, a refusal with a short reason, or an event that can be trusted.
//!
//! An input is lines of `name:value` headers, an empty line, and the value. With no empty line it has no value.

#![no_main]

use bytes::Bytes;
use hookline_model::event::{
    self, Event, EventTime, Headers, MAX_DEPTH, PROTOBUF, TraceContext, from_record,
};
use hookline_model::json::{Raw, nests_deeper_than};
use prost::Message;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (headers, value) = record(input);
    match from_record(value.as_ref(), Headers(&headers)) {
        Ok(None) => assert!(value.is_none(), "a record with a value was skipped"),
        Ok(Some((event, trace))) => {
            can_be_trusted(&event, &trace);
            survives_our_own_topic(&event);
            if let (Some(value @ [b'{', 1..=255, ..]), []) = (value.as_deref(), &headers[..]) {
                keeps_its_bytes(&event, value);
                reads_the_same_behind_a_registry_prefix(&event, value);
            }
        }
        Err(error) => {
            let reason = error.to_string();
            assert!(
                reason.len() < 400 && !reason.contains(char::is_control),
                "{reason:?}"
            );
        }
    }
});

fn record(input: &[u8]) -> (Vec<(String, Bytes)>, Option<Bytes>) {
    let mut headers = Vec::new();
    let mut rest = input;
    while let Some((line, after)) = split(rest, b'\n') {
        if line.is_empty() {
            return (headers, Some(Bytes::copy_from_slice(after)));
        }
        let (name, value) = split(line, b':').unwrap_or((line, b""));
        headers.push((
            String::from_utf8_lossy(name).into_owned(),
            Bytes::copy_from_slice(value),
        ));
        rest = after;
    }
    (headers, None)
}

fn split(bytes: &[u8], at: u8) -> Option<(&[u8], &[u8])> {
    bytes
        .iter()
        .position(|byte| *byte == at)
        .map(|index| (&bytes[..index], &bytes[index + 1..]))
}

fn can_be_trusted(event: &Event, trace: &TraceContext) {
    assert!(
        !event.r#type.is_empty() && !event.account_id.is_empty() && !event::is_own(&event.r#type)
    );
    let identifiers = [
        &event.id,
        &event.r#type,
        &event.account_id,
        &event.subject,
        &event.source,
    ];
    for text in identifiers
        .into_iter()
        .chain(&event.organizations)
        .chain([&trace.traceparent, &trace.tracestate])
    {
        assert!(
            text.len() <= 512 && !text.contains(char::is_control),
            "{text:?}"
        );
    }
    let mut payloads = vec![&event.data];
    if !event.previous.is_empty() {
        payloads.push(&event.previous);
    }
    for json in payloads {
        assert_eq!(
            Raw::from_bytes(json).map(|raw| raw.text().as_bytes()),
            Some(&json[..])
        );
        assert!(!nests_deeper_than(json, MAX_DEPTH - 1));
    }
    if event.time.is_some() {
        let at = |time: String| {
            let json = format!(r#"{{"type":"a","accountId":1,"data":1,"time":"{time}"}}"#);
            event::from_json(&json)
                .unwrap_or_else(|error| panic!("{time}: {error}"))
                .0
        };
        let time = EventTime::of(event);
        assert_eq!(at(time.utc()).time, event.time);
        assert_eq!(
            at(time.local()).utc_offset_seconds,
            event.utc_offset_seconds
        );
    }
}

/// The API writes what it has accepted as protobuf, and the router must not then refuse or change it.
fn survives_our_own_topic(event: &Event) {
    let read = from_record(
        Some(&event.encode_to_vec().into()),
        Headers(&[("content-type".into(), PROTOBUF.into())]),
    );
    assert_eq!(
        read.map(|read| read.map(|(event, _)| event)),
        Ok(Some(event.clone()))
    );
}

/// Only a CloudEvent's data can be absent or in base64.
fn keeps_its_bytes(event: &Event, value: &[u8]) {
    let is_cloud_event = Raw::from_bytes(value)
        .and_then(|json| json.pointer("/specversion"))
        .is_some();
    assert!(
        is_cloud_event
            || value
                .windows(event.data.len())
                .any(|window| window == event.data)
    );
}

fn reads_the_same_behind_a_registry_prefix(event: &Event, value: &[u8]) {
    let read = from_record(
        Some(&[&[0, 0, 0, 0, 7], value].concat().into()),
        Headers(&[]),
    );
    assert_eq!(
        read.map(|read| read.map(|(event, _)| event)),
        Ok(Some(event.clone()))
    );
}

use bytes::Bytes;
use prost::Message;

use super::*;

const TRACEPARENT: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

fn record(
    value: Option<&[u8]>,
    headers: &[(&str, &str)],
) -> Result<Option<(Event, TraceContext)>, EventError> {
    let headers: Vec<_> = headers
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_string().into()))
        .collect();
    from_record(
        value.map(Bytes::copy_from_slice).as_ref(),
        Headers(&headers),
    )
}

fn read(value: impl AsRef<[u8]>, headers: &[(&str, &str)]) -> Event {
    record(Some(value.as_ref()), headers).unwrap().unwrap().0
}

fn refusal(value: impl AsRef<[u8]>, headers: &[(&str, &str)]) -> String {
    record(Some(value.as_ref()), headers)
        .unwrap_err()
        .to_string()
}

fn with(members: &str) -> String {
    format!(r#"{{"type":"a","accountId":1,"data":{{}},{members}}}"#)
}

fn plain() -> Event {
    Event {
        id: "7".into(),
        r#type: "a".into(),
        account_id: "1".into(),
        data: r#"{"total":5}"#.into(),
        ..Event::default()
    }
}

#[test]
fn data_keeps_its_bytes() {
    let data = r#"{"z": 9007199254740993,"c":1.10,"d":1e999,"e":-0.0,"s":"\u00e9\u0000\ud800"}"#;
    assert_eq!(
        read(
            format!(r#"{{"type":"a","accountId":1,"data": {data} }}"#),
            &[]
        )
        .data,
        data
    );
    assert_eq!(
        read(r#"{"type":"a","accountId":1,"data":null}"#, &[]).data,
        "null"
    );
}

#[test]
fn other_spellings_of_the_fields_are_read() {
    assert_eq!(
        read(
            r#"{"eventId":7,"event_type":"a","account_id":"1","data":{"total":5},"x":0}"#,
            &[]
        ),
        plain()
    );
    assert_eq!(
        read(
            r#"{"id":"7","eventType":"a","accountId":1,"data":{"total":5},"previous":null}"#,
            &[]
        ),
        plain()
    );
    assert_eq!(
        read(with(r#""organizations":["a",2,{"id":"c"}]"#), &[]).organizations,
        ["a", "2", "c"]
    );
}

#[test]
fn a_time_keeps_its_fraction_and_offset() {
    for (time, utc, local) in [
        (
            r#""2026-04-06T14:00:00+02:00""#,
            "2026-04-06T12:00:00Z",
            "2026-04-06T14:00:00+02:00",
        ),
        (
            r#""2026-04-06T14:00:00.123456789-03:30""#,
            "2026-04-06T17:30:00.123456789Z",
            "2026-04-06T14:00:00-03:30",
        ),
        (
            r#""2026-04-06t14:00:00.5z""#,
            "2026-04-06T14:00:00.500Z",
            "2026-04-06T14:00:00+00:00",
        ),
        (
            "1775476800",
            "2026-04-06T12:00:00Z",
            "2026-04-06T12:00:00+00:00",
        ),
        (
            "1775476800.123",
            "2026-04-06T12:00:00.123Z",
            "2026-04-06T12:00:00+00:00",
        ),
        (
            "1.7754768E9",
            "2026-04-06T12:00:00Z",
            "2026-04-06T12:00:00+00:00",
        ),
        (
            r#""1775476800123""#,
            "2026-04-06T12:00:00.123Z",
            "2026-04-06T12:00:00+00:00",
        ),
    ] {
        let read = EventTime::of(&read(with(&format!(r#""createdAt":{time}"#)), &[]));
        assert_eq!((read.utc().as_str(), read.local().as_str()), (utc, local));
    }
}

#[test]
fn a_refusal_names_the_field() {
    for (value, expected) in [
        (r#"{"accountId":1,"data":1}"#.into(), "`type` is required"),
        (r#"{"type":"a","data":1}"#.into(), "`accountId` is required"),
        (r#"{"type":"a","accountId":1}"#.into(), "`data` is required"),
        (
            with(r#""accountId":1.5"#),
            "`accountId` must be a string or an integer",
        ),
        (with(r#""type":7"#), "`type` must be a string"),
        (
            with(r#""id":"a\u0000b""#),
            "`id` holds the control character U+0000",
        ),
        (
            with(r#""type":"a\nb""#),
            "`type` holds the control character U+000A",
        ),
        (
            with(r#""subject":"a\u0000""#),
            "`subject` holds the control character U+0000",
        ),
        (
            with(r#""time":"2026-04-06T14:00:00""#),
            "`time` must be RFC 3339 with an offset",
        ),
        (with(r#""time":1e18"#), "`time` is out of range"),
        (
            with(r#""type":"hookline.webhook.disabled""#),
            "`type` is one of Hookline's own",
        ),
        ("plain text".into(), "the event is not JSON"),
        (String::new(), "the event is not JSON"),
    ] {
        let refusal = refusal(&value, &[]);
        assert!(refusal.starts_with(expected), "{value}: {refusal}");
    }
}

#[test]
fn a_refusal_does_not_quote_the_payload() {
    assert!(!refusal(r#""marker""#, &[]).contains("marker"));
}

#[test]
fn size_and_depth_are_capped_exactly() {
    let nested = |depth| {
        with(&format!(
            r#""data":{}{}"#,
            "[".repeat(depth),
            "]".repeat(depth)
        ))
    };
    assert!(from_json(&nested(MAX_DEPTH - 1)).is_ok());
    assert_eq!(from_json(&nested(MAX_DEPTH)), Err(EventError::TooDeep));
    let sized = |size: usize| {
        with(&format!(
            r#""data":"{}""#,
            "x".repeat(size - with(r#""data":"""#).len())
        ))
    };
    assert!(from_json(&sized(MAX_EVENT_BYTES)).is_ok());
    assert_eq!(
        from_json(&sized(MAX_EVENT_BYTES + 1)),
        Err(EventError::TooLarge)
    );
}

#[test]
fn a_tombstone_is_no_event_unless_its_headers_are_one() {
    assert_eq!(record(None, &[("content-type", PROTOBUF)]), Ok(None));
    assert_eq!(
        record(None, &[("type", "a"), ("accountId", "1")])
            .unwrap()
            .unwrap()
            .0
            .data,
        "null"
    );
}

#[test]
fn protobuf_is_read_and_its_data_checked() {
    let headers = [("Content-Type", PROTOBUF)];
    assert_eq!(read(plain().encode_to_vec(), &headers), plain());
    assert!(
        refusal(
            Event {
                data: "{".into(),
                ..plain()
            }
            .encode_to_vec(),
            &headers
        )
        .starts_with("`data` is not JSON")
    );
}

#[test]
fn a_schema_registry_prefix_is_taken_off() {
    let framed = |indexes: &[u8], body: &[u8]| [&[0, 0, 0, 0, 7], indexes, body].concat();
    let json = br#"{"id":7,"type":"a","accountId":1,"data":{"total":5}}"#;
    let message = plain().encode_to_vec();
    assert_eq!(read(framed(&[], json), &[]), plain());
    assert_eq!(read(framed(&[0], &message), &[]), plain());
    for indexes in [&[][..], &[0], &[2, 4]] {
        assert_eq!(
            read(framed(indexes, &message), &[("content-type", PROTOBUF)]),
            plain()
        );
    }
}

#[test]
fn big_endian_utf16_is_not_taken_for_a_registry_prefix() {
    let text = r#"{"id":7,"type":"a","accountId":1,"data":{"total":5}}"#;
    assert_eq!(
        read(
            text.encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect::<Vec<_>>(),
            &[]
        ),
        plain()
    );
}

#[test]
fn an_outbox_record_is_unwrapped() {
    for value in [
        r#"{"total":5}"#,
        r#""{\"total\":5}""#,
        r#"{"schema":{"type":"string"},"payload":"{\"total\":5}"}"#,
        r#"{"schema":null,"payload":{"total":5}}"#,
        r#"{"id":7,"type":"a","accountId":1,"data":{"total":5}}"#,
    ] {
        assert_eq!(
            read(
                value,
                &[("id", r#""7""#), ("type", "a"), ("accountId", "1")]
            ),
            plain(),
            "{value}"
        );
    }
}

#[test]
fn cloud_events_are_read_in_both_modes() {
    let expected = Event {
        source: "/trips".into(),
        organizations: vec!["x".into(), "y".into()],
        ..plain()
    };
    let attributes = r#""specversion":"1.0","id":"7","type":"a","source":"/trips","accountid":"1","organizations":"x, y""#;
    assert_eq!(
        read(format!(r#"{{{attributes},"data":{{"total":5}}}}"#), &[]),
        expected
    );
    assert_eq!(
        read(
            format!(r#"{{{attributes},"data_base64":"eyJ0b3RhbCI6NX0="}}"#),
            &[]
        ),
        expected
    );
    let mut headers = [
        ("ce_specversion", "1.0"),
        ("ce_id", "7"),
        ("ce_type", "a"),
        ("ce_source", "/trips"),
        ("ce_accountid", "1"),
        ("ce_organizations", "x,y"),
    ];
    assert_eq!(read(r#"{"total":5}"#, &headers), expected);
    headers[0].0 = "ce_specversoin";
    assert!(refusal("{}", &headers).starts_with("`ce_specversion` is a required header"));
}

#[test]
fn only_a_valid_trace_context_is_continued() {
    let trace = |parent| {
        record(
            Some(with(r#""id":1"#).as_bytes()),
            &[("traceparent", parent)],
        )
        .unwrap()
        .unwrap()
        .1
    };
    assert_eq!(trace(TRACEPARENT).traceparent, TRACEPARENT);
    assert_eq!(
        trace("00-00000000000000000000000000000000-00f067aa0ba902b7-01"),
        TraceContext::default()
    );
    assert_eq!(trace("x\r\nHost: y"), TraceContext::default());
}

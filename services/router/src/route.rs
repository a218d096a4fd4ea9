//! Decides where one record goes.

use std::time::Duration;

use bytes::Bytes;
use hookline_model::event::{self, Event, EventError, Headers, MAX_EVENT_BYTES, TraceContext};
use hookline_model::{DeliveryId, Timestamp, derived_uuid};
use hookline_proto::log::dispatch::Kind;
use hookline_proto::log::{DeadLetter, Delivery, Dispatch, Edit, Envelope, dead_letter};
use hookline_proto::v1::Trigger;
use hookline_proto::{Stored, StoredError};
use hookline_registry::Registry;
use hookline_stream::{Outgoing, Record, StreamError, Topic};

use crate::DebounceRule;

/// A record stamped more than this before a webhook was created is history to it. The margin is for
/// producers' clocks.
const HISTORY: Duration = Duration::from_secs(300);
/// Of a record that is too large to be an event, a dead letter keeps this much of each part.
const KEPT_PREFIX_BYTES: usize = 4 << 10;

/// What became of a record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Routed {
    /// `history` counts the webhooks that matched but are younger than the record.
    Matched {
        deliveries: usize,
        history: usize,
        lacked_subject: bool,
    },
    Debounced,
    Tombstone,
    DeadLetter(String),
}

/// Adds what is to be written for `record` to `outputs`. Nothing that a producer wrote can make it fail.
pub fn route(
    record: &Record,
    now: Timestamp,
    registry: &Registry,
    rules: &[DebounceRule],
    outputs: &mut Vec<Outgoing>,
) -> Result<Routed, StreamError> {
    route_traced(record, now, registry, rules, outputs, |_| {})
}

/// As [`route`]. `trace` sees the event before it is written, and may give it a new `traceparent`.
pub(crate) fn route_traced(
    record: &Record,
    now: Timestamp,
    registry: &Registry,
    rules: &[DebounceRule],
    outputs: &mut Vec<Outgoing>,
    trace: impl FnOnce(&mut Envelope),
) -> Result<Routed, StreamError> {
    if record.topic == Some(Topic::Settled) {
        let mut envelope = record.decode()?;
        trace(&mut envelope);
        return fan_out(&envelope, Debouncing::NotNeeded, registry, outputs);
    }
    let (mut envelope, debouncing) = match read(record, now, rules) {
        Ok(Some(read)) => read,
        Ok(None) => return Ok(Routed::Tombstone),
        Err(error) => {
            outputs.push(Outgoing::new(
                Topic::DeadLetters,
                "",
                &dead_letter(record, now, &error),
            ));
            return Ok(Routed::DeadLetter(error.to_string()));
        }
    };
    trace(&mut envelope);
    let Debouncing::Burst { rule, burst_key } = debouncing else {
        return fan_out(&envelope, debouncing, registry, outputs);
    };
    let micros = |duration: Duration| duration.as_micros().try_into().unwrap_or(u64::MAX);
    let edit = Edit {
        envelope: Some(envelope),
        burst_key,
        quiet_micros: micros(rule.quiet),
        max_wait_micros: micros(rule.max_wait),
    };
    outputs.push(Outgoing::new(
        Topic::Debounce,
        edit.burst_key.clone(),
        &edit,
    ));
    Ok(Routed::Debounced)
}

/// What the debounce rules make of an event.
enum Debouncing<'a> {
    /// No rule applies to it, or it has been debounced already.
    NotNeeded,
    /// A rule applies, but the event has no subject by which to find its burst, so it is sent at once.
    LacksSubject,
    Burst {
        rule: &'a DebounceRule,
        burst_key: Bytes,
    },
}

/// Reads and checks a producer's record, and fills in what the event leaves out. `None` for a tombstone.
fn read<'a>(
    record: &Record,
    now: Timestamp,
    rules: &'a [DebounceRule],
) -> Result<Option<(Envelope, Debouncing<'a>)>, EventError> {
    let Some((mut event, trace)) =
        event::from_record(record.value.as_ref(), Headers(&record.headers))?
    else {
        return Ok(None);
    };
    let published_at = if record.timestamp > Timestamp::EPOCH {
        record.timestamp
    } else {
        now
    };
    event.time.get_or_insert_with(|| published_at.into());
    if event.id.is_empty() {
        event.id = id_from_position(record);
    }
    let debouncing = match rules.iter().find(|rule| rule.applies_to(&event)) {
        None => Debouncing::NotNeeded,
        Some(rule) => match rule.burst_key(&event)? {
            None => Debouncing::LacksSubject,
            Some(burst_key) => Debouncing::Burst { rule, burst_key },
        },
    };
    let TraceContext {
        traceparent,
        tracestate,
    } = trace;
    let envelope = Envelope {
        event: Some(event),
        published_at: published_at.micros(),
        traceparent,
        tracestate,
        ..Envelope::default()
    };
    Ok(Some((envelope, debouncing)))
}

/// The timestamp tells apart the records of a topic that was deleted and made again.
fn id_from_position(record: &Record) -> String {
    let Record {
        topic_name,
        partition,
        offset,
        timestamp,
        ..
    } = record;
    let position = [
        topic_name.as_bytes(),
        &partition.to_be_bytes(),
        &offset.to_be_bytes(),
        &timestamp.micros().to_be_bytes(),
    ];
    derived_uuid(&position).to_string()
}

/// Adds a delivery for each webhook that the event matches.
fn fan_out(
    envelope: &Envelope,
    debouncing: Debouncing<'_>,
    registry: &Registry,
    outputs: &mut Vec<Outgoing>,
) -> Result<Routed, StreamError> {
    let event: &Event = envelope
        .event
        .as_ref()
        .ok_or_else(|| StoredError::field("event"))?;
    let mut deliveries = 0;
    let mut history = 0;
    // The envelope is encoded once for all webhooks, and not at all if there are none.
    let mut stored = None;
    for webhook in registry.matching(event) {
        if Timestamp::from_micros(envelope.published_at) < webhook.created_at() - HISTORY {
            history += 1;
            continue;
        }
        let delivery = Delivery {
            id: DeliveryId::of(event, webhook.id).to_bytes(),
            client_id: webhook.client.to_string(),
            envelope: stored.get_or_insert_with(|| envelope.to_stored()).clone(),
            registry_offset: registry.next_offset(),
            trigger: Trigger::Event.into(),
            ..Delivery::default()
        };
        let dispatch = Dispatch {
            webhook_id: webhook.id.to_bytes(),
            kind: Some(Kind::Delivery(delivery)),
        };
        outputs.push(Outgoing::new(
            Topic::Deliveries,
            dispatch.webhook_id.clone(),
            &dispatch,
        ));
        deliveries += 1;
    }
    Ok(Routed::Matched {
        deliveries,
        history,
        lacked_subject: matches!(debouncing, Debouncing::LacksSubject),
    })
}

/// A record that could be an event once mended is kept whole, so that it can be published again.
fn dead_letter(record: &Record, now: Timestamp, reason: &EventError) -> DeadLetter {
    let truncated = record.size() > 2 * MAX_EVENT_BYTES || *reason == EventError::TooLarge;
    let limit = if truncated {
        KEPT_PREFIX_BYTES
    } else {
        usize::MAX
    };
    let keep = |bytes: &Bytes| bytes.slice(..bytes.len().min(limit));
    let headers = record
        .headers
        .iter()
        .filter(|(name, _)| name.len() <= limit);
    DeadLetter {
        topic: record.topic_name.to_string(),
        partition: record.partition,
        offset: record.offset,
        reason: reason.to_string(),
        time: now.micros(),
        published_at: record.timestamp.micros(),
        key: keep(&record.key),
        headers: headers
            .map(|(name, value)| dead_letter::Header {
                name: name.clone(),
                value: keep(value),
            })
            .collect(),
        value: record.value.as_ref().map(keep).unwrap_or_default(),
        truncated,
    }
}

#[cfg(test)]
mod tests {
    use hookline_model::WebhookId;
    use hookline_proto::log::{Fact, fact};
    use hookline_proto::{log, v1};

    use super::*;

    const CREATED: Timestamp = Timestamp::from_seconds(1_800_000_000);

    fn registry() -> Registry {
        let webhook = v1::Webhook {
            id: WebhookId::from_u128(1).to_string(),
            client_id: "123".into(),
            event_types: vec!["trip.*".into()],
            created_time: Some(CREATED.into()),
            ..Default::default()
        };
        let client = fact::Kind::ClientPut(v1::Client {
            id: "123".into(),
            ..Default::default()
        });
        let webhook = fact::Kind::WebhookPut(log::Webhook {
            settings: Some(webhook),
            ..Default::default()
        });
        let mut registry = Registry::default();
        for (offset, kind) in (0..).zip([client, webhook]) {
            registry
                .apply(
                    offset,
                    Fact {
                        client_id: "123".into(),
                        based_on: offset,
                        kind: Some(kind),
                        ..Fact::default()
                    },
                )
                .unwrap();
        }
        registry
    }

    fn record(value: impl Into<Bytes>) -> Record {
        Record::at(
            Outgoing {
                topic: Topic::Events,
                key: Bytes::new(),
                value: value.into(),
                headers: Vec::new(),
            },
            3,
            7,
            CREATED,
        )
    }

    fn event(kind: &str, data: &str) -> Record {
        record(format!(
            r#"{{"type":"{kind}","accountId":123,"data":{data}}}"#
        ))
    }

    fn routed(record: &Record) -> (Routed, Vec<Outgoing>) {
        let mut outputs = Vec::new();
        (
            route(
                record,
                CREATED,
                &registry(),
                &[DebounceRule::default()],
                &mut outputs,
            )
            .unwrap(),
            outputs,
        )
    }

    fn matched(deliveries: usize, history: usize, lacked_subject: bool) -> Routed {
        Routed::Matched {
            deliveries,
            history,
            lacked_subject,
        }
    }

    #[test]
    fn a_record_read_again_makes_the_same_delivery_and_the_next_record_another() {
        let first = event("trip.created", "{}");
        assert_eq!(routed(&first).0, matched(1, 0, false));
        assert_eq!(routed(&first), routed(&first));
        assert_ne!(routed(&first), routed(&Record { offset: 8, ..first }));
    }

    #[test]
    fn an_edit_is_debounced_only_if_it_has_a_subject() {
        let (outcome, outputs) = routed(&event("trip.configUpdated", r#"{"trip":{"id":1}}"#));
        assert_eq!(
            (outcome, outputs[0].topic),
            (Routed::Debounced, Topic::Debounce)
        );
        assert_eq!(
            routed(&event("trip.configUpdated", "{}")).0,
            matched(1, 0, true)
        );
    }

    #[test]
    fn history_does_not_reach_a_new_webhook() {
        let stamped = |timestamp| {
            routed(&Record {
                timestamp,
                ..event("trip.created", "{}")
            })
            .0
        };
        assert_eq!(stamped(CREATED - HISTORY), matched(1, 0, false));
        assert_eq!(
            stamped(CREATED - HISTORY - Duration::from_millis(1)),
            matched(0, 1, false)
        );
    }

    #[test]
    fn a_bad_record_is_kept_with_its_place_and_reason() {
        let bad = event("trip.configUpdated", r#"{"id":"a\u0000"}"#);
        let letter = DeadLetter::from_stored(routed(&bad).1.remove(0).value).unwrap();
        assert_eq!(
            (
                letter.partition,
                letter.offset,
                Some(letter.value),
                letter.truncated
            ),
            (3, 7, bad.value, false)
        );
        assert_eq!(
            letter.reason,
            "`subject` holds the control character U+0000"
        );
    }

    #[test]
    fn of_an_oversized_record_only_the_start_is_kept() {
        let letter =
            DeadLetter::from_stored(routed(&record(vec![b' '; 3 << 20])).1.remove(0).value)
                .unwrap();
        assert_eq!(
            (letter.value.len(), letter.truncated),
            (KEPT_PREFIX_BYTES, true)
        );
    }

    #[test]
    fn a_tombstone_is_skipped() {
        assert_eq!(
            routed(&Record {
                value: None,
                ..record("")
            }),
            (Routed::Tombstone, Vec::new())
        );
    }
}

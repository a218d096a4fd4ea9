//! The router's counts, spans and log lines.

use hookline_model::event::{Headers, TraceContext};
use hookline_proto::log::Envelope;
use hookline_stream::{Record, Topic};
use hookline_telemetry::trace::{self, Span};
use hookline_telemetry::{Throttle, metrics};

use crate::Routed;

/// Starts the record's span, and makes it the parent of all that follows from the event.
pub fn start_span(record: &Record, envelope: &mut Envelope) -> Option<Span> {
    let span = match envelope.collapsed_count {
        0 => Span::continuing_or_new(&envelope.traceparent, &envelope.tracestate)?,
        // The sampler had its say before the event was debounced.
        _ => Span::continuing(&envelope.traceparent, &envelope.tracestate)?,
    };
    envelope.traceparent = span.traceparent();
    let event = envelope.event.as_ref()?;
    Some(
        processing(span, record)
            .about(event)
            .with("messaging.message.id", event.id.clone()),
    )
}

/// Takes note of what became of a record. Its span is to be ended once that is durable.
pub fn routed(record: &Record, routed: &Routed, span: Option<Span>) -> Option<Span> {
    if record.topic != Some(Topic::Settled)
        && matches!(routed, Routed::Matched { .. } | Routed::Debounced)
    {
        metrics::EVENTS_RECEIVED.add(1);
    }
    match *routed {
        Routed::Matched {
            deliveries,
            history,
            lacked_subject,
        } => {
            metrics::DELIVERIES_CREATED.add(deliveries as u64);
            metrics::EVENTS_UNMATCHED.add((deliveries == 0).into());
            metrics::HISTORY_SKIPPED.add(history as u64);
            metrics::EVENTS_WITHOUT_SUBJECT.add(lacked_subject.into());
            let span = span?.with(
                "hookline.route.result",
                if deliveries == 0 {
                    "unmatched"
                } else {
                    "matched"
                },
            );
            let span = span.with("hookline.route.deliveries", deliveries as i64);
            Some(span.with_some(
                "hookline.route.history",
                (history > 0).then_some(history as i64),
            ))
        }
        Routed::Debounced => {
            metrics::EVENTS_DEBOUNCED.add(1);
            Some(span?.with("hookline.route.result", "debounced"))
        }
        Routed::Tombstone => {
            metrics::TOMBSTONES.add(1);
            None
        }
        Routed::DeadLetter(ref reason) => dead_letter(record, reason),
    }
}

/// There is no event to take the trace from, but the record's header may still name one.
fn dead_letter(record: &Record, reason: &str) -> Option<Span> {
    static LINES: Throttle = Throttle::per_minute(20);
    metrics::DEAD_LETTERS.add(1);
    let TraceContext {
        traceparent,
        tracestate,
    } = Headers(&record.headers).trace_context();
    if let Some(suppressed) = LINES.admit() {
        let (
            Record {
                topic_name,
                partition,
                offset,
                ..
            },
            trace_id,
        ) = (record, TraceContext::trace_id(&traceparent));
        tracing::warn!(
            topic = &**topic_name,
            partition,
            offset,
            trace_id,
            suppressed,
            "dead letter: {reason}"
        );
    }
    let span = processing(Span::continuing(&traceparent, &tracestate)?, record);
    let span = span
        .with("hookline.route.result", "dead_letter")
        .with("hookline.reason", reason.to_owned());
    Some(span.failed("dead_letter"))
}

fn processing(span: Span, record: &Record) -> Span {
    span.processing(record.topic_name.to_string())
        .with("messaging.consumer.group.name", trace::own_topic("router"))
        .with(
            "messaging.destination.partition.id",
            record.partition.to_string(),
        )
        .with("messaging.kafka.offset", record.offset)
}

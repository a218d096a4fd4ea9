//! The router's counts, spans and log lines.

use hookline_model::event::{Headers, TraceContext};
use hookline_proto::log::Envelope;
use hookline_stream::{Record, Topic};
use hookline_telemetry::trace::{self, Describe, Parent, WorkSpan};
use hookline_telemetry::{Throttle, metrics};

use crate::Routed;

/// Starts the record's span, and makes it the parent of all that follows from the event.
pub fn start_span(record: &Record, envelope: &mut Envelope) -> Option<WorkSpan> {
    let parent = if envelope.collapsed_count == 0 {
        Parent::of_or_new(&envelope.traceparent, &envelope.tracestate)?
    } else {
        // The sampler had its say before the event was debounced.
        Parent::of(&envelope.traceparent, &envelope.tracestate)?
    };
    let event = envelope.event.as_ref()?;
    let span = start_processing(parent, record)
        .about(event)
        .with("messaging.message.id", event.id.clone());
    envelope.traceparent = span.traceparent();
    Some(span)
}

/// Counts what became of a record. Its span is to be ended once that is durable.
pub fn routed(record: &Record, routed: &Routed, span: Option<WorkSpan>) -> Option<WorkSpan> {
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
            let result = if deliveries == 0 {
                "unmatched"
            } else {
                "matched"
            };
            let mut span = span?
                .with("hookline.route.result", result)
                .with("hookline.route.deliveries", deliveries as i64);
            if history > 0 {
                span = span.with("hookline.route.history", history as i64);
            }
            Some(span)
        }
        Routed::Debounced => {
            metrics::EVENTS_DEBOUNCED.add(1);
            Some(span?.with("hookline.route.result", "debounced"))
        }
        Routed::Tombstone => {
            metrics::TOMBSTONES.add(1);
            None
        }
        Routed::DeadLetter(ref reason) => Some(dead_letter(record, reason)),
    }
}

/// There is no event to take the trace from, but the record's header may still name one.
fn dead_letter(record: &Record, reason: &str) -> WorkSpan {
    static LINES: Throttle = Throttle::per_minute(20);
    metrics::DEAD_LETTERS.add(1);
    let context = Headers(&record.headers).trace_context();
    let span = match Parent::of(&context.traceparent, &context.tracestate) {
        Some(parent) => start_processing(parent, record)
            .with("hookline.route.result", "dead_letter")
            .with("hookline.reason", reason.to_owned()),
        None => WorkSpan::none(),
    };
    span.mark_failed("dead_letter");
    if let Some(suppressed) = LINES.admit() {
        span.in_scope(|| {
            tracing::warn!(
                topic = &*record.topic_name,
                partition = record.partition,
                offset = record.offset,
                trace_id = TraceContext::trace_id(&context.traceparent),
                suppressed,
                "dead letter: {reason}"
            );
        });
    }
    span
}

fn start_processing(parent: Parent, record: &Record) -> WorkSpan {
    parent
        .start_processing(&record.topic_name)
        .with("messaging.consumer.group.name", trace::own_topic("router"))
        .with(
            "messaging.destination.partition.id",
            record.partition.to_string(),
        )
        .with("messaging.kafka.offset", record.offset)
}

//! Deliveries as they enter and leave their queues, and the queues as they stand.

use std::collections::BTreeMap;
use std::time::Duration;

use hookline_model::Timestamp;
use hookline_model::event::TraceContext;
use hookline_proto::Stored;
use hookline_proto::log::{Envelope, Standing};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_stream::Topic;
use hookline_stream::runtime::Observed;
use hookline_telemetry::trace::{self, Span, SpanKind};
use hookline_telemetry::{Throttle, metrics};

use super::{identify, wait_name};
use crate::machine::{Dispatcher, News, Note};

impl Observed for Dispatcher {
    fn report(&mut self) {
        for note in self.take_notes() {
            match &note.news {
                News::Queued => queued(&note, self),
                News::Duplicate => ended(&note, "duplicate", None),
                News::Ended(Status::Succeeded, _) => {
                    metrics::DELIVERIES_ENDED.add_to("succeeded", 1)
                }
                News::Ended(Status::Undeliverable, reason) => {
                    ended(&note, "undeliverable", reason.as_deref())
                }
                News::Ended(Status::Skipped, reason) => ended(&note, "skipped", reason.as_deref()),
                News::Ended(Status::Rejected, reason) => {
                    ended(&note, "rejected", reason.as_deref())
                }
                News::Ended(Status::Expired, reason) => ended(&note, "expired", reason.as_deref()),
                // A redelivery has ended, and left its delivery as it was.
                News::Ended(Status::Unspecified | Status::Pending | Status::Retrying, _) => {}
            }
        }
    }

    fn survey(machines: &[&Self], now: Timestamp) {
        let mut waits = BTreeMap::<_, (u64, Duration)>::new();
        let (mut webhooks, mut in_flight) = (BTreeMap::<_, u32>::new(), 0);
        for queue in machines.iter().flat_map(|machine| machine.outlooks(now)) {
            if let Some(reason) = wait_name(queue.reason) {
                let (waiting, oldest) = waits.entry(reason).or_default();
                (*waiting, *oldest) = (
                    *waiting + u64::from(queue.waiting),
                    queue.overdue.max(*oldest),
                );
            }
            *webhooks.entry(state_name(queue.standing)).or_default() += 1;
            in_flight += queue.in_flight;
        }
        let wait = |reason: &str| waits.get(reason).copied().unwrap_or_default();
        metrics::DELIVERIES_WAITING.set_each(|reason| wait(reason).0 as f64);
        metrics::OLDEST_DUE_AGE.set_each(|reason| wait(reason).1.as_secs_f64());
        metrics::WEBHOOKS_BUSY
            .set_each(|state| webhooks.get(state).copied().unwrap_or_default().into());
        metrics::IN_FLIGHT.set(in_flight.into());
    }
}

fn state_name(standing: &Standing) -> &'static str {
    match (standing.unanswered, standing.failing_since) {
        (0, 0) => "healthy",
        (0, _) => "failing",
        _ => "silent",
    }
}

/// A span is exported only when it ends, so this short one shows the delivery while it waits.
fn queued(note: &Note, dispatcher: &Dispatcher) {
    let Some(span) = span(note) else { return };
    let queue = dispatcher.outlook(note.webhook, Timestamp::now());
    span.processing(trace::own_topic(Topic::Deliveries.name()))
        .with_some(
            "hookline.queue.waiting",
            queue.as_ref().map(|queue| i64::from(queue.waiting)),
        )
        .with_some(
            "hookline.wait.reason",
            queue.and_then(|queue| wait_name(queue.reason)),
        )
        .end();
}

/// For any end but success, which the attempt's span shows.
fn ended(note: &Note, status: &'static str, reason: Option<&str>) {
    static LINES: Throttle = Throttle::per_minute(20);
    metrics::DELIVERIES_ENDED.add_to(status, 1);
    let is_failure = !matches!(status, "duplicate" | "skipped");
    if let Some(span) = span(note) {
        let span = span
            .named("finish", SpanKind::Internal)
            .with("hookline.delivery.status", status);
        let span = span.with_some("hookline.reason", reason.map(String::from));
        if is_failure {
            span.failed(status)
        } else {
            span
        }
        .end();
    }
    if is_failure && let Some(suppressed) = LINES.admit() {
        let Envelope {
            event, traceparent, ..
        } = Envelope::from_stored(note.envelope.clone()).unwrap_or_default();
        tracing::warn!(
            webhook = %note.webhook,
            delivery = %note.delivery,
            event = event.map(|event| event.id),
            trace_id = TraceContext::trace_id(&traceparent),
            status,
            reason,
            suppressed,
            "a delivery ended without success"
        );
    }
}

/// The fields of an [`Envelope`] that say whether it is worth decoding.
#[derive(prost::Message)]
struct Traced {
    #[prost(bytes = "bytes", tag = "3")]
    traceparent: bytes::Bytes,
    #[prost(bytes = "bytes", tag = "4")]
    tracestate: bytes::Bytes,
}

impl Stored for Traced {}

fn span(note: &Note) -> Option<Span> {
    let traced = trace::is_on()
        .then(|| Traced::from_stored(note.envelope.clone()))?
        .ok()?;
    let span = Span::continuing(
        str::from_utf8(&traced.traceparent).ok()?,
        str::from_utf8(&traced.tracestate).ok()?,
    )?;
    let event = Envelope::from_stored(note.envelope.clone()).ok()?.event?;
    Some(identify(span.about(&event), note.webhook, note.delivery))
}

//! Deliveries as they enter and leave their queues, and the queues as they stand.

use std::collections::BTreeMap;
use std::time::Duration;

use hookline_model::event::{Event, TraceContext};
use hookline_model::{Refusal, Timestamp};
use hookline_proto::Stored;
use hookline_proto::log::Envelope;
use hookline_proto::v1::webhook_delivery::Status;
use hookline_stream::Topic;
use hookline_stream::runtime::Observed;
use hookline_telemetry::trace::{self, Describe, Parent, SpanKind, WorkSpan};
use hookline_telemetry::{Throttle, metrics};

use super::names::{identify, wait_name};
use crate::machine::{Dispatcher, EndpointState, Milestone, Observation};

impl Observed for Dispatcher {
    fn report(&mut self) {
        for observation in self.take_observations() {
            match &observation.milestone {
                Milestone::Queued => queued(&observation, self),
                Milestone::DroppedAsDuplicate => passed_over(&observation, "duplicate", None),
                Milestone::Finished { status, refusal } => {
                    let reason = refusal.as_ref().map(Refusal::to_stored);
                    let reason = reason.as_deref();
                    match status {
                        Status::Succeeded => metrics::DELIVERIES_ENDED.add_to("succeeded", 1),
                        Status::Undeliverable => failed(&observation, "undeliverable", reason),
                        Status::Skipped => passed_over(&observation, "skipped", reason),
                        Status::Rejected => failed(&observation, "rejected", reason),
                        Status::Expired => failed(&observation, "expired", reason),
                        // A redelivery has ended, and left its delivery as it was.
                        Status::Unspecified | Status::Pending | Status::Retrying => {}
                    }
                }
            }
        }
    }

    fn survey(machines: &[&Self], now: Timestamp) {
        let mut by_reason = BTreeMap::<_, HeldBack>::new();
        let mut webhooks_by_state = BTreeMap::<_, u32>::new();
        let mut in_flight = 0;
        for queue in machines
            .iter()
            .flat_map(|machine| machine.queue_statuses(now))
        {
            if let Some(reason) = wait_name(queue.reason) {
                let held_back = by_reason.entry(reason).or_default();
                held_back.deliveries += u64::from(queue.waiting);
                held_back.longest = held_back.longest.max(queue.overdue);
            }
            *webhooks_by_state
                .entry(state_name(queue.endpoint))
                .or_default() += 1;
            in_flight += queue.in_flight;
        }
        let held_back = |reason: &str| by_reason.get(reason).copied().unwrap_or_default();
        let webhooks = |state: &str| webhooks_by_state.get(state).copied().unwrap_or_default();
        metrics::DELIVERIES_WAITING.set_each(|reason| held_back(reason).deliveries as f64);
        metrics::OLDEST_DUE_AGE.set_each(|reason| held_back(reason).longest.as_secs_f64());
        metrics::WEBHOOKS_BUSY.set_each(|state| webhooks(state).into());
        metrics::IN_FLIGHT.set(in_flight.into());
    }
}

/// The deliveries that wait for one reason.
#[derive(Clone, Copy, Default)]
struct HeldBack {
    deliveries: u64,
    longest: Duration,
}

fn state_name(state: EndpointState) -> &'static str {
    match state {
        EndpointState::Healthy => "healthy",
        EndpointState::Failing => "failing",
        EndpointState::Silent => "silent",
    }
}

/// A span is exported only when it ends, so this short one shows the delivery while it waits.
fn queued(observation: &Observation, dispatcher: &Dispatcher) {
    let Some((parent, event)) = recorded_trace(observation) else {
        return;
    };
    let span = parent.start_processing(&trace::own_topic(Topic::Deliveries.name()));
    let mut span = identify(span, observation.webhook, observation.delivery).about(&event);
    if let Some(queue) = dispatcher.queue_status(observation.webhook, Timestamp::now()) {
        span = span
            .with("hookline.queue.waiting", i64::from(queue.waiting))
            .with_some("hookline.wait.reason", wait_name(queue.reason));
    }
    span.end();
}

/// For a delivery that nobody wanted sent.
fn passed_over(observation: &Observation, status: &'static str, reason: Option<&str>) {
    metrics::DELIVERIES_ENDED.add_to(status, 1);
    start_finish_span(observation, status, reason).end();
}

fn failed(observation: &Observation, status: &'static str, reason: Option<&str>) {
    metrics::DELIVERIES_ENDED.add_to(status, 1);
    let span = start_finish_span(observation, status, reason);
    span.mark_failed(status);
    span.in_scope(|| log_failure(observation, status, reason));
    span.end();
}

/// A success has no such span, since its attempt's shows it.
fn start_finish_span(
    observation: &Observation,
    status: &'static str,
    reason: Option<&str>,
) -> WorkSpan {
    let Some((parent, event)) = recorded_trace(observation) else {
        return WorkSpan::none();
    };
    let span = parent.start("finish", SpanKind::Internal);
    identify(span, observation.webhook, observation.delivery)
        .about(&event)
        .with("hookline.delivery.status", status)
        .with_some("hookline.reason", reason.map(String::from))
}

fn log_failure(observation: &Observation, status: &'static str, reason: Option<&str>) {
    static LINES: Throttle = Throttle::per_minute(20);
    let Some(suppressed) = LINES.admit() else {
        return;
    };
    let envelope = Envelope::from_stored(observation.envelope.clone()).unwrap_or_default();
    tracing::warn!(
        webhook = %observation.webhook,
        delivery = %observation.delivery,
        event = envelope.event.map(|event| event.id),
        trace_id = TraceContext::trace_id(&envelope.traceparent),
        status,
        reason,
        suppressed,
        "a delivery ended without success"
    );
}

/// The fields of an [`Envelope`] that say whether it is worth decoding.
#[derive(prost::Message)]
struct TraceFields {
    #[prost(bytes = "bytes", tag = "3")]
    traceparent: bytes::Bytes,
    #[prost(bytes = "bytes", tag = "4")]
    tracestate: bytes::Bytes,
}

impl Stored for TraceFields {}

/// Decodes the event only if its trace is recorded.
fn recorded_trace(observation: &Observation) -> Option<(Parent, Event)> {
    if !trace::is_on() {
        return None;
    }
    let fields = TraceFields::from_stored(observation.envelope.clone()).ok()?;
    let traceparent = str::from_utf8(&fields.traceparent).ok()?;
    let tracestate = str::from_utf8(&fields.tracestate).ok()?;
    let parent = Parent::of(traceparent, tracestate)?;
    let event = Envelope::from_stored(observation.envelope.clone())
        .ok()?
        .event?;
    Some((parent, event))
}

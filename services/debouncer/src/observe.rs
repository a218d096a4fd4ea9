//! What the debouncer hands out about its bursts, and the counts and spans that are made of it.

use hookline_model::Timestamp;
use hookline_model::event::TraceContext;
use hookline_proto::log::Envelope;
use hookline_stream::Topic;
use hookline_telemetry::metrics;
use hookline_telemetry::trace::{self, Describe, Parent};

pub enum Observation {
    /// An event with a trace has joined a burst.
    Held {
        trace: TraceContext,
        settles_at: Timestamp,
    },
    Settled {
        latest: Box<Envelope>,
        opened_at: Timestamp,
        at: Timestamp,
    },
}

impl Observation {
    pub fn settled(latest: Envelope, opened_at: i64, at: Timestamp) -> Self {
        Self::Settled {
            latest: latest.into(),
            opened_at: Timestamp::from_micros(opened_at),
            at,
        }
    }
}

pub fn trace_of(envelope: &Envelope) -> Option<TraceContext> {
    if envelope.traceparent.is_empty() {
        return None;
    }
    Some(TraceContext {
        traceparent: envelope.traceparent.clone(),
        tracestate: envelope.tracestate.clone(),
    })
}

pub fn report(observations: Vec<Observation>) {
    for observation in observations {
        match observation {
            Observation::Held { trace, settles_at } => held(&trace, settles_at),
            Observation::Settled {
                latest,
                opened_at,
                at,
            } => settled(&latest, opened_at, at),
        }
    }
}

/// A span is exported only when it ends, so this short one shows the event while its burst is open.
fn held(context: &TraceContext, settles_at: Timestamp) {
    if let Some(parent) = Parent::of(&context.traceparent, &context.tracestate) {
        let span = parent.start_processing(&trace::own_topic(Topic::Debounce.name()));
        span.with("hookline.debounce.settles_at", settles_at.to_string())
            .end();
    }
}

/// The latest event's trace goes on. Those of the others end with a span that leads to it.
fn settled(latest: &Envelope, opened_at: Timestamp, at: Timestamp) {
    metrics::BURSTS_SETTLED.add(1);
    metrics::EVENTS_COLLAPSED.add(latest.collapsed_count.saturating_sub(1).into());
    let Some(event) = &latest.event else { return };
    if let Some(parent) = Parent::of(&latest.traceparent, &latest.tracestate) {
        parent
            .past("debounce", opened_at, at)
            .about(event)
            .linked_to(&latest.collapsed_traces)
            .with("hookline.debounce.count", i64::from(latest.collapsed_count))
            .record();
    }
    for traceparent in &latest.collapsed_traces {
        if let Some(parent) = Parent::of(traceparent, "") {
            parent
                .past("collapse", at, at)
                .linked_to([&latest.traceparent])
                .with("hookline.debounce.replaced_by", event.id.clone())
                .record();
        }
    }
}

//! Spans, with their parents and their times given outright.
//!
//! An event's trace crosses topics, processes and restarts as the `traceparent` in its records, so
//! there is no current span. The sampler is asked first: for a trace that is not recorded, nothing is
//! allocated, and the caller has no [`Span`] to describe.

use std::borrow::Cow;
use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use hookline_model::Timestamp;
use hookline_model::event::{Event, TraceContext};
pub use opentelemetry::trace::SpanKind;
use opentelemetry::trace::{Link, SpanContext, Status};
use opentelemetry::{InstrumentationScope, KeyValue, SpanId, TraceFlags, TraceId, Value};
use opentelemetry_sdk::trace::{
    BatchSpanProcessor, IdGenerator, RandomIdGenerator, SpanData, SpanProcessor,
};

use crate::environment::Sampling;
use crate::metrics::SPANS;

static TRACER: OnceLock<Tracer> = OnceLock::new();

struct Tracer {
    processor: BatchSpanProcessor,
    sampling: Sampling,
    kafka_prefix: Option<String>,
}

pub(crate) fn install(
    processor: BatchSpanProcessor,
    sampling: Sampling,
    kafka_prefix: Option<String>,
) {
    TRACER.get_or_init(|| Tracer {
        processor,
        sampling,
        kafka_prefix,
    });
}

pub(crate) fn flush(within: Duration) {
    TRACER
        .get()
        .map(|tracer| tracer.processor.shutdown_with_timeout(within));
}

/// Whether this process exports spans at all.
pub fn is_on() -> bool {
    TRACER.get().is_some()
}

fn kafka_prefix() -> Option<&'static str> {
    TRACER.get()?.kafka_prefix.as_deref()
}

/// The broker's name for one of Hookline's topics.
pub fn own_topic(name: &str) -> String {
    kafka_prefix().map_or_else(|| name.into(), |prefix| format!("{prefix}.{name}"))
}

/// A span of a trace that is recorded. One that is dropped without being ended is not exported.
#[must_use]
pub struct Span(Box<SpanData>);

impl Span {
    /// Continues a trace from now, if there is one and it is to be recorded.
    pub fn continuing(traceparent: &str, tracestate: &str) -> Option<Self> {
        let (tracer, (trace, parent, flags)) = (TRACER.get()?, parse(traceparent)?);
        tracer
            .sampling
            .wants(trace, Some(flags.is_sampled()))
            .then(|| Self::new(trace, parent, flags, tracestate))
    }

    /// As [`Span::continuing`], but with no `traceparent` it may begin a trace. Ask only once for an
    /// event, since each call is another chance of being sampled.
    pub fn continuing_or_new(traceparent: &str, tracestate: &str) -> Option<Self> {
        if !traceparent.is_empty() {
            return Self::continuing(traceparent, tracestate);
        }
        let (tracer, trace) = (TRACER.get()?, RandomIdGenerator::default().new_trace_id());
        tracer
            .sampling
            .wants(trace, None)
            .then(|| Self::new(trace, SpanId::INVALID, TraceFlags::default(), ""))
    }

    fn new(trace: TraceId, parent: SpanId, flags: TraceFlags, tracestate: &str) -> Self {
        let (id, now) = (
            RandomIdGenerator::default().new_span_id(),
            SystemTime::now(),
        );
        let state = tracestate.parse().unwrap_or_default();
        Self(Box::new(SpanData {
            span_context: SpanContext::new(trace, id, flags.with_sampled(true), false, state),
            parent_span_id: parent,
            parent_span_is_remote: parent != SpanId::INVALID,
            span_kind: SpanKind::Internal,
            name: Cow::Borrowed(""),
            start_time: now,
            end_time: now,
            attributes: Vec::with_capacity(16),
            dropped_attributes_count: 0,
            events: Default::default(),
            links: Default::default(),
            status: Status::Unset,
            instrumentation_scope: InstrumentationScope::builder("hookline").build(),
        }))
    }

    pub fn named(mut self, name: impl Into<Cow<'static, str>>, kind: SpanKind) -> Self {
        (self.0.name, self.0.span_kind) = (name.into(), kind);
        self
    }

    /// Names it as the writing of a record, by the messaging conventions.
    pub fn sending(self, topic: String) -> Self {
        self.messaging("send", SpanKind::Producer, topic)
    }

    /// Names it as the handling of a record, by the messaging conventions.
    pub fn processing(self, topic: String) -> Self {
        self.messaging("process", SpanKind::Consumer, topic)
    }

    fn messaging(self, operation: &'static str, kind: SpanKind, topic: String) -> Self {
        self.named(format!("{operation} {topic}"), kind)
            .with(
                "messaging.system",
                if kafka_prefix().is_some() {
                    "kafka"
                } else {
                    "hookline"
                },
            )
            .with("messaging.operation.name", operation)
            .with("messaging.operation.type", operation)
            .with("messaging.destination.name", topic)
    }

    /// Says which event it is about. The subject is left out, since it can be a part of the payload.
    pub fn about(self, event: &Event) -> Self {
        self.with("hookline.event.id", event.id.clone())
            .with("hookline.event.type", event.r#type.clone())
            .with("hookline.account.id", event.account_id.clone())
    }

    pub fn with(self, key: &'static str, value: impl Into<Value>) -> Self {
        self.with_some(key, Some(value))
    }

    pub fn with_some(mut self, key: &'static str, value: Option<impl Into<Value>>) -> Self {
        self.0
            .attributes
            .extend(value.map(|value| KeyValue::new(key, value)));
        self
    }

    pub fn linked_to<'a>(mut self, traceparents: impl IntoIterator<Item = &'a String>) -> Self {
        for (trace, span, flags) in traceparents
            .into_iter()
            .filter_map(|traceparent| parse(traceparent))
        {
            self.0.links.links.push(Link::with_context(SpanContext::new(
                trace,
                span,
                flags,
                true,
                Default::default(),
            )));
        }
        self
    }

    /// `kind` is one of a few fixed words, or an HTTP status.
    pub fn failed(mut self, kind: impl Into<Value>) -> Self {
        self.0.status = Status::error("");
        // Not every trace store can search by status: Jaeger's in-memory one finds nothing for `error=true`.
        self.with("error.type", kind).with("hookline.failed", true)
    }

    pub fn since(mut self, start: Timestamp) -> Self {
        self.0.start_time = system_time(start);
        self
    }

    /// What makes the next span, or a receiver's, a child of this one.
    pub fn traceparent(&self) -> String {
        let context = &self.0.span_context;
        format!(
            "00-{}-{}-{:02x}",
            context.trace_id(),
            context.span_id(),
            context.trace_flags()
        )
    }

    pub fn end(self) {
        self.end_at(Timestamp::now());
    }

    /// Never waits: if the export queue is full, the span is dropped.
    pub fn end_at(mut self, end: Timestamp) {
        self.0.end_time = system_time(end).max(self.0.start_time);
        if let Some(tracer) = TRACER.get() {
            SPANS.add(1);
            tracer.processor.on_end(*self.0);
        }
    }
}

fn parse(traceparent: &str) -> Option<(TraceId, SpanId, TraceFlags)> {
    let trace = TraceId::from_hex(TraceContext::trace_id(traceparent)?).ok()?;
    let (span, flags) = traceparent.get(36..)?.split_once('-')?;
    Some((
        trace,
        SpanId::from_hex(span).ok()?,
        TraceFlags::new(u8::from_str_radix(flags, 16).ok()?),
    ))
}

fn system_time(time: Timestamp) -> SystemTime {
    SystemTime::UNIX_EPOCH + time.since(Timestamp::EPOCH)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-02";

    #[test]
    fn a_child_keeps_its_parent_s_trace_and_flags_and_is_marked_as_sampled() {
        let (trace, parent, flags) = parse(PARENT).unwrap();
        let span = Span::new(trace, parent, flags, "");
        let (child_trace, child, child_flags) = parse(&span.traceparent()).unwrap();
        assert_eq!((child_trace, child_flags.to_u8()), (trace, 3));
        assert_eq!(span.0.parent_span_id.to_string(), "b7ad6b7169203331");
        assert_ne!(child, parent);
    }

    #[test]
    fn with_no_exporter_there_are_no_spans() {
        assert!(Span::continuing(&PARENT.replace("-02", "-01"), "").is_none());
        assert!(Span::continuing_or_new("", "").is_none());
    }
}

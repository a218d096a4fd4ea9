//! Where a span goes in a trace, and whether it is made at all.

use std::fmt::Display;

use hookline_model::Timestamp;
use opentelemetry::Context;
use opentelemetry::trace::{SpanContext, SpanKind, TraceContextExt};
use opentelemetry_sdk::trace::{Sampler, SamplingDecision, ShouldSample};
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::attributes::Describe;
use super::past::PastSpan;
use super::provider::{TARGET, installed, kafka_prefix};
use super::w3c;

/// A span of a trace that is recorded, or the start of a trace that the sampler is yet to judge.
pub struct Parent(Context);

impl Parent {
    /// `None` if there is no trace, or it is not to be recorded. The sampler is asked here already,
    /// since a span that the SDK drops has cost several allocations by then.
    pub fn of(traceparent: &str, tracestate: &str) -> Option<Self> {
        let sampler = &installed()?.sampler;
        if !is_recorded(sampler, w3c::parse(traceparent, "")?) {
            return None;
        }
        let parent = w3c::parse(traceparent, tracestate)?;
        Some(Self(Context::new().with_remote_span_context(parent)))
    }

    /// As [`Parent::of`], but with no `traceparent` it may begin a trace. Ask only once for an
    /// event, since each span that is started from it is another chance of being sampled.
    pub fn of_or_new(traceparent: &str, tracestate: &str) -> Option<Self> {
        if !traceparent.is_empty() {
            return Self::of(traceparent, tracestate);
        }
        installed()?;
        Some(Self(Context::new()))
    }

    /// For work that belongs to no one event or caller, such as a commit. There is some of that many
    /// times a second, so it begins a trace only if the operator has asked for it.
    pub fn for_internal_work() -> Option<Self> {
        if !installed()?.options.internals {
            return None;
        }
        Some(Self(Context::new()))
    }

    /// Starts a span now. `None` if it would begin a trace that the sampler does not want.
    pub fn start(self, name: impl Display, kind: SpanKind) -> Option<Span> {
        let span = tracing::info_span!(
            target: TARGET,
            parent: None,
            "span",
            otel.name = %name,
            otel.kind = ?kind,
        );
        span.set_parent(self.0).ok()?;
        // Asking for the context starts the SDK's span, and so has the sampler decide.
        if !span.context().span().is_recording() {
            return None;
        }
        Some(span)
    }

    /// Starts the span of writing a record, by OpenTelemetry's messaging conventions.
    pub fn start_sending(self, topic: &str) -> Option<Span> {
        self.start_messaging("send", SpanKind::Producer, topic)
    }

    /// Starts the span of handling a record, by the same conventions.
    pub fn start_processing(self, topic: &str) -> Option<Span> {
        self.start_messaging("process", SpanKind::Consumer, topic)
    }

    fn start_messaging(self, operation: &'static str, kind: SpanKind, topic: &str) -> Option<Span> {
        let system = match kafka_prefix() {
            Some(_) => "kafka",
            None => "hookline",
        };
        let span = self
            .start(format_args!("{operation} {topic}"), kind)?
            .with("messaging.system", system)
            .with("messaging.operation.name", operation)
            .with("messaging.operation.type", operation)
            .with("messaging.destination.name", topic.to_owned());
        Some(span)
    }

    /// A span for something that is over, and may have begun in another process.
    pub fn past(self, name: &'static str, start: Timestamp, end: Timestamp) -> PastSpan {
        PastSpan::new(self.0, name, start, end)
    }
}

/// The span of a commit, a restore or the like, or [`Span::none`]. See [`Parent::for_internal_work`].
pub fn start_internal(name: &'static str) -> Span {
    Parent::for_internal_work()
        .and_then(|parent| parent.start(name, SpanKind::Internal))
        .unwrap_or_else(Span::none)
}

/// What makes the next span, or a receiver's, a child of this one.
pub fn traceparent(span: &Span) -> String {
    w3c::traceparent(span.context().span().span_context())
}

/// No sampler that Hookline offers looks at a span's name, kind, attributes or links.
fn is_recorded(sampler: &Sampler, parent: SpanContext) -> bool {
    let trace = parent.trace_id();
    let context = Context::new().with_remote_span_context(parent);
    let result = sampler.should_sample(Some(&context), trace, "", &SpanKind::Internal, &[], &[]);
    result.decision == SamplingDecision::RecordAndSample
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Sender, channel};
    use std::time::Duration;

    use opentelemetry::trace::TracerProvider;
    use opentelemetry_sdk::error::OTelSdkResult;
    use opentelemetry_sdk::trace::{self as sdk, SdkTracerProvider, SpanData, SpanProcessor};
    use tracing_subscriber::prelude::*;

    use super::*;

    const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-02";

    #[derive(Debug)]
    struct PassOn(Sender<SpanData>);

    impl SpanProcessor for PassOn {
        fn on_start(&self, _: &mut sdk::Span, _: &Context) {}

        fn on_end(&self, span: SpanData) {
            self.0.send(span).unwrap();
        }

        fn force_flush(&self) -> OTelSdkResult {
            Ok(())
        }

        fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
            Ok(())
        }
    }

    /// Runs `work` with a tracer of its own, and returns the spans that it recorded.
    fn recorded(sampler: Sampler, work: impl FnOnce()) -> Vec<SpanData> {
        let (sender, spans) = channel();
        let provider = SdkTracerProvider::builder()
            .with_span_processor(PassOn(sender))
            .with_sampler(sampler)
            .build();
        let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("test"));
        tracing::subscriber::with_default(tracing_subscriber::registry().with(layer), work);
        spans.try_iter().collect()
    }

    #[test]
    fn a_child_keeps_its_parent_s_trace_and_flags_and_is_marked_as_sampled() {
        let remote = w3c::parse(PARENT, "").unwrap();
        let trace = remote.trace_id();
        let parent = remote.span_id();
        let mut passed_on = String::new();
        let spans = recorded(Sampler::AlwaysOn, || {
            let span = Parent(Context::new().with_remote_span_context(remote));
            passed_on = traceparent(&span.start("POST", SpanKind::Client).unwrap());
        });
        let child = w3c::parse(&passed_on, "").unwrap();
        assert_eq!((child.trace_id(), child.trace_flags().to_u8()), (trace, 3));
        assert_eq!(spans[0].parent_span_id.to_string(), "b7ad6b7169203331");
        assert_ne!(child.span_id(), parent);
        assert_eq!(spans[0].name, "POST");
        assert_eq!(spans[0].span_kind, SpanKind::Client);
    }

    #[test]
    fn a_new_trace_that_the_sampler_drops_has_no_span() {
        let spans = recorded(Sampler::AlwaysOff, || {
            assert!(Parent(Context::new()).start_processing("trips").is_none());
        });
        assert!(spans.is_empty());
    }

    #[test]
    fn a_new_trace_does_not_join_the_span_that_it_is_started_in() {
        let start = || Parent(Context::new()).start("work", SpanKind::Internal);
        let spans = recorded(Sampler::AlwaysOn, || {
            start().unwrap().in_scope(|| drop(start()));
        });
        let [inner, outer] = &spans[..] else {
            panic!("{spans:?}")
        };
        assert_ne!(inner.span_context.trace_id(), outer.span_context.trace_id());
    }

    #[test]
    fn with_no_exporter_there_are_no_spans() {
        assert!(Parent::of(&PARENT.replace("-02", "-01"), "").is_none());
        assert!(Parent::of_or_new("", "").is_none());
    }
}

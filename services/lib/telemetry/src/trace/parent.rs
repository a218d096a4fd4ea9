//! Where a span goes in a trace, and whether it is made at all.

use std::fmt::Display;

use hookline_model::Timestamp;
use opentelemetry::trace::{SpanKind, TraceContextExt};
use opentelemetry::{Context, TraceId};
use opentelemetry_sdk::trace::{Sampler, SamplingDecision, ShouldSample};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::attributes::Describe;
use super::past::PastSpan;
use super::provider::{TARGET, installed, kafka_prefix};
use super::work::WorkSpan;
use super::{ids, w3c};

/// A place in a trace that the sampler wants. Where it does not, there is no `Parent`.
///
/// The SDK's sampler is asked here, before anything is built. The SDK asks it again when the span
/// starts, and gets the same answer.
pub struct Parent {
    context: Context,
    /// Set if the span is to begin a trace.
    new_trace: Option<TraceId>,
}

impl Parent {
    /// `None` if there is no trace, or it is not to be recorded.
    pub fn of(traceparent: &str, tracestate: &str) -> Option<Self> {
        Self::in_trace(&installed()?.sampler, traceparent, tracestate)
    }

    /// As [`Parent::of`], but with no `traceparent` it may begin a trace. Ask only once for an
    /// event, since each call is another chance of being sampled.
    pub fn of_or_new(traceparent: &str, tracestate: &str) -> Option<Self> {
        if traceparent.is_empty() {
            Self::of_new_trace(&installed()?.sampler)
        } else {
            Self::of(traceparent, tracestate)
        }
    }

    /// For work that belongs to no one event or caller, such as a commit. There is some of that many
    /// times a second, so it may begin a trace only if the operator has asked for it.
    pub fn for_internal_work() -> Option<Self> {
        let installed = installed()?;
        if !installed.options.internals {
            return None;
        }
        Self::of_new_trace(&installed.sampler)
    }

    fn in_trace(sampler: &Sampler, traceparent: &str, tracestate: &str) -> Option<Self> {
        // The sampler has no use for the `tracestate`, so that is read only afterwards.
        let parent = w3c::parse(traceparent, "")?;
        let trace = parent.trace_id();
        let context = Context::new().with_remote_span_context(parent);
        if !is_sampled(sampler, Some(&context), trace) {
            return None;
        }
        Some(Self {
            context: context.with_remote_span_context(w3c::parse(traceparent, tracestate)?),
            new_trace: None,
        })
    }

    fn of_new_trace(sampler: &Sampler) -> Option<Self> {
        let trace = ids::draw_trace_id();
        if !is_sampled(sampler, None, trace) {
            return None;
        }
        Some(Self {
            context: Context::new(),
            new_trace: Some(trace),
        })
    }

    /// Starts a span now.
    pub fn start(self, name: impl Display, kind: SpanKind) -> WorkSpan {
        let span = tracing::info_span!(
            target: TARGET,
            parent: None,
            "span",
            otel.name = %name,
            otel.kind = ?kind,
        );
        if span.set_parent(self.context).is_err() {
            // Logging has not been set up, so there is no layer to export it.
            return WorkSpan::none();
        }
        // Asking for the context is what makes the SDK build its span.
        ids::with_trace_id(self.new_trace, || span.context());
        WorkSpan(span)
    }

    /// Starts the span of writing a record, by OpenTelemetry's messaging conventions.
    pub fn start_sending(self, topic: &str) -> WorkSpan {
        self.start_messaging("send", SpanKind::Producer, topic)
    }

    /// Starts the span of handling a record, by the same conventions.
    pub fn start_processing(self, topic: &str) -> WorkSpan {
        self.start_messaging("process", SpanKind::Consumer, topic)
    }

    fn start_messaging(self, operation: &'static str, kind: SpanKind, topic: &str) -> WorkSpan {
        let system = match kafka_prefix() {
            Some(_) => "kafka",
            None => "hookline",
        };
        self.start(format_args!("{operation} {topic}"), kind)
            .with("messaging.system", system)
            .with("messaging.operation.name", operation)
            .with("messaging.operation.type", operation)
            .with("messaging.destination.name", topic.to_owned())
    }

    /// A span for something that is over, and may have begun in another process. It is for a parent
    /// from [`Parent::of`], since nothing that is over begins a trace.
    pub fn past(self, name: &'static str, start: Timestamp, end: Timestamp) -> PastSpan {
        PastSpan::new(self.context, name, start, end)
    }
}

/// The span of a commit, a restore or the like, if [`Parent::for_internal_work`] allows one.
pub fn start_internal(name: &'static str) -> WorkSpan {
    match Parent::for_internal_work() {
        Some(parent) => parent.start(name, SpanKind::Internal),
        None => WorkSpan::none(),
    }
}

/// No sampler that Hookline offers looks at a span's name, kind, attributes or links.
fn is_sampled(sampler: &Sampler, parent: Option<&Context>, trace: TraceId) -> bool {
    let result = sampler.should_sample(parent, trace, "", &SpanKind::Internal, &[], &[]);
    result.decision == SamplingDecision::RecordAndSample
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Sender, channel};
    use std::time::Duration;

    use opentelemetry::KeyValue;
    use opentelemetry::trace::{Status, TracerProvider};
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
            .with_id_generator(ids::DrawnIds)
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
            let parent = Parent::in_trace(&Sampler::AlwaysOn, PARENT, "").unwrap();
            let span = parent.start("POST", SpanKind::Client);
            passed_on = span.traceparent();
            span.end();
        });
        let child = w3c::parse(&passed_on, "").unwrap();
        assert_eq!((child.trace_id(), child.trace_flags().to_u8()), (trace, 3));
        assert_eq!(spans[0].parent_span_id.to_string(), "b7ad6b7169203331");
        assert_ne!(child.span_id(), parent);
        assert_eq!(spans[0].name, "POST");
        assert_eq!(spans[0].span_kind, SpanKind::Client);
    }

    fn start_new_trace() -> WorkSpan {
        let parent = Parent::of_new_trace(&Sampler::AlwaysOn).unwrap();
        parent.start("work", SpanKind::Internal)
    }

    #[test]
    fn a_new_trace_has_the_id_that_the_sampler_judged() {
        let half = Sampler::TraceIdRatioBased(0.5);
        let mut judged = Vec::new();
        let spans = recorded(half.clone(), || {
            while judged.len() < 40 {
                if let Some(parent) = Parent::of_new_trace(&half) {
                    judged.push(parent.new_trace.unwrap());
                    parent.start_processing("trips").end();
                }
            }
        });
        let traces = spans.iter().map(|span| span.span_context.trace_id());
        assert_eq!(traces.collect::<Vec<_>>(), judged);
        assert!(Parent::of_new_trace(&Sampler::AlwaysOff).is_none());
    }

    #[test]
    fn a_new_trace_does_not_join_the_span_that_it_is_started_in() {
        let spans = recorded(Sampler::AlwaysOn, || {
            let outer = start_new_trace();
            outer.in_scope(|| start_new_trace().end());
            outer.end();
        });
        let [inner, outer] = &spans[..] else {
            panic!("{spans:?}")
        };
        assert_ne!(inner.span_context.trace_id(), outer.span_context.trace_id());
    }

    #[test]
    fn a_span_that_is_dropped_without_an_end_is_no_success() {
        let spans = recorded(Sampler::AlwaysOn, || {
            start_new_trace().end();
            drop(start_new_trace());
        });
        assert_eq!(spans[0].status, Status::Unset);
        assert_eq!(spans[1].status, Status::error(""));
        let cancelled = KeyValue::new("error.type", "cancelled");
        assert!(spans[1].attributes.contains(&cancelled));
    }

    #[test]
    fn with_no_exporter_there_are_no_spans() {
        assert!(Parent::of(&PARENT.replace("-02", "-01"), "").is_none());
        assert!(Parent::of_or_new("", "").is_none());
    }
}

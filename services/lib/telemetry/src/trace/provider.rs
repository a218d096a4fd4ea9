//! The process's tracer, and the layer that hands `tracing`'s spans to it.

use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use opentelemetry::Context;
use opentelemetry::trace::{SpanBuilder, Tracer, TracerProvider};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{
    self as sdk, BatchSpanProcessor, Sampler, SdkTracer, SdkTracerProvider, SpanData, SpanExporter,
    SpanProcessor,
};
use tracing::{Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::registry::LookupSpan;

use super::ids::DrawnIds;
use crate::metrics::SPANS;

/// Only spans with this target are exported. A library's own could hold a URL or a header.
pub(super) const TARGET: &str = "hookline_span";

static INSTALLED: OnceLock<Installed> = OnceLock::new();

/// What Hookline's own settings say of traces.
pub struct TraceOptions {
    /// What the names of Hookline's topics begin with, or `None` on the embedded log.
    pub kafka_prefix: Option<String>,
    /// Whether work that belongs to no event's or caller's trace may begin one of its own.
    pub internals: bool,
}

pub(super) struct Installed {
    provider: SdkTracerProvider,
    pub tracer: SdkTracer,
    /// The same as the provider's, which does not lend it out.
    pub sampler: Sampler,
    pub options: TraceOptions,
}

pub(crate) fn install(
    exporter: impl SpanExporter + 'static,
    sampler: Sampler,
    resource: Resource,
    options: TraceOptions,
) {
    let provider = SdkTracerProvider::builder()
        .with_span_processor(Counting(BatchSpanProcessor::builder(exporter).build()))
        .with_sampler(sampler.clone())
        .with_id_generator(DrawnIds)
        .with_resource(resource)
        .build();
    INSTALLED.get_or_init(|| Installed {
        tracer: provider.tracer("hookline"),
        provider,
        sampler,
        options,
    });
}

pub(super) fn installed() -> Option<&'static Installed> {
    INSTALLED.get()
}

pub(crate) fn flush(within: Duration) {
    if let Some(installed) = installed() {
        // The exporter has counted and logged any failure, and the process is ending.
        let _ = installed.provider.shutdown_with_timeout(within);
    }
}

/// Whether this process exports spans at all.
pub fn is_on() -> bool {
    installed().is_some()
}

pub(super) fn kafka_prefix() -> Option<&'static str> {
    installed()?.options.kafka_prefix.as_deref()
}

/// The broker's name for one of Hookline's topics.
pub fn own_topic(name: &str) -> String {
    match kafka_prefix() {
        Some(prefix) => format!("{prefix}.{name}"),
        None => name.to_owned(),
    }
}

/// It has a filter of its own, so no log level can break a trace. It sees no log lines, and adds
/// none of its usual attributes: a span holds only what Hookline has put there.
pub(crate) fn layer<S>() -> impl Layer<S>
where
    S: Subscriber + for<'span> LookupSpan<'span>,
{
    let our_spans = filter_fn(|metadata| metadata.is_span() && metadata.target() == TARGET);
    tracing_opentelemetry::layer()
        .with_tracer(InstalledTracer)
        .with_location(false)
        .with_threads(false)
        .with_target(false)
        .with_tracked_inactivity(false)
        .with_filter(our_spans.with_max_level_hint(Level::INFO))
}

/// The layer is made when logging starts, and the tracer only once the settings have been read. This
/// stands in for the tracer. A layer that is swapped in later would not let a span's parent be set.
struct InstalledTracer;

impl Tracer for InstalledTracer {
    type Span = sdk::Span;

    fn build_with_context(&self, builder: SpanBuilder, parent: &Context) -> sdk::Span {
        static EXPORTS_NOTHING: LazyLock<SdkTracer> =
            LazyLock::new(|| SdkTracerProvider::builder().build().tracer("hookline"));
        match installed() {
            Some(installed) => installed.tracer.build_with_context(builder, parent),
            None => EXPORTS_NOTHING.build_with_context(builder, parent),
        }
    }
}

/// Counts the spans that end. The batch processor never waits, and drops those that do not fit its
/// queue, so the difference to the count of exported spans shows what was lost.
#[derive(Debug)]
struct Counting(BatchSpanProcessor);

impl SpanProcessor for Counting {
    fn on_start(&self, span: &mut sdk::Span, parent: &Context) {
        self.0.on_start(span, parent);
    }

    fn on_end(&self, span: SpanData) {
        SPANS.add(1);
        self.0.on_end(span);
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }
}

//! The OTLP exporters. Each runs on a thread of its own, and a failure is counted, logged and dropped.

use std::time::Duration;

use opentelemetry_otlp::tonic_types::transport::ClientTlsConfig;
use opentelemetry_otlp::{ExporterBuildError, MetricExporter, WithTonicConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::metrics::Temporality;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use opentelemetry_sdk::trace::{SpanData, SpanExporter};

use crate::environment::Transport;
use crate::metrics::{EXPORT_FAILURES, SPANS_EXPORTED};
use crate::{TelemetryError, Throttle};

/// Call this within Tokio, which gRPC runs on.
pub fn spans(transport: Transport) -> Result<impl SpanExporter, TelemetryError> {
    let builder = opentelemetry_otlp::SpanExporter::builder();
    watched(match transport {
        Transport::Http => builder.with_http().build(),
        Transport::Grpc { tls: false } => builder.with_tonic().build(),
        Transport::Grpc { tls: true } => builder.with_tonic().with_tls_config(system_roots()).build(),
    })
}

/// Call this within Tokio, which gRPC runs on.
pub fn metrics(transport: Transport) -> Result<impl PushMetricExporter, TelemetryError> {
    let builder = MetricExporter::builder();
    watched(match transport {
        Transport::Http => builder.with_http().build(),
        Transport::Grpc { tls: false } => builder.with_tonic().build(),
        Transport::Grpc { tls: true } => builder.with_tonic().with_tls_config(system_roots()).build(),
    })
}

fn system_roots() -> ClientTlsConfig {
    ClientTlsConfig::new().with_enabled_roots()
}

fn watched<E>(built: Result<E, ExporterBuildError>) -> Result<Watched<E>, TelemetryError> {
    built.map(Watched).map_err(|error| TelemetryError(format!("check the OTEL_EXPORTER_OTLP_* variables: {error}")))
}

#[derive(Debug)]
struct Watched<E>(E);

fn note_failure(signal: &'static str, result: &OTelSdkResult) {
    static LINES: Throttle = Throttle::per_minute(2);
    let Err(error) = result else { return };
    EXPORT_FAILURES.add_to(signal, 1);
    if let Some(suppressed) = LINES.admit() {
        tracing::warn!(signal, suppressed, "an export to the OpenTelemetry collector failed: {error}");
    }
}

impl<E: SpanExporter> SpanExporter for Watched<E> {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let spans = batch.len() as u64;
        let result = self.0.export(batch).await;
        note_failure("traces", &result);
        result.inspect(|()| SPANS_EXPORTED.add(spans))
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }
}

impl<E: PushMetricExporter> PushMetricExporter for Watched<E> {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        let result = self.0.export(metrics).await;
        note_failure("metrics", &result);
        result
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn temporality(&self) -> Temporality {
        self.0.temporality()
    }
}

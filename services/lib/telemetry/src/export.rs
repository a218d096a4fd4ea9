//! The OTLP exporters. Each runs on a thread of its own, and a failure is counted, logged and dropped.

use std::thread;
use std::time::Duration;

use opentelemetry_otlp::{ExporterBuildError, MetricExporter, WithHttpConfig, WithTonicConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::metrics::Temporality;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use opentelemetry_sdk::trace::{SpanData, SpanExporter};

use crate::environment::{Protocol, Transport};
use crate::metrics::{EXPORT_FAILURES, SPANS_EXPORTED};
use crate::tls::Tls;
use crate::{TelemetryError, Throttle};

/// Call this within Tokio, which gRPC runs on.
pub fn spans(transport: Transport) -> Result<impl SpanExporter, TelemetryError> {
    let builder = opentelemetry_otlp::SpanExporter::builder();
    let tls = transport.tls.as_ref().map(Tls::read).transpose()?;
    counted(match (transport.protocol, tls) {
        (Protocol::Http { .. }, None) => builder.with_http().build(),
        (Protocol::Http { timeout }, Some(tls)) => builder
            .with_http()
            .with_http_client(client(&tls, timeout)?)
            .build(),
        (Protocol::Grpc, None) => builder.with_tonic().build(),
        (Protocol::Grpc, Some(tls)) => builder.with_tonic().with_tls_config(tls.for_grpc()).build(),
    })
}

/// Call this within Tokio, which gRPC runs on.
pub fn metrics(transport: Transport) -> Result<impl PushMetricExporter, TelemetryError> {
    let builder = MetricExporter::builder();
    let tls = transport.tls.as_ref().map(Tls::read).transpose()?;
    counted(match (transport.protocol, tls) {
        (Protocol::Http { .. }, None) => builder.with_http().build(),
        (Protocol::Http { timeout }, Some(tls)) => builder
            .with_http()
            .with_http_client(client(&tls, timeout)?)
            .build(),
        (Protocol::Grpc, None) => builder.with_tonic().build(),
        (Protocol::Grpc, Some(tls)) => builder.with_tonic().with_tls_config(tls.for_grpc()).build(),
    })
}

/// It is built on a thread of its own, since a blocking client may not be built within Tokio.
fn client(tls: &Tls, timeout: Duration) -> Result<reqwest::blocking::Client, TelemetryError> {
    let builder = tls.for_http().timeout(timeout);
    match thread::spawn(|| builder.build()).join() {
        Ok(Ok(client)) => Ok(client),
        _ => Err(TelemetryError(
            "TLS to the collector cannot be set up: check OTEL_EXPORTER_OTLP_CERTIFICATE, and that \
             OTEL_EXPORTER_OTLP_CLIENT_KEY belongs to OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE"
                .into(),
        )),
    }
}

fn counted<E>(built: Result<E, ExporterBuildError>) -> Result<Counted<E>, TelemetryError> {
    built.map(Counted).map_err(|error| {
        TelemetryError(format!("check the OTEL_EXPORTER_OTLP_* variables: {error}"))
    })
}

/// An exporter whose successes and failures show in the metrics.
#[derive(Debug)]
struct Counted<E>(E);

fn count_failure(signal: &'static str, result: &OTelSdkResult) {
    static LINES: Throttle = Throttle::per_minute(2);
    let Err(error) = result else { return };
    EXPORT_FAILURES.add_to(signal, 1);
    if let Some(suppressed) = LINES.admit() {
        tracing::warn!(
            signal,
            suppressed,
            "an export to the OpenTelemetry collector failed: {error}"
        );
    }
}

impl<E: SpanExporter> SpanExporter for Counted<E> {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let spans = batch.len() as u64;
        let result = self.0.export(batch).await;
        count_failure("traces", &result);
        if result.is_ok() {
            SPANS_EXPORTED.add(spans);
        }
        result
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }
}

impl<E: PushMetricExporter> PushMetricExporter for Counted<E> {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        let result = self.0.export(metrics).await;
        count_failure("metrics", &result);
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

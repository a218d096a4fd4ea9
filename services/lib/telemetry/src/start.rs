//! Starts a process's traces and metrics, and flushes them when it stops.

use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use opentelemetry::KeyValue;
use opentelemetry::metrics::MeterProvider;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::resource::{EnvResourceDetector, TelemetryResourceDetector};
use prometheus::{Registry, TEXT_FORMAT, TextEncoder};
use tokio::task::spawn_blocking;

use crate::environment::Environment;
use crate::trace::TraceOptions;
use crate::{Health, TelemetryError, export, metrics, trace};

/// The longest that a collector can delay an exit.
const FLUSH_WITHIN: Duration = Duration::from_secs(3);

/// Which process this is.
pub struct Identity {
    pub instance: String,
    pub roles: Vec<String>,
}

pub struct Telemetry {
    meters: SdkMeterProvider,
    scraped: Registry,
}

impl Telemetry {
    /// Call it once, within Tokio. It dials nothing unless an `OTEL_*` variable names an endpoint.
    pub fn start(
        identity: Identity,
        traces: TraceOptions,
        health: &Health,
    ) -> Result<Self, TelemetryError> {
        let environment = Environment(|name: &str| std::env::var(name).ok());
        let resource = resource(&identity, environment.get("OTEL_SERVICE_NAME"));
        if let Some(transport) = environment.transport("TRACES")? {
            let sampler = environment.sampler()?;
            trace::install(export::spans(transport)?, sampler, resource.clone(), traces);
        }

        let scraped = Registry::new();
        let reader = opentelemetry_prometheus::exporter().with_registry(scraped.clone());
        let reader = reader
            .without_target_info()
            .scope_info_enabled(false)
            .build();
        let reader =
            reader.map_err(|error| TelemetryError(format!("metrics cannot be served: {error}")))?;
        let mut meters = SdkMeterProvider::builder()
            .with_resource(resource)
            .with_reader(reader);
        if let Some(transport) = environment.transport("METRICS")? {
            meters = meters.with_periodic_exporter(export::metrics(transport)?);
        }
        let meters = meters.build();
        metrics::register(&meters.meter("hookline"), &identity.roles, health);
        Ok(Self { meters, scraped })
    }

    /// `/metrics`.
    pub fn routes(&self) -> Router {
        let scraped = self.scraped.clone();
        let scrape = async move || match TextEncoder::new().encode_to_string(&scraped.gather()) {
            Ok(text) => Ok(([(CONTENT_TYPE, TEXT_FORMAT)], text)),
            Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, error.to_string())),
        };
        Router::new().route("/metrics", get(scrape))
    }

    /// Exports what is left. What a collector does not take in time is lost.
    pub async fn stop(self) {
        let spans = spawn_blocking(|| trace::flush(FLUSH_WITHIN));
        let metrics = spawn_blocking(move || self.meters.shutdown());
        let _ = tokio::time::timeout(FLUSH_WITHIN, async { tokio::join!(spans, metrics) }).await;
    }
}

/// All roles are one service, so that one search finds a span whichever made it. Later attributes win.
fn resource(identity: &Identity, service_name: Option<String>) -> Resource {
    Resource::builder_empty()
        .with_attributes([
            KeyValue::new("service.name", "hookline"),
            KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
            KeyValue::new("service.instance.id", identity.instance.clone()),
            KeyValue::new("hookline.roles", identity.roles.join(",")),
        ])
        .with_detectors(&[
            Box::new(TelemetryResourceDetector),
            Box::new(EnvResourceDetector::new()),
        ])
        .with_attributes(service_name.map(|name| KeyValue::new("service.name", name)))
        .build()
}

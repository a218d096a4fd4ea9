//! Reads the standard `OTEL_*` variables that decide whether and how to export.
//!
//! The SDK reads the others. Left to it, a mistake in these would silently sample everything or
//! dial localhost.

use std::time::Duration;

use opentelemetry_otlp::OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT;
use opentelemetry_sdk::trace::Sampler;
use url::Url;

/// Names the variable at fault, and never quotes an endpoint, which can hold a password.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TelemetryError(pub(crate) String);

#[derive(Debug, PartialEq, Eq)]
pub struct Transport {
    pub protocol: Protocol,
    /// For an `https` endpoint.
    pub tls: Option<TlsFiles>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// The SDK does not apply the timeout to an HTTP client that it is given.
    Http {
        timeout: Duration,
    },
    Grpc,
}

/// The variables that name files in PEM.
#[derive(Debug, PartialEq, Eq)]
pub struct TlsFiles {
    pub roots: Option<SetVariable>,
    /// A certificate and its key.
    pub client: Option<(SetVariable, SetVariable)>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct SetVariable {
    pub name: String,
    pub value: String,
}

/// Looks a variable up.
pub struct Environment<F>(pub F);

impl<F: Fn(&str) -> Option<String>> Environment<F> {
    /// An empty variable counts as unset, as the standard asks.
    pub fn get(&self, name: &str) -> Option<String> {
        self.0(name)
            .map(|value| value.trim().to_owned())
            .filter(|value| !value.is_empty())
    }

    /// A signal's own setting, or else the common one.
    fn otlp(&self, signal: &str, setting: &str) -> Option<SetVariable> {
        let names = [
            format!("OTEL_EXPORTER_OTLP_{signal}_{setting}"),
            format!("OTEL_EXPORTER_OTLP_{setting}"),
        ];
        names
            .into_iter()
            .find_map(|name| self.get(&name).map(|value| SetVariable { name, value }))
    }

    /// How `TRACES` or `METRICS` are exported, if they are.
    pub fn transport(&self, signal: &str) -> Result<Option<Transport>, TelemetryError> {
        let is_disabled = self
            .get("OTEL_SDK_DISABLED")
            .is_some_and(|value| value.eq_ignore_ascii_case("true"));
        if is_disabled {
            return Ok(None);
        }
        let Some(endpoint) = self.otlp(signal, "ENDPOINT") else {
            return Ok(None);
        };
        let exporters = self
            .get(&format!("OTEL_{signal}_EXPORTER"))
            .unwrap_or_else(|| "otlp".into());
        match (exporters.as_str(), signal) {
            ("otlp", _) => {}
            ("none", _) | ("prometheus", "METRICS") => return Ok(None),
            _ => {
                return Err(TelemetryError(format!(
                    "OTEL_{signal}_EXPORTER must be otlp or none"
                )));
            }
        }
        let url = Url::parse(&endpoint.value)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| {
            TelemetryError(format!(
                "{} must be a URL, such as http://collector:4318",
                endpoint.name
            ))
        })?;
        let tls = if url.scheme() == "https" {
            Some(self.tls_files(signal)?)
        } else {
            None
        };
        Ok(Some(Transport {
            protocol: self.protocol(signal)?,
            tls,
        }))
    }

    fn protocol(&self, signal: &str) -> Result<Protocol, TelemetryError> {
        match self.otlp(signal, "PROTOCOL") {
            Some(SetVariable { value, .. }) if value == "grpc" => Ok(Protocol::Grpc),
            Some(SetVariable { name, value }) if value != "http/protobuf" => Err(TelemetryError(
                format!("{name} must be http/protobuf or grpc"),
            )),
            _ => {
                let millis = self
                    .otlp(signal, "TIMEOUT")
                    .and_then(|timeout| timeout.value.parse().ok());
                Ok(Protocol::Http {
                    timeout: millis
                        .map_or(OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT, Duration::from_millis),
                })
            }
        }
    }

    fn tls_files(&self, signal: &str) -> Result<TlsFiles, TelemetryError> {
        let lacks = |given: SetVariable, missing: &str| {
            TelemetryError(format!(
                "{} is set, so OTEL_EXPORTER_OTLP_{missing} must be too",
                given.name
            ))
        };
        let client = match (
            self.otlp(signal, "CLIENT_CERTIFICATE"),
            self.otlp(signal, "CLIENT_KEY"),
        ) {
            (Some(certificate), None) => return Err(lacks(certificate, "CLIENT_KEY")),
            (None, Some(key)) => return Err(lacks(key, "CLIENT_CERTIFICATE")),
            (certificate, key) => certificate.zip(key),
        };
        Ok(TlsFiles {
            roots: self.otlp(signal, "CERTIFICATE"),
            client,
        })
    }

    pub fn sampler(&self) -> Result<Sampler, TelemetryError> {
        let name = self
            .get("OTEL_TRACES_SAMPLER")
            .unwrap_or_else(|| "parentbased_always_on".into());
        match name.strip_prefix("parentbased_") {
            Some(for_new_traces) => {
                let for_new_traces = self.plain_sampler(for_new_traces)?;
                Ok(Sampler::ParentBased(Box::new(for_new_traces)))
            }
            None => self.plain_sampler(&name),
        }
    }

    fn plain_sampler(&self, name: &str) -> Result<Sampler, TelemetryError> {
        match name {
            "always_on" => Ok(Sampler::AlwaysOn),
            "always_off" => Ok(Sampler::AlwaysOff),
            "traceidratio" => Ok(Sampler::TraceIdRatioBased(self.ratio()?)),
            _ => Err(TelemetryError(
                "OTEL_TRACES_SAMPLER must be always_on, always_off or traceidratio, with or without \
                 parentbased_ before it"
                    .into(),
            )),
        }
    }

    fn ratio(&self) -> Result<f64, TelemetryError> {
        let Some(given) = self.get("OTEL_TRACES_SAMPLER_ARG") else {
            return Ok(1.0);
        };
        match given.parse() {
            Ok(ratio) if (0.0..=1.0).contains(&ratio) => Ok(ratio),
            _ => Err(TelemetryError(
                "OTEL_TRACES_SAMPLER_ARG must be from 0 to 1, such as 0.01".into(),
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use opentelemetry::trace::{SpanContext, SpanKind, TraceContextExt};
    use opentelemetry::{Context, SpanId, TraceFlags, TraceId};
    use opentelemetry_sdk::trace::{SamplingDecision, ShouldSample};

    use super::*;

    const ENDPOINT: &str = "EXPORTER_OTLP_ENDPOINT=http://collector:4318";

    fn with(variables: &[&str]) -> Environment<impl Fn(&str) -> Option<String>> {
        Environment(move |name: &str| {
            variables.iter().find_map(|one| {
                Some(
                    format!("OTEL_{one}")
                        .strip_prefix(name)?
                        .strip_prefix('=')?
                        .into(),
                )
            })
        })
    }

    #[test]
    fn nothing_is_exported_without_an_endpoint_or_when_turned_off() {
        for variables in [
            &["TRACES_EXPORTER=otlp"][..],
            &["EXPORTER_OTLP_ENDPOINT="],
            &["EXPORTER_OTLP_METRICS_ENDPOINT=http://collector:4318"],
            &[ENDPOINT, "TRACES_EXPORTER=none"],
            &[ENDPOINT, "SDK_DISABLED=TRUE"],
        ] {
            assert_eq!(
                with(variables).transport("TRACES"),
                Ok(None),
                "{variables:?}"
            );
        }
    }

    #[test]
    fn a_signal_s_own_setting_wins() {
        let environment = with(&[ENDPOINT, "EXPORTER_OTLP_TRACES_PROTOCOL=grpc"]);
        let plain = |protocol| {
            Ok(Some(Transport {
                protocol,
                tls: None,
            }))
        };
        assert_eq!(environment.transport("TRACES"), plain(Protocol::Grpc));
        assert_eq!(
            environment.transport("METRICS"),
            plain(Protocol::Http {
                timeout: Duration::from_secs(10)
            })
        );
    }

    #[test]
    fn a_mistake_names_its_variable_and_not_its_value() {
        let error = with(&["EXPORTER_OTLP_ENDPOINT=me:secret@collector"])
            .transport("TRACES")
            .unwrap_err()
            .0;
        assert!(error.starts_with("OTEL_EXPORTER_OTLP_ENDPOINT") && !error.contains("secret"));
        assert!(
            with(&[ENDPOINT, "EXPORTER_OTLP_PROTOCOL=http/json"])
                .transport("TRACES")
                .is_err()
        );
        assert!(
            with(&["TRACES_SAMPLER=traceidratio", "TRACES_SAMPLER_ARG=1%"])
                .sampler()
                .is_err()
        );
        assert!(with(&["TRACES_SAMPLER=sometimes"]).sampler().is_err());
    }

    struct Sampling(Sampler);

    impl Sampling {
        fn wants(&self, trace: TraceId, parent_is_sampled: Option<bool>) -> bool {
            let parent = parent_is_sampled.map(|is_sampled| {
                let flags = TraceFlags::default().with_sampled(is_sampled);
                let span =
                    SpanContext::new(trace, SpanId::from(1), flags, true, Default::default());
                Context::new().with_remote_span_context(span)
            });
            let kind = SpanKind::Internal;
            let result = self
                .0
                .should_sample(parent.as_ref(), trace, "", &kind, &[], &[]);
            result.decision == SamplingDecision::RecordAndSample
        }
    }

    #[test]
    fn only_a_parent_based_sampler_lets_the_producer_decide() {
        let low = TraceId::from(1);
        let high = TraceId::from(u128::MAX);
        let sampling = |name| Sampling(with(&[name, "TRACES_SAMPLER_ARG=0.01"]).sampler().unwrap());
        let follower = sampling("TRACES_SAMPLER=parentbased_traceidratio");
        assert!(follower.wants(high, Some(true)) && !follower.wants(low, Some(false)));
        assert!(follower.wants(low, None) && !follower.wants(high, None));
        let own = sampling("TRACES_SAMPLER=traceidratio");
        assert!(own.wants(low, Some(false)) && !own.wants(high, Some(true)));
    }
}

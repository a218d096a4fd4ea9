//! Reads the standard `OTEL_*` variables that decide whether and how to export.
//!
//! The SDK reads the others. Left to it, a mistake in these would silently sample everything or
//! dial localhost.

use std::time::Duration;

use opentelemetry::TraceId;
use opentelemetry::trace::SpanKind;
use opentelemetry_otlp::OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT;
use opentelemetry_sdk::trace::{Sampler, SamplingDecision, ShouldSample};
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
    pub roots: Option<Variable>,
    /// A certificate and its key.
    pub client: Option<(Variable, Variable)>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Variable {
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
    fn otlp(&self, signal: &str, setting: &str) -> Option<Variable> {
        let names = [
            format!("OTEL_EXPORTER_OTLP_{signal}_{setting}"),
            format!("OTEL_EXPORTER_OTLP_{setting}"),
        ];
        names
            .into_iter()
            .find_map(|name| self.get(&name).map(|value| Variable { name, value }))
    }

    /// How `TRACES` or `METRICS` are exported, if they are.
    pub fn transport(&self, signal: &str) -> Result<Option<Transport>, TelemetryError> {
        let is_disabled = self
            .get("OTEL_SDK_DISABLED")
            .is_some_and(|value| value.eq_ignore_ascii_case("true"));
        let Some(Variable {
            name,
            value: endpoint,
        }) = self.otlp(signal, "ENDPOINT").filter(|_| !is_disabled)
        else {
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
        let url = Url::parse(&endpoint)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| {
            TelemetryError(format!(
                "{name} must be a URL, such as http://collector:4318"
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
            Some(Variable { value, .. }) if value == "grpc" => Ok(Protocol::Grpc),
            Some(Variable { name, value }) if value != "http/protobuf" => Err(TelemetryError(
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
        let lacks = |given: Variable, missing: &str| {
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

    pub fn sampling(&self) -> Result<Sampling, TelemetryError> {
        let name = self
            .get("OTEL_TRACES_SAMPLER")
            .unwrap_or_else(|| "parentbased_always_on".into());
        let own = name.strip_prefix("parentbased_");
        let sampler = match own.unwrap_or(&name) {
            "always_on" => Sampler::AlwaysOn,
            "always_off" => Sampler::AlwaysOff,
            "traceidratio" => Sampler::TraceIdRatioBased(self.ratio()?),
            _ => {
                let known =
                    "always_on, always_off or traceidratio, with or without parentbased_ before it";
                return Err(TelemetryError(format!(
                    "OTEL_TRACES_SAMPLER must be {known}"
                )));
            }
        };
        Ok(Sampling {
            follows_parent: own.is_some(),
            sampler,
        })
    }

    fn ratio(&self) -> Result<f64, TelemetryError> {
        let ratio = self
            .get("OTEL_TRACES_SAMPLER_ARG")
            .map_or(Some(1.0), |ratio| ratio.parse().ok());
        let wrong =
            || TelemetryError("OTEL_TRACES_SAMPLER_ARG must be from 0 to 1, such as 0.01".into());
        ratio
            .filter(|ratio| (0.0..=1.0).contains(ratio))
            .ok_or_else(wrong)
    }
}

/// Decides which traces are recorded, without allocating.
#[derive(Debug)]
pub struct Sampling {
    follows_parent: bool,
    sampler: Sampler,
}

impl Sampling {
    pub fn wants(&self, trace: TraceId, parent_is_sampled: Option<bool>) -> bool {
        parent_is_sampled
            .filter(|_| self.follows_parent)
            .unwrap_or_else(|| {
                let result =
                    self.sampler
                        .should_sample(None, trace, "", &SpanKind::Internal, &[], &[]);
                result.decision == SamplingDecision::RecordAndSample
            })
    }
}

#[cfg(test)]
mod tests {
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
                .sampling()
                .is_err()
        );
        assert!(with(&["TRACES_SAMPLER=sometimes"]).sampling().is_err());
    }

    #[test]
    fn only_a_parent_based_sampler_lets_the_producer_decide() {
        let (low, high) = (TraceId::from(1), TraceId::from(u128::MAX));
        let sampling = |name| with(&[name, "TRACES_SAMPLER_ARG=0.01"]).sampling().unwrap();
        let follower = sampling("TRACES_SAMPLER=parentbased_traceidratio");
        assert!(follower.wants(high, Some(true)) && !follower.wants(low, Some(false)));
        assert!(follower.wants(low, None) && !follower.wants(high, None));
        let own = sampling("TRACES_SAMPLER=traceidratio");
        assert!(own.wants(low, Some(false)) && !own.wants(high, Some(true)));
    }
}

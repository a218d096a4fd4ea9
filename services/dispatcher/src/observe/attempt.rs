//! One attempt, and the waits that led up to it.

use std::time::Duration;

use hookline_model::Timestamp;
use hookline_model::event::TraceContext;
use hookline_proto::log::{Attempt, Outcome};
use hookline_proto::v1::{Trigger, Wait};
use hookline_telemetry::trace::{Span, SpanKind};
use hookline_telemetry::{Throttle, metrics};
use url::Url;

use super::{identify, wait_name};
use crate::machine::Request;

/// A wait with no stated reason is Hookline's own, and gets a span if it is at least this long.
const NOTABLE_WAIT: Duration = Duration::from_millis(100);

/// Follows a request from just before it is sent.
pub struct Watch(Option<Span>);

impl Watch {
    /// If the trace is recorded, the receiver gets the attempt's span as its parent.
    pub fn start(request: &mut Request) -> Self {
        let Some(span) = span(request) else {
            return Self(None);
        };
        waits(request, Timestamp::now());
        request.envelope.traceparent = span.traceparent();
        Self(Some(span))
    }

    /// `attempt` is `None` for a request that was never started.
    pub fn end(self, request: &Request, attempt: Option<&Attempt>) {
        let outcome = outcome_name(attempt.map_or(Outcome::Unspecified, Attempt::outcome));
        let status = attempt
            .map(|attempt| attempt.response_status)
            .filter(|status| *status != 0);
        metrics::ATTEMPTS.add_to(outcome, 1);
        attempt.inspect(|attempt| measure(request, attempt));
        log(request, outcome, status);
        let Some(span) = self.0.map(|span| as_http_call(span, request, status)) else {
            return;
        };
        let span = span.with("hookline.attempt.outcome", outcome);
        match (outcome, status) {
            ("success", _) => span.end(),
            (_, Some(status)) => span.failed(status.to_string()).end(),
            (_, None) => span.failed(outcome).end(),
        }
    }
}

fn span(request: &Request) -> Option<Span> {
    let span = Span::continuing(&request.envelope.traceparent, &request.envelope.tracestate)?
        .about(&request.event);
    let span = identify(span, request.terms.webhook.id, request.delivery);
    Some(span.with("hookline.client.id", request.terms.client.id.to_string()))
}

/// First the delay after a failure, and then whatever held the delivery back once it was due.
fn waits(request: &Request, now: Timestamp) {
    let Request {
        failed_at,
        due_since,
        waited_for,
        ..
    } = *request;
    let held_by = match waited_for {
        Wait::Unspecified | Wait::Retry => {
            (now.since(due_since) >= NOTABLE_WAIT).then_some(Wait::Dispatcher)
        }
        wait => Some(wait),
    };
    let waits = [
        failed_at.map(|at| (Wait::Retry, at, due_since)),
        held_by.map(|wait| (wait, due_since, now)),
    ];
    for (wait, from, to) in waits.into_iter().flatten() {
        if let Some(span) = span(request) {
            let span = span
                .named("wait", SpanKind::Internal)
                .with_some("hookline.wait.reason", wait_name(wait));
            span.since(from).end_at(to);
        }
    }
}

/// By the HTTP conventions, but without `url.full`: a path is often a secret.
fn as_http_call(span: Span, request: &Request, status: Option<u32>) -> Span {
    let url = Url::parse(&request.terms.webhook.settings.endpoint_url).ok();
    let trigger = request
        .trigger
        .as_str_name()
        .trim_start_matches("TRIGGER_")
        .to_lowercase();
    span.named("POST", SpanKind::Client)
        .with("http.request.method", "POST")
        .with_some(
            "url.scheme",
            url.as_ref().map(|url| url.scheme().to_owned()),
        )
        .with_some(
            "server.address",
            url.as_ref().and_then(Url::host_str).map(String::from),
        )
        .with_some(
            "server.port",
            url.as_ref()
                .and_then(Url::port_or_known_default)
                .map(i64::from),
        )
        .with_some("http.response.status_code", status.map(i64::from))
        .with_some(
            "http.request.resend_count",
            (request.number > 1).then(|| i64::from(request.number - 1)),
        )
        .with("hookline.attempt.number", i64::from(request.number))
        .with("hookline.attempt.trigger", trigger)
}

fn measure(request: &Request, attempt: &Attempt) {
    metrics::ATTEMPT_DURATION.record(Duration::from_micros(attempt.duration_micros));
    if attempt.outcome() == Outcome::Success && request.trigger == Trigger::Event {
        let path = match request.waited_for {
            _ if request.number > 1 => "retried",
            Wait::Unspecified | Wait::Dispatcher if request.envelope.collapsed_count > 0 => {
                "debounced"
            }
            Wait::Unspecified | Wait::Dispatcher => "direct",
            _ => "limited",
        };
        let published_at = Timestamp::from_micros(request.envelope.published_at);
        metrics::DELIVERY_LATENCY.record_for(
            path,
            Timestamp::from_micros(attempt.started_at).since(published_at),
        );
    }
}

/// Our faults have lines of their own, so that customers' failures cannot crowd them out.
fn log(request: &Request, outcome: &'static str, status: Option<u32>) {
    static OURS: Throttle = Throttle::per_minute(20);
    static THEIRS: Throttle = Throttle::per_minute(20);
    macro_rules! say {
        ($level:ident, $($rest:tt)*) => {
            tracing::$level!(
                client = %request.terms.client.id,
                webhook = %request.terms.webhook.id,
                delivery = %request.delivery,
                event = request.event.id,
                trace_id = TraceContext::trace_id(&request.envelope.traceparent),
                attempt = request.number,
                outcome,
                status,
                $($rest)*
            )
        };
    }
    let is_ours = matches!(outcome, "proxy" | "unrenderable" | "not_started");
    if is_ours && let Some(suppressed) = OURS.admit() {
        say!(
            warn,
            suppressed,
            "an attempt failed before it reached the endpoint"
        );
    } else if !is_ours
        && outcome != "success"
        && let Some(suppressed) = THEIRS.admit()
    {
        say!(info, suppressed, "an attempt failed");
    } else {
        say!(debug, "an attempt ended");
    }
}

fn outcome_name(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Unspecified => "not_started",
        Outcome::Success => "success",
        Outcome::Redirect => "redirect",
        Outcome::Status => "status",
        Outcome::Timeout => "timeout",
        Outcome::Dns => "dns",
        Outcome::Connection => "connection",
        Outcome::Tls => "tls",
        Outcome::Forbidden => "forbidden",
        Outcome::Proxy => "proxy",
        Outcome::Token => "token",
        Outcome::Unrenderable => "unrenderable",
        Outcome::StaleConnection => "stale_connection",
        Outcome::StaleToken => "stale_token",
    }
}

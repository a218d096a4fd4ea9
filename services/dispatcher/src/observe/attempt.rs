//! One attempt, and the waits that led up to it.

use std::time::Duration;

use hookline_model::Timestamp;
use hookline_model::event::TraceContext;
use hookline_proto::log::{Attempt, Outcome};
use hookline_proto::v1::{Trigger, Wait};
use hookline_telemetry::trace::{Describe, Parent, SpanKind, WorkSpan};
use hookline_telemetry::{Throttle, metrics};
use url::Url;

use super::names::{identify, outcome_name, wait_name};
use crate::machine::Request;

/// A wait with no stated reason is Hookline's own, and gets a span if it is at least this long.
const NOTABLE_WAIT: Duration = Duration::from_millis(100);

/// Call it just before sending, and make the attempt inside the span. If the trace is recorded, the
/// receiver gets that span as its parent. If not, the span is [`WorkSpan::none`].
pub fn start_attempt(request: &mut Request) -> WorkSpan {
    let Some(parent) = parent(request) else {
        return WorkSpan::none();
    };
    let span = parent.start("POST", SpanKind::Client);
    record_waits(request, Timestamp::now());
    request.envelope.traceparent = span.traceparent();
    describe_http_call(describe_delivery(span, request), request)
}

/// `attempt` is `None` for a request that was never started.
pub fn end_attempt(span: WorkSpan, request: &Request, attempt: Option<&Attempt>) {
    let mut outcome = Outcome::Unspecified;
    let mut status = None;
    if let Some(attempt) = attempt {
        outcome = attempt.outcome();
        status = Some(attempt.response_status).filter(|status| *status != 0);
        measure(request, attempt);
    }
    metrics::ATTEMPTS.add_to(outcome_name(outcome), 1);
    span.in_scope(|| log(request, outcome, status));
    if span.is_none() {
        return;
    }
    let span = span
        .with("hookline.attempt.outcome", outcome_name(outcome))
        .with_some("http.response.status_code", status.map(i64::from));
    match (outcome, status) {
        (Outcome::Success, _) => {}
        (_, Some(status)) => span.mark_failed(status.to_string()),
        (_, None) => span.mark_failed(outcome_name(outcome)),
    }
    span.end();
}

fn parent(request: &Request) -> Option<Parent> {
    Parent::of(&request.envelope.traceparent, &request.envelope.tracestate)
}

fn describe_delivery<S: Describe>(span: S, request: &Request) -> S {
    identify(span, request.terms.webhook.id, request.delivery)
        .about(&request.event)
        .with("hookline.client.id", request.terms.client.id.to_string())
}

/// First the delay after a failure, and then whatever held the delivery back once it was due.
fn record_waits(request: &Request, now: Timestamp) {
    if let Some(failed_at) = request.failed_at {
        record_wait(request, Wait::Retry, failed_at, request.due_since);
    }
    if !matches!(request.waited_for, Wait::Unspecified | Wait::Retry) {
        record_wait(request, request.waited_for, request.due_since, now);
    } else if now.since(request.due_since) >= NOTABLE_WAIT {
        record_wait(request, Wait::Dispatcher, request.due_since, now);
    }
}

fn record_wait(request: &Request, wait: Wait, from: Timestamp, to: Timestamp) {
    if let Some(parent) = parent(request) {
        describe_delivery(parent.past("wait", from, to), request)
            .with_some("hookline.wait.reason", wait_name(wait))
            .record();
    }
}

/// By the HTTP conventions, but without `url.full`: a path is often a secret.
fn describe_http_call(mut span: WorkSpan, request: &Request) -> WorkSpan {
    if let Ok(url) = Url::parse(&request.terms.webhook.settings.endpoint_url) {
        span = span
            .with("url.scheme", url.scheme().to_owned())
            .with_some("server.address", url.host_str().map(String::from))
            .with_some("server.port", url.port_or_known_default().map(i64::from));
    }
    if request.number > 1 {
        span = span.with("http.request.resend_count", i64::from(request.number - 1));
    }
    let trigger = request.trigger.as_str_name().trim_start_matches("TRIGGER_");
    span.with("http.request.method", "POST")
        .with("hookline.attempt.number", i64::from(request.number))
        .with("hookline.attempt.trigger", trigger.to_lowercase())
}

fn measure(request: &Request, attempt: &Attempt) {
    metrics::ATTEMPT_DURATION.record(Duration::from_micros(attempt.duration_micros));
    if attempt.outcome() == Outcome::Success && request.trigger == Trigger::Event {
        let published_at = Timestamp::from_micros(request.envelope.published_at);
        let latency = Timestamp::from_micros(attempt.started_at).since(published_at);
        metrics::DELIVERY_LATENCY.record_for(path_name(request), latency);
    }
}

/// Which way the delivery came, since only the direct way is meant to be quick.
fn path_name(request: &Request) -> &'static str {
    if request.number > 1 {
        "retried"
    } else if !matches!(request.waited_for, Wait::Unspecified | Wait::Dispatcher) {
        "limited"
    } else if request.envelope.collapsed_count > 0 {
        "debounced"
    } else {
        "direct"
    }
}

/// Our faults have a throttle of their own, so that customers' failures cannot crowd them out.
fn log(request: &Request, outcome: Outcome, status: Option<u32>) {
    static OUR_FAULTS: Throttle = Throttle::per_minute(20);
    static THEIR_FAULTS: Throttle = Throttle::per_minute(20);
    // A macro, because `tracing` needs each line's level when it is compiled.
    macro_rules! log_line {
        ($level:ident, $($rest:tt)*) => {
            tracing::$level!(
                client = %request.terms.client.id,
                webhook = %request.terms.webhook.id,
                delivery = %request.delivery,
                event = request.event.id,
                trace_id = TraceContext::trace_id(&request.envelope.traceparent),
                attempt = request.number,
                outcome = outcome_name(outcome),
                status,
                $($rest)*
            )
        };
    }
    match outcome {
        Outcome::Success => {}
        Outcome::Proxy | Outcome::Unrenderable | Outcome::Unspecified => {
            if let Some(suppressed) = OUR_FAULTS.admit() {
                log_line!(
                    warn,
                    suppressed,
                    "an attempt failed before it reached the endpoint"
                );
                return;
            }
        }
        _ => {
            if let Some(suppressed) = THEIR_FAULTS.admit() {
                log_line!(info, suppressed, "an attempt failed");
                return;
            }
        }
    }
    log_line!(debug, "an attempt ended");
}

//! The words that spans, metrics' labels and log lines share.

use hookline_model::{DeliveryId, WebhookId};
use hookline_proto::log::Outcome;
use hookline_proto::v1::Wait;
use hookline_telemetry::trace::Describe;

pub fn identify<S: Describe>(span: S, webhook: WebhookId, delivery: DeliveryId) -> S {
    span.with("hookline.webhook.id", webhook.to_string())
        .with("hookline.delivery.id", delivery.to_string())
}

pub fn wait_name(wait: Wait) -> Option<&'static str> {
    Some(match wait {
        Wait::Unspecified => return None,
        Wait::RateLimit => "rate_limit",
        Wait::DailyQuota => "daily_quota",
        Wait::MonthlyQuota => "monthly_quota",
        Wait::Retry => "retry",
        Wait::RetryAfter => "retry_after",
        Wait::Probe => "probe",
        Wait::Concurrency => "concurrency",
        Wait::Order => "order",
        Wait::Dispatcher => "dispatcher",
    })
}

pub fn outcome_name(outcome: Outcome) -> &'static str {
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

//! The dispatcher's metrics, spans and log lines, made of the values that the machine hands out.
//!
//! A failed attempt is told by its outcome and status alone: its error text, like its URL, is for the
//! endpoint's owner, and stays in the delivery log.

mod attempt;
mod queue;

use hookline_model::{DeliveryId, WebhookId};
use hookline_proto::v1::Wait;
use hookline_telemetry::trace::Span;

pub use self::attempt::Watch;

fn identify(span: Span, webhook: WebhookId, delivery: DeliveryId) -> Span {
    span.with("hookline.webhook.id", webhook.to_string())
        .with("hookline.delivery.id", delivery.to_string())
}

fn wait_name(wait: Wait) -> Option<&'static str> {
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

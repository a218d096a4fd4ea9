//! What an attempt means for its delivery. This only judges: `settle` carries the verdict out.

use std::time::Duration;

use hookline_model::{DeliveryId, Timestamp, derived_uuid};
use hookline_proto::log::{Attempt, Outcome};
use hookline_registry::Terms;

use super::queue::{QueuedDelivery, is_gone, retry_after};
use super::resources::Bounds;

const MAX_JITTER: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Succeeded,
    /// It met a stale connection or token, which says nothing of the endpoint. It goes again at
    /// once, with new ones, and uses no step of the retry schedule.
    Resend,
    RetryAt(Timestamp),
    /// Its retry schedule is used up, or its endpoint is gone.
    Undeliverable,
    /// A test or a redelivery has had its one attempt.
    ManualAttemptFailed,
}

/// `delivery` is as it was when the attempt started. `terms` are the webhook's present ones, if the
/// registry has them. A success needs none.
pub fn judge(
    delivery: &QueuedDelivery,
    attempt: &Attempt,
    terms: Option<&Terms>,
    bounds: &Bounds,
    now: Timestamp,
) -> Verdict {
    match attempt.outcome() {
        Outcome::Success => return Verdict::Succeeded,
        Outcome::StaleConnection | Outcome::StaleToken if !delivery.is_resend() => {
            return Verdict::Resend;
        }
        _ if delivery.is_manual() => return Verdict::ManualAttemptFailed,
        _ => {}
    }

    let failures = delivery.attempts() + 1;
    let delay = match terms {
        Some(terms) if is_gone(attempt, terms) => None,
        Some(terms) => terms.retry_delay(failures),
        // The next turn decides: it skips the delivery, or waits for the registry.
        None => Some(Duration::ZERO),
    };
    let Some(delay) = delay else {
        return Verdict::Undeliverable;
    };
    let delay = with_jitter(delay, delivery.id(), failures).max(retry_after(attempt));
    let expires_at = delivery.queued_at() + bounds.expire_after;
    Verdict::RetryAt(expires_at.min(now + delay))
}

/// Lengthens a delay by up to a tenth, so that deliveries that failed together do not return
/// together. The share comes from the delivery's id, which keeps the machine free of chance.
fn with_jitter(delay: Duration, delivery: DeliveryId, failures: u32) -> Duration {
    let hash = derived_uuid(&[delivery.as_bytes(), &failures.to_be_bytes()]).into_bytes();
    let share = u16::from_be_bytes([hash[0], hash[1]]);
    let most = (delay / 10).min(MAX_JITTER);
    delay.saturating_add(most * u32::from(share) / u32::from(u16::MAX))
}

#[cfg(test)]
mod tests {
    use hookline_proto::v1::Trigger;

    use super::*;

    const QUEUED_AT: Timestamp = Timestamp::from_seconds(1_800_000_000);

    fn delivery(trigger: Trigger) -> QueuedDelivery {
        QueuedDelivery::new(DeliveryId::from_u128(1), trigger, 0, QUEUED_AT)
    }

    fn verdict(delivery: &QueuedDelivery, outcome: Outcome) -> Verdict {
        let attempt = Attempt {
            outcome: outcome.into(),
            ..Attempt::default()
        };
        judge(delivery, &attempt, None, &Bounds::default(), QUEUED_AT)
    }

    #[test]
    fn a_stale_connection_or_token_is_forgiven_once_and_not_twice_running() {
        for stale in [Outcome::StaleConnection, Outcome::StaleToken] {
            let mut delivery = delivery(Trigger::Event);
            assert_eq!(verdict(&delivery, stale), Verdict::Resend);
            delivery.prepare_resend();
            assert_eq!(verdict(&delivery, stale), Verdict::RetryAt(QUEUED_AT));
            delivery.count_failure(QUEUED_AT);
            assert_eq!(verdict(&delivery, stale), Verdict::Resend);
        }
    }

    #[test]
    fn a_test_or_a_redelivery_is_resent_but_never_retried() {
        for manual in [Trigger::Test, Trigger::Redelivery].map(delivery) {
            assert_eq!(verdict(&manual, Outcome::Success), Verdict::Succeeded);
            assert_eq!(verdict(&manual, Outcome::StaleToken), Verdict::Resend);
            assert_eq!(
                verdict(&manual, Outcome::Status),
                Verdict::ManualAttemptFailed
            );
        }
    }

    #[test]
    fn retry_after_delays_a_retry_by_an_hour_at_most_and_never_past_the_expiry() {
        let bounds = Bounds::default();
        let attempt = Attempt {
            outcome: Outcome::Status.into(),
            retry_after_micros: u64::MAX,
            ..Attempt::default()
        };
        let at = |now| judge(&delivery(Trigger::Event), &attempt, None, &bounds, now);
        let hour = Duration::from_secs(3600);
        let expires_at = QUEUED_AT + bounds.expire_after;
        assert_eq!(at(QUEUED_AT), Verdict::RetryAt(QUEUED_AT + hour));
        assert_eq!(at(expires_at - hour / 2), Verdict::RetryAt(expires_at));
    }
}

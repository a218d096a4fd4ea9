//! What a webhook's attempts say about its endpoint: whether to pause, to probe, or to give it up.

use std::time::Duration;

use hookline_model::Timestamp;
use hookline_proto::log::{Attempt, Outcome, Standing};
use hookline_proto::v1::{Health, Wait};
use hookline_registry::Terms;

/// Attempts in a row with no HTTP answer, after which one request at a time probes the endpoint.
const PROBE_AFTER: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
const GONE: u32 = 410;

pub fn is_probing(standing: &Standing) -> bool {
    standing.unanswered >= PROBE_AFTER
}

/// What holds the whole webhook back, and until when.
pub fn hold(standing: &Standing, now: Timestamp) -> Option<(Wait, Timestamp)> {
    let until = Timestamp::from_micros(standing.held_until);
    (now < until).then_some((
        if is_probing(standing) {
            Wait::Probe
        } else {
            Wait::RetryAfter
        },
        until,
    ))
}

/// An owner who changes a webhook may have mended it, so its past no longer counts against it.
pub fn forgive_if_changed(standing: &mut Standing, terms: &Terms) {
    let updated_at = terms.webhook.updated_at().micros();
    if standing.webhook_updated_at != updated_at {
        *standing = Standing {
            webhook_updated_at: updated_at,
            unanswered: 0,
            failing_since: 0,
            held_until: 0,
            ..*standing
        };
        standing.set_health(Health::Healthy);
    }
}

pub fn retry_after(attempt: &Attempt) -> Duration {
    Duration::from_micros(attempt.retry_after_micros).min(LONGEST_RETRY_AFTER)
}

/// `was_probe` keeps a batch of requests that time out together from lengthening the pause at once.
pub fn observe(standing: &mut Standing, attempt: &Attempt, was_probe: bool, now: Timestamp) {
    let outcome = attempt.outcome();
    if outcome == Outcome::Unrenderable {
        return;
    }
    if attempt.response_status != 0 && outcome != Outcome::Proxy {
        let held_until = if is_probing(standing) {
            0
        } else {
            standing.held_until
        };
        let asked_until =
            (attempt.retry_after_micros > 0).then(|| (now + retry_after(attempt)).micros());
        (standing.unanswered, standing.held_until) = (0, held_until.max(asked_until.unwrap_or(0)));
    } else if was_probe || !is_probing(standing) {
        standing.unanswered = standing.unanswered.saturating_add(1);
        if let Some(probes) = standing.unanswered.checked_sub(PROBE_AFTER) {
            let pause = FIRST_PAUSE
                .saturating_mul(2_u32.saturating_pow(probes))
                .min(LONGEST_PAUSE);
            standing.held_until = standing.held_until.max((now + pause).micros());
        }
    }
    standing.failing_since = match (outcome, standing.failing_since) {
        // The proxy is the operator's, so its faults are not held against the endpoint.
        (Outcome::Success | Outcome::Proxy, _) => 0,
        (_, 0) => now.micros(),
        (_, since) => since,
    };
    standing.set_health(match outcome {
        Outcome::Success => Health::Healthy,
        _ if is_probing(standing) => Health::Probing,
        _ => Health::Failing,
    });
}

pub fn is_gone(attempt: &Attempt, terms: &Terms) -> bool {
    attempt.response_status == GONE && terms.dialect.disable_on_gone
}

/// Why the webhook is to be disabled after this attempt, if it is.
pub fn reason_to_disable(
    standing: &Standing,
    attempt: &Attempt,
    terms: &Terms,
    now: Timestamp,
) -> Option<String> {
    if is_gone(attempt, terms) {
        return Some("the endpoint answered 410 Gone".into());
    }
    let since = Some(Timestamp::from_micros(standing.failing_since))
        .filter(|since| *since > Timestamp::EPOCH)?;
    let since_whole_second = Timestamp::from_seconds(since.seconds());
    (now.since(since) >= terms.dialect.disable_after?)
        .then(|| format!("every attempt since {since_whole_second} has failed"))
}

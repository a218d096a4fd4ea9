//! What a webhook's attempts say about its endpoint: whether to pause, to probe, or to give it up.

use std::time::Duration;

use hookline_model::Timestamp;
use hookline_proto::log::{Attempt, Outcome, Standing};
use hookline_proto::v1::{Health, Wait};
use hookline_registry::Terms;

use super::stored_time;

/// Attempts in a row with no HTTP answer, after which one request at a time probes the endpoint.
const PROBE_AFTER: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
const GONE: u32 = 410;

/// - All of it describes the webhook as it was at `webhook_updated_at`. A later change forgets it.
/// - Only a request that started as a probe lengthens the pause between probes. Otherwise requests
///   that time out together would take it to its longest at once.
pub struct EndpointHealth {
    webhook_updated_at: Timestamp,
    /// What the API shows.
    summary: Health,
    /// Attempts in a row that had no HTTP answer.
    unanswered: u32,
    /// The first failure since the last success, or the last fault of the operator's proxy.
    failing_since: Option<Timestamp>,
    /// Only a test or a redelivery is sent before then. It is set by `Retry-After`, or between probes.
    held_until: Option<Timestamp>,
    /// Why the webhook is to be disabled, between the attempt that showed it and the next turn.
    /// It is not saved: after a crash, the next failure shows it again.
    reason_to_disable: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EndpointState {
    Healthy,
    /// It answers, but not with success.
    Failing,
    /// Its last attempt had no HTTP answer.
    Silent,
}

/// Whether a request was started while its endpoint was being probed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Ordinary,
    Probe,
}

impl EndpointHealth {
    pub(super) fn restore(standing: &Standing) -> Self {
        Self {
            webhook_updated_at: Timestamp::from_micros(standing.webhook_updated_at),
            summary: standing.health(),
            unanswered: standing.unanswered,
            failing_since: stored_time::restore(standing.failing_since),
            held_until: stored_time::restore(standing.held_until),
            reason_to_disable: None,
        }
    }

    pub(super) fn save(&self, standing: &mut Standing) {
        standing.webhook_updated_at = self.webhook_updated_at.micros();
        standing.set_health(self.summary);
        standing.unanswered = self.unanswered;
        standing.failing_since = stored_time::save(self.failing_since);
        standing.held_until = stored_time::save(self.held_until);
    }

    pub fn state(&self) -> EndpointState {
        if self.unanswered > 0 {
            EndpointState::Silent
        } else if self.failing_since.is_some() {
            EndpointState::Failing
        } else {
            EndpointState::Healthy
        }
    }

    pub fn is_probing(&self) -> bool {
        self.unanswered >= PROBE_AFTER
    }

    pub fn purpose_of_next_request(&self) -> Purpose {
        if self.is_probing() {
            Purpose::Probe
        } else {
            Purpose::Ordinary
        }
    }

    /// What holds the whole webhook back, and until when.
    pub fn hold(&self, now: Timestamp) -> Option<(Wait, Timestamp)> {
        let until = self.held_until.filter(|until| now < *until)?;
        if self.is_probing() {
            Some((Wait::Probe, until))
        } else {
            Some((Wait::RetryAfter, until))
        }
    }

    /// An owner who changes a webhook may have mended it, so its past no longer counts against it.
    pub fn forgive_if_changed(&mut self, terms: &Terms) {
        let updated_at = terms.webhook.updated_at();
        if self.webhook_updated_at != updated_at {
            self.webhook_updated_at = updated_at;
            self.summary = Health::Healthy;
            self.unanswered = 0;
            self.failing_since = None;
            self.held_until = None;
            self.reason_to_disable = None;
        }
    }

    pub fn learn_from(&mut self, attempt: &Attempt, purpose: Purpose, now: Timestamp) {
        let outcome = attempt.outcome();
        if outcome == Outcome::Unrenderable {
            // Nothing was sent, so nothing was learnt.
            return;
        }
        if attempt.response_status != 0 && outcome != Outcome::Proxy {
            self.count_answer(attempt, now);
        } else if purpose == Purpose::Probe || !self.is_probing() {
            self.count_silence(now);
        }
        // The proxy is the operator's, so its faults are not held against the endpoint.
        if matches!(outcome, Outcome::Success | Outcome::Proxy) {
            self.failing_since = None;
        } else if self.failing_since.is_none() {
            self.failing_since = Some(now);
        }
        self.summary = if outcome == Outcome::Success {
            Health::Healthy
        } else if self.is_probing() {
            Health::Probing
        } else {
            Health::Failing
        };
    }

    /// An answer to a probe ends every hold. Any other answer leaves an earlier `Retry-After` standing.
    fn count_answer(&mut self, attempt: &Attempt, now: Timestamp) {
        if self.is_probing() {
            self.held_until = None;
        }
        self.unanswered = 0;
        if attempt.retry_after_micros > 0 {
            self.hold_at_least_until(now + retry_after(attempt));
        }
    }

    fn count_silence(&mut self, now: Timestamp) {
        self.unanswered = self.unanswered.saturating_add(1);
        if self.is_probing() {
            let failed_probes = self.unanswered - PROBE_AFTER;
            let doubled = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(failed_probes));
            self.hold_at_least_until(now + doubled.min(LONGEST_PAUSE));
        }
    }

    fn hold_at_least_until(&mut self, time: Timestamp) {
        if self.held_until.is_none_or(|until| until < time) {
            self.held_until = Some(time);
        }
    }

    /// Decides whether this failed attempt is the webhook's last. If it is, this returns the reason
    /// and keeps it for [`Self::take_reason_to_disable`].
    pub fn consider_disabling(
        &mut self,
        attempt: &Attempt,
        terms: &Terms,
        now: Timestamp,
    ) -> Option<&str> {
        // An answer from before the owner's last change says nothing of the webhook as it is now.
        let is_current = terms.webhook.updated_at() == self.webhook_updated_at
            && Timestamp::from_micros(attempt.started_at) >= self.webhook_updated_at;
        if !is_current || !terms.webhook.is_active() {
            return None;
        }
        let reason = if is_gone(attempt, terms) {
            "the endpoint answered 410 Gone".to_owned()
        } else if let Some(since) = self.failing_since
            && let Some(longest) = terms.dialect.disable_after
            && now.since(since) >= longest
        {
            let whole_second = Timestamp::from_seconds(since.seconds());
            format!("every attempt since {whole_second} has failed")
        } else {
            return None;
        };
        Some(self.reason_to_disable.insert(reason))
    }

    pub fn take_reason_to_disable(&mut self) -> Option<String> {
        self.reason_to_disable.take()
    }
}

/// How long the endpoint has asked to be left alone, as far as that is granted.
pub fn retry_after(attempt: &Attempt) -> Duration {
    Duration::from_micros(attempt.retry_after_micros).min(LONGEST_RETRY_AFTER)
}

/// Whether the endpoint has said that it wants no more, in a dialect that takes its word.
pub fn is_gone(attempt: &Attempt, terms: &Terms) -> bool {
    attempt.response_status == GONE && terms.dialect.disable_on_gone
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp::from_seconds(1_800_000_000);

    fn attempt(outcome: Outcome, response_status: u32) -> Attempt {
        Attempt {
            outcome: outcome.into(),
            response_status,
            ..Attempt::default()
        }
    }

    fn after_timeouts(count: u32) -> EndpointHealth {
        let mut health = EndpointHealth::restore(&Standing::default());
        for _ in 0..count {
            health.learn_from(&attempt(Outcome::Timeout, 0), Purpose::Ordinary, NOW);
        }
        health
    }

    #[test]
    fn only_a_probe_lengthens_the_pause() {
        let mut health = after_timeouts(20);
        assert_eq!(health.hold(NOW), Some((Wait::Probe, NOW + FIRST_PAUSE)));
        health.learn_from(&attempt(Outcome::Timeout, 0), Purpose::Probe, NOW);
        assert_eq!(health.hold(NOW), Some((Wait::Probe, NOW + FIRST_PAUSE * 2)));
    }

    #[test]
    fn an_error_from_the_endpoint_ends_the_probing_and_one_from_the_proxy_does_not() {
        let mut health = after_timeouts(PROBE_AFTER);
        health.learn_from(&attempt(Outcome::Proxy, 407), Purpose::Probe, NOW);
        assert!(health.is_probing());
        health.learn_from(&attempt(Outcome::Status, 500), Purpose::Probe, NOW);
        assert_eq!(health.state(), EndpointState::Failing);
        assert_eq!(health.hold(NOW), None);
    }
}

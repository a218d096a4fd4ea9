//! The gates through which a delivery must pass for a request to start: every request, whether it
//! is a first attempt, a retry, a test or a replay.

use std::time::Duration;

use hookline_dialect::OverQuota;
use hookline_proto::v1::Wait;
use hookline_proto::v1::webhook_delivery::Status;
use hookline_registry::Terms;
use hookline_stream::StreamError;
use hookline_stream::runtime::{LEASE, Takeover};

use super::agenda::Turn;
use super::backlog::Waiting;
use super::notice::Notice;
use super::queue::{FIRST_SLOTS, Flight, Queue};
use super::request::{Action, Request, unpack};
use super::serve::{LOOK_AGAIN, MANUAL_PATIENCE, Served};
use super::slots::Claim;
use super::{Partition, Step, health, quota};

/// The time that a late outcome has to reach a new owner, after its request's timeout.
const FORWARDING: Duration = Duration::from_secs(10);

impl Queue {
    /// The checks run from the longest wait to the shortest, so that the reason given is the one that matters.
    pub(super) fn try_start(
        &mut self,
        waiting: &Waiting,
        terms: &Terms,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<Served, StreamError> {
        let (now, in_flight) = (step.now, self.in_flight.len() as u32);
        self.due_since = Some(waiting.due_since());
        if let Some(quota) = quota::exhausted(&mut self.standing, &terms.limits, now) {
            if self.standing.exhausted_until != quota.resets_at.micros() {
                self.standing.exhausted_until = quota.resets_at.micros();
                self.announce(
                    Notice::QuotaExhausted(quota),
                    &unpack(&waiting.payload(step.state)?)?.0,
                    step,
                );
            }
            let misses_reset =
                waiting.is_manual() && quota.resets_at >= waiting.queued_at() + MANUAL_PATIENCE;
            return match terms.dialect.over_quota == OverQuota::Reject || misses_reset {
                true => {
                    self.end_unsent(waiting, Status::Rejected, quota.explain(), partition, step)
                }
                false => Ok(Served::until(quota.wait, quota.resets_at)),
            };
        }
        if let Some((wait, until)) =
            health::hold(&self.standing, now).filter(|_| !waiting.is_manual())
        {
            return Ok(Served::until(wait, until));
        }
        let (most_in_flight, wait) = self.most_in_flight(waiting, terms);
        if in_flight >= most_in_flight {
            return Ok(Served::until(wait, now + LOOK_AGAIN));
        }
        if let Some(until) = self
            .pace
            .blocked_until(now, terms.limits.per_minute, in_flight)
        {
            return Ok(Served::until(Wait::RateLimit, until));
        }
        if now < self.resume_at {
            return Ok(Served::until(Wait::Dispatcher, self.resume_at));
        }
        let claim = self.claim(waiting);
        if !partition.shared.slots.has_room(claim) {
            return Ok(Served::Blocked(
                Wait::Dispatcher,
                Turn::OnSlot(claim, now + LOOK_AGAIN),
            ));
        }
        self.start(waiting, terms, partition, step)
    }

    fn most_in_flight(&self, waiting: &Waiting, terms: &Terms) -> (u32, Wait) {
        if waiting.is_manual() {
            (terms.limits.concurrency, Wait::Concurrency)
        } else if health::is_probing(&self.standing) {
            (1, Wait::Probe)
        } else if terms.webhook.settings.ordered {
            (1, Wait::Order)
        } else {
            (
                self.earned_slots.min(terms.limits.concurrency),
                Wait::Concurrency,
            )
        }
    }

    fn claim(&self, waiting: &Waiting) -> Claim {
        let has_answered = self.earned_slots > FIRST_SLOTS;
        match self.in_flight.len() as u32 {
            0 if waiting.is_manual() => Claim::Modest,
            _ if self.standing.unanswered > 0 => Claim::Silent,
            0 => Claim::Modest,
            _ if has_answered => Claim::Busy,
            _ => Claim::Silent,
        }
    }

    fn start(
        &mut self,
        waiting: &Waiting,
        terms: &Terms,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<Served, StreamError> {
        let (now, payload) = (step.now, waiting.payload(step.state)?);
        let (event, envelope) = unpack(&payload)?;
        if !terms.client.may_see(&event) {
            return self.end_unsent(
                waiting,
                Status::Skipped,
                "the client may no longer see this event".into(),
                partition,
                step,
            );
        }
        let taken_over_at = if let Takeover::After(time) = partition.takeover {
            Some(time)
        } else {
            None
        };
        if let Err(until) = self.pace.take(now, terms.limits.per_minute, taken_over_at) {
            return Ok(Served::until(Wait::RateLimit, until));
        }
        quota::count(&mut self.standing);

        let (sequence, held_until) = (
            waiting.place.sequence,
            now + LEASE + terms.timeout() + FORWARDING,
        );
        let due_since = waiting.due_since();
        step.actions.push(Action::Send(Box::new(Request {
            delivery: waiting.id,
            terms: terms.clone(),
            event,
            envelope,
            number: payload
                .earlier_attempts
                .saturating_add(waiting.ticket.attempts + 1),
            trigger: payload.trigger(),
            failed_at: waiting.failed_at(),
            due_since,
            waited_for: match self.last_wait {
                (wait, until) if until > due_since && wait != Wait::Retry => wait,
                _ if waiting.ticket.attempts > 0 => Wait::Retry,
                _ => Wait::Unspecified,
            },
            afresh: waiting.ticket.resent,
            sequence,
            held_until,
            _slot: partition.shared.slots.take(payload.envelope.len()),
        })));
        let is_probe = health::is_probing(&self.standing);
        let flight = Flight {
            waiting: waiting.clone(),
            started_at: now,
            held_until,
            is_probe,
            is_cancelled: false,
            payload,
        };
        self.in_flight.insert(sequence, Box::new(flight));
        Ok(Served::Progress)
    }
}

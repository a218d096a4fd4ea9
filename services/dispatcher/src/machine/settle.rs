//! What the end of a request means for its delivery, and for its webhook.

use std::time::Duration;

use hookline_model::{DeliveryId, Timestamp, derived_uuid};
use hookline_proto::log::{Attempt, Change, Delivery, LateOutcome, Outcome};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_registry::Terms;
use hookline_stream::StreamError;

use super::backlog::{Place, Waiting};
use super::notice::Notice;
use super::queue::{FIRST_SLOTS, Flight, Lookup, Queue, change};
use super::request::{Ended, unpack};
use super::{Partition, Step, health, quota};

const MAX_JITTER: Duration = Duration::from_secs(30);
/// After a request that this process could not start, such as for want of an encryption key.
const PAUSE_AFTER_FALSE_START: Duration = Duration::from_secs(1);
/// Time for the registry to show that a webhook has been disabled.
const PAUSE_TO_DISABLE: Duration = Duration::from_secs(2);

impl Queue {
    pub(super) fn settle(
        &mut self,
        ended: Ended,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<(), StreamError> {
        let Some(flight) = self.in_flight.remove(&ended.sequence) else {
            return Ok(());
        };
        let Flight {
            waiting,
            payload,
            started_at,
            is_probe,
            is_cancelled,
            ..
        } = *flight;
        let Some(attempt) = ended.attempt else {
            quota::refund(&mut self.standing, started_at);
            self.resume_at = step.now + PAUSE_AFTER_FALSE_START;
            partition.journal.touch(self.webhook);
            if !is_cancelled {
                self.backlog.put(&waiting, step.state);
            }
            return Ok(());
        };
        self.pace.request_ended(step.now);
        if is_cancelled {
            partition
                .journal
                .record(self.webhook, only_attempt(waiting.id, attempt, step.now));
            return Ok(());
        }
        self.judge(waiting, &payload, attempt, is_probe, partition, step)
    }

    /// Takes in the end of a request that an earlier owner started.
    pub(super) fn settle_late(
        &mut self,
        late: LateOutcome,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<(), StreamError> {
        self.learn_client(&late.client_id);
        let held = self.backlog.at(
            Place::retrying(Timestamp::from_micros(late.held_until), late.sequence),
            step.state,
        )?;
        let held = held
            .filter(|held| held.ticket.handed_over && !self.in_flight.contains_key(&late.sequence));
        match (held, late.attempt) {
            (Some(waiting), Some(attempt)) => {
                self.pace.request_ended(step.now);
                let payload = waiting.payload(step.state)?;
                self.judge(waiting, &payload, attempt, false, partition, step)
            }
            (Some(waiting), None) => self.backlog.postpone(waiting, step.now, step.state),
            // It was not handed over, or we gave up waiting. It is sent again, and the log shows both.
            (None, Some(attempt)) => {
                partition.journal.record(
                    self.webhook,
                    only_attempt(
                        DeliveryId::from_stored(&late.delivery_id)?,
                        attempt,
                        step.now,
                    ),
                );
                Ok(())
            }
            (None, None) => Ok(()),
        }
    }

    fn judge(
        &mut self,
        mut waiting: Waiting,
        payload: &Delivery,
        attempt: Attempt,
        was_probe: bool,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<(), StreamError> {
        let (id, now) = (waiting.id, step.now);
        let is_stale = matches!(
            attempt.outcome(),
            Outcome::StaleConnection | Outcome::StaleToken
        );
        (waiting.ticket.handed_over, waiting.ticket.resent) =
            (false, is_stale && !waiting.ticket.resent);
        if waiting.ticket.resent {
            partition
                .journal
                .record(self.webhook, only_attempt(id, attempt, now));
            return self.requeue(waiting, step);
        }
        waiting.ticket.attempts += 1;
        health::observe(&mut self.standing, &attempt, was_probe, now);
        self.earned_slots = match attempt.response_status {
            0 => (self.earned_slots.min(self.in_flight.len() as u32 + 1) / 2).max(FIRST_SLOTS),
            _ => self.earned_slots.saturating_add(1),
        };

        let ended = |status, attempt: Attempt| Change {
            attempt: Some(attempt.clone()),
            ..change(id, now, status, attempt.error)
        };
        let scheduled = if waiting.is_manual() {
            self.backlog.find(id, step.state)?
        } else {
            None
        };
        if attempt.outcome() == Outcome::Success {
            scheduled
                .map(|scheduled| self.cancel(&scheduled, partition, step))
                .transpose()?;
            let succeeded = Change {
                attempt: Some(attempt),
                ..change(id, now, Status::Succeeded, "")
            };
            return self.finish(&waiting, payload, succeeded, partition, step);
        }
        if waiting.is_manual() {
            let failed = if scheduled.is_some() {
                only_attempt(id, attempt, now)
            } else {
                ended(Status::Undeliverable, attempt)
            };
            return self.finish(&waiting, payload, failed, partition, step);
        }

        // Without terms, the next turn decides: it skips the delivery, or waits for the registry.
        let mut delay = Some(Duration::ZERO);
        if let Lookup::Found(terms) = self.look_up(&partition.shared) {
            self.consider_disabling(&attempt, payload, &terms, step)?;
            delay = terms
                .retry_delay(waiting.ticket.attempts)
                .filter(|_| !health::is_gone(&attempt, &terms));
        }
        let Some(delay) = delay else {
            let attempts = payload
                .earlier_attempts
                .saturating_add(waiting.ticket.attempts);
            self.announce(
                Notice::Undeliverable {
                    delivery: id,
                    attempts,
                    error: &attempt.error,
                },
                &unpack(payload)?.0,
                step,
            );
            return self.finish(
                &waiting,
                payload,
                ended(Status::Undeliverable, attempt),
                partition,
                step,
            );
        };
        let wait =
            with_jitter(delay, id, waiting.ticket.attempts).max(health::retry_after(&attempt));
        let due = (now + wait).min(waiting.queued_at() + partition.shared.bounds.expire_after);
        partition.journal.record(
            self.webhook,
            Change {
                next_attempt_at: due.micros(),
                ..ended(Status::Retrying, attempt)
            },
        );
        waiting.ticket.failed_at = now.micros();
        self.backlog.postpone(waiting, due, step.state)
    }

    /// Puts a delivery back at the head of the lane that it came from.
    fn requeue(&mut self, waiting: Waiting, step: &mut Step<'_>) -> Result<(), StreamError> {
        if waiting.place.due > step.now {
            return self.backlog.postpone(waiting, step.now, step.state);
        }
        self.backlog.put(&waiting, step.state);
        Ok(())
    }

    /// A redelivery that succeeds cancels the retries.
    fn cancel(
        &mut self,
        scheduled: &Waiting,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<(), StreamError> {
        self.in_flight
            .entry(scheduled.place.sequence)
            .and_modify(|flight| flight.is_cancelled = true);
        partition.finished.insert(scheduled.id);
        self.remove(scheduled, &scheduled.payload(step.state)?, step.state)
    }

    fn consider_disabling(
        &mut self,
        attempt: &Attempt,
        payload: &Delivery,
        terms: &Terms,
        step: &mut Step<'_>,
    ) -> Result<(), StreamError> {
        // An answer from before the owner's last change says nothing of the webhook as it is now.
        let is_current = terms.webhook.is_active()
            && terms.webhook.updated_at().micros() == self.standing.webhook_updated_at;
        let is_current = is_current && attempt.started_at >= self.standing.webhook_updated_at;
        if let Some(reason) = health::reason_to_disable(&self.standing, attempt, terms, step.now)
            .filter(|_| is_current)
        {
            self.announce(
                Notice::Disabled { reason: &reason },
                &unpack(payload)?.0,
                step,
            );
            self.resume_at = step.now + PAUSE_TO_DISABLE;
            self.to_disable = Some(reason);
        }
        Ok(())
    }
}

fn only_attempt(delivery: DeliveryId, attempt: Attempt, now: Timestamp) -> Change {
    Change {
        attempt: Some(attempt),
        ..change(delivery, now, Status::Unspecified, "")
    }
}

/// Lengthens a delay by up to a tenth, so that deliveries that failed together do not return
/// together. The share comes from the delivery's id, which keeps the machine free of chance.
fn with_jitter(delay: Duration, delivery: DeliveryId, attempts: u32) -> Duration {
    let [high, low, ..] =
        derived_uuid(&[delivery.as_bytes(), &attempts.to_be_bytes()]).into_bytes();
    delay.saturating_add(
        (delay / 10).min(MAX_JITTER) * u32::from(u16::from_be_bytes([high, low]))
            / u32::from(u16::MAX),
    )
}

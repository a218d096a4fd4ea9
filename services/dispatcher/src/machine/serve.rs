//! A queue's turn: it starts one request, ends one delivery unsent, or says what it is waiting for.

use std::time::Duration;

use hookline_model::Timestamp;
use hookline_proto::log::Change;
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{Trigger, Wait};
use hookline_registry::Terms;
use hookline_stream::StreamError;
use hookline_stream::runtime::LEASE;

use super::agenda::Turn;
use super::backlog::{Lane, Waiting};
use super::queue::{Lookup, Queue, change};
use super::request::Action;
use super::{Partition, Step, health, keys};

/// How long a test or a redelivery may wait for its limits.
pub const MANUAL_PATIENCE: Duration = Duration::from_secs(10);
/// How often a queue looks again by itself, when only an outside change can let it go on.
pub const LOOK_AGAIN: Duration = Duration::from_secs(60);
const AWAIT_REGISTRY: Duration = Duration::from_millis(20);

/// What a turn came to.
pub enum Served {
    /// A delivery was started or ended.
    Progress,
    Blocked(Wait, Turn),
    /// Nothing is waiting that is not already in flight.
    Empty,
}

impl Served {
    pub fn until(wait: Wait, time: Timestamp) -> Self {
        Self::Blocked(wait, Turn::At(time))
    }
}

impl Queue {
    /// Returns the queue's next turn, or `None` if it has nothing left worth keeping in memory.
    pub(super) fn serve(
        &mut self,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<Option<Turn>, StreamError> {
        let (now, before) = (step.now, self.standing);
        if before.waiting_for() != Wait::Unspecified {
            self.last_wait = (before.waiting_for(), now);
        }
        let lookup = self.look_up(&partition.shared);
        let served = match &lookup {
            Lookup::Found(terms) => self.serve_on(terms, partition, step)?,
            Lookup::Deleted => self.serve_deleted(partition, step)?,
            Lookup::NotYet => Served::until(Wait::Dispatcher, now + AWAIT_REGISTRY),
        };
        let (wait, turn) = match served {
            Served::Progress => (Wait::Unspecified, Turn::Now),
            Served::Blocked(wait, turn) => (wait, turn),
            Served::Empty if !self.in_flight.is_empty() => {
                (Wait::Unspecified, Turn::At(now + LOOK_AGAIN))
            }
            Served::Empty => (
                Wait::Unspecified,
                Turn::At(self.pace.at_rest_from().max(now + LEASE)),
            ),
        };
        self.standing.set_waiting_for(wait);
        let has_due = !matches!(served, Served::Empty | Served::Blocked(Wait::Retry, _));
        self.due_since = self.due_since.or(Some(now)).filter(|_| has_due);
        if self.standing != before {
            partition.journal.touch(self.webhook);
        }
        let is_idle = matches!(served, Served::Empty)
            && self.in_flight.is_empty()
            && !partition.journal.mentions(self.webhook);
        if !is_idle || now < self.pace.at_rest_from() {
            return Ok(Some(turn));
        }
        if let Lookup::Deleted = lookup {
            step.state.delete(&keys::standing(self.webhook))?;
        }
        Ok(None)
    }

    fn first(&mut self, lane: Lane, step: &Step<'_>) -> Result<Option<Waiting>, StreamError> {
        self.backlog.first(
            lane,
            |sequence| self.in_flight.contains_key(&sequence),
            step.state,
        )
    }

    /// Nothing is worth waiting for any more, not even a retry that is yet to come due.
    fn serve_deleted(
        &mut self,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<Served, StreamError> {
        for lane in [Lane::Front, Lane::Fresh, Lane::Retry] {
            if let Some(waiting) = self.first(lane, step)? {
                return self.end_unsent(
                    &waiting,
                    Status::Skipped,
                    "the webhook was deleted".into(),
                    partition,
                    step,
                );
            }
        }
        Ok(Served::Empty)
    }

    fn serve_on(
        &mut self,
        terms: &Terms,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<Served, StreamError> {
        health::forgive_if_changed(&mut self.standing, terms);
        if let Some(reason) = self.to_disable.take() {
            step.actions.push(Action::Disable {
                webhook: terms.webhook.clone(),
                reason,
            });
        }
        if let Some(manual) = self.first(Lane::Front, step)? {
            return self.serve_manual(manual, terms, partition, step);
        }
        // Of a retry that is due and a fresh delivery, the one that has waited longer goes first.
        let waiting = match (
            self.first(Lane::Retry, step)?,
            self.first(Lane::Fresh, step)?,
        ) {
            (Some(retry), Some(fresh))
                if !terms.webhook.settings.ordered
                    && retry.place.due > fresh.queued_at().min(step.now) =>
            {
                fresh
            }
            (Some(retry), fresh) if retry.place.due > step.now => {
                return Ok(Served::until(
                    if fresh.is_some() {
                        Wait::Order
                    } else {
                        Wait::Retry
                    },
                    retry.place.due,
                ));
            }
            (Some(waiting), _) | (None, Some(waiting)) => waiting,
            (None, None) => return Ok(Served::Empty),
        };
        let expires_at = waiting.queued_at() + partition.shared.bounds.expire_after;
        let (status, reason) = if waiting.is_manual() {
            (
                Status::Rejected,
                "the dispatcher that was sending it stopped, so its outcome is unknown",
            )
        } else if !terms.webhook.is_active() {
            (Status::Skipped, "the webhook was inactive")
        } else if step.now >= expires_at {
            (
                Status::Expired,
                "it could not be delivered within seven days",
            )
        } else {
            return Ok(match self.try_start(&waiting, terms, partition, step)? {
                Served::Blocked(wait, Turn::At(time)) => Served::until(wait, time.min(expires_at)),
                served => served,
            });
        };
        self.end_unsent(&waiting, status, reason.into(), partition, step)
    }

    /// A caller is waiting, so it hears at once if the limits will leave no room in time.
    fn serve_manual(
        &mut self,
        manual: Waiting,
        terms: &Terms,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<Served, StreamError> {
        let give_up_at = manual.queued_at() + MANUAL_PATIENCE;
        let served = match step.now < give_up_at {
            true => self.try_start(&manual, terms, partition, step)?,
            false => Served::until(self.last_wait.0, give_up_at),
        };
        let reason = match served {
            Served::Blocked(Wait::RateLimit, Turn::At(time)) if time >= give_up_at => {
                format!(
                    "the limit of {} requests a minute leaves no room within 10 s",
                    terms.limits.per_minute
                )
            }
            Served::Blocked(..) if step.now >= give_up_at => {
                "no request could be started within 10 s, since too many are in flight".into()
            }
            Served::Blocked(wait, Turn::OnSlot(claim, _)) => {
                return Ok(Served::Blocked(wait, Turn::OnSlot(claim, give_up_at)));
            }
            Served::Blocked(wait, Turn::At(time)) => {
                return Ok(Served::until(wait, time.min(give_up_at)));
            }
            served => return Ok(served),
        };
        self.end_unsent(
            &manual,
            Status::Rejected,
            format!("RESOURCE_EXHAUSTED: {reason}"),
            partition,
            step,
        )
    }

    pub(super) fn end_unsent(
        &mut self,
        waiting: &Waiting,
        status: Status,
        reason: String,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<Served, StreamError> {
        let refusal = if waiting.is_manual() {
            reason.clone()
        } else {
            String::new()
        };
        let ended = match waiting.ticket.trigger() {
            // A redelivery that is refused leaves the delivery as it was.
            Trigger::Redelivery => change(waiting.id, step.now, Status::Unspecified, ""),
            _ => change(waiting.id, step.now, status, reason),
        };
        self.finish(
            waiting,
            &waiting.payload(step.state)?,
            Change { refusal, ..ended },
            partition,
            step,
        )?;
        Ok(Served::Progress)
    }
}

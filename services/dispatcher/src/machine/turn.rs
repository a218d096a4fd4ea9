//! A queue's turn: it starts one request, refuses one delivery, or says what it is waiting for.

use std::time::Duration;

use hookline_model::{ReachedLimit, Refusal, Timestamp};
use hookline_proto::v1::Wait;
use hookline_registry::Terms;
use hookline_stream::StreamError;
use hookline_stream::runtime::LEASE;

use super::agenda::Turn;
use super::gates::{LOOK_AGAIN, MANUAL_PATIENCE, Obstacle};
use super::position::Lane;
use super::queue::{Lookup, Queue, QueuedDelivery};
use super::request::Action;
use super::start::StartResult::{self, Started, Stopped};
use super::start::try_to_start;
use super::step::QueueStep;
use super::{finish, keys};

/// How soon a queue looks again when this process's registry is behind.
const AWAIT_REGISTRY: Duration = Duration::from_millis(20);

enum TurnResult {
    /// A delivery was started or refused, so the next one can be looked at.
    Progress,
    Blocked(Wait, Turn),
    /// Nothing is waiting that is not already in flight.
    Empty,
}

/// Returns the queue's next turn, or `None` if it has nothing left worth keeping in memory.
pub fn take(queue: &mut Queue, step: &mut QueueStep<'_>) -> Result<Option<Turn>, StreamError> {
    let now = step.now;
    let webhook = queue.webhook.id();
    let standing_before = queue.standing();

    queue.waits.begin_turn(now);
    let lookup = queue.webhook.look_up(step.shared);
    let result = match &lookup {
        Lookup::Found(terms) => serve_next(queue, terms, step)?,
        Lookup::Deleted => skip_next(queue, step)?,
        Lookup::NotYet => TurnResult::Blocked(Wait::Dispatcher, Turn::At(now + AWAIT_REGISTRY)),
    };
    match result {
        TurnResult::Progress => queue.waits.end_turn(Wait::Unspecified, now),
        TurnResult::Blocked(wait, _) => queue.waits.end_turn(wait, now),
        TurnResult::Empty => queue.waits.end_empty_turn(),
    }
    if queue.standing() != standing_before {
        step.journal.standing_changed(webhook);
    }

    let next_turn = match result {
        TurnResult::Progress => Some(Turn::Now),
        TurnResult::Blocked(_, turn) => Some(turn),
        TurnResult::Empty => next_turn_when_empty(queue, step),
    };
    if next_turn.is_none() && matches!(lookup, Lookup::Deleted) {
        step.state.delete(&keys::standing(webhook))?;
    }
    Ok(next_turn)
}

/// An empty queue is kept while it has a request in flight, something that the next commit must
/// save, or a pace that a new queue would not know of.
fn next_turn_when_empty(queue: &Queue, step: &QueueStep<'_>) -> Option<Turn> {
    if !queue.in_flight.is_empty() {
        return Some(Turn::At(step.now + LOOK_AGAIN));
    }
    let at_rest_from = queue.pace.at_rest_from();
    if step.now < at_rest_from || step.journal.mentions(queue.webhook.id()) {
        // A commit is made within each lease.
        return Some(Turn::At(at_rest_from.max(step.now + LEASE)));
    }
    None
}

/// For a webhook that is gone. Nothing is worth waiting for, not even a retry that is yet to come due.
fn skip_next(queue: &mut Queue, step: &mut QueueStep<'_>) -> Result<TurnResult, StreamError> {
    for lane in Lane::ALL {
        if let Some(delivery) = queue.backlog.first(lane, &queue.in_flight, step.state)? {
            finish::with_refusal(queue, &delivery, Refusal::WebhookDeleted, step)?;
            return Ok(TurnResult::Progress);
        }
    }
    Ok(TurnResult::Empty)
}

fn serve_next(
    queue: &mut Queue,
    terms: &Terms,
    step: &mut QueueStep<'_>,
) -> Result<TurnResult, StreamError> {
    queue.health.forgive_if_changed(terms);
    // Only a turn may act, since only a turn is sure to be under the lease.
    if let Some(reason) = queue.health.take_reason_to_disable() {
        let webhook = terms.webhook.clone();
        step.actions.push(Action::Disable { webhook, reason });
    }

    let mut first = |lane| queue.backlog.first(lane, &queue.in_flight, step.state);
    if let Some(manual) = first(Lane::Manual)? {
        let result = try_manual(queue, &manual, terms, step)?;
        return conclude(queue, &manual, result, step);
    }
    let delivery = match (first(Lane::Retry)?, first(Lane::Fresh)?) {
        (None, None) => return Ok(TurnResult::Empty),
        (None, Some(fresh)) => fresh,
        (Some(retry), Some(fresh)) if may_overtake(&fresh, &retry, terms, step.now) => fresh,
        (Some(retry), _) if retry.position().due <= step.now => retry,
        (Some(retry), fresh) => {
            let wait = match fresh {
                Some(_) => Wait::Order,
                None => Wait::Retry,
            };
            return Ok(TurnResult::Blocked(wait, Turn::At(retry.position().due)));
        }
    };
    let result = try_scheduled(queue, &delivery, terms, step)?;
    conclude(queue, &delivery, result, step)
}

/// Unless the webhook wants its order kept, a fresh delivery goes before a retry that is not yet
/// due, or that has been due for less time than the fresh one has waited.
fn may_overtake(
    fresh: &QueuedDelivery,
    retry: &QueuedDelivery,
    terms: &Terms,
    now: Timestamp,
) -> bool {
    let retry_due = retry.position().due;
    !terms.webhook.settings.ordered && (retry_due > now || retry_due > fresh.queued_at())
}

/// For a delivery from the fresh or the retry lane.
fn try_scheduled(
    queue: &mut Queue,
    delivery: &QueuedDelivery,
    terms: &Terms,
    step: &mut QueueStep<'_>,
) -> Result<StartResult, StreamError> {
    // Only a handover puts a test or a redelivery in the retry lane. No outcome has settled it since,
    // and its caller has waited long enough.
    if delivery.is_manual() {
        return Ok(Stopped(Obstacle::Refusal(Refusal::OutcomeUnknown)));
    }
    if !terms.webhook.is_active() {
        return Ok(Stopped(Obstacle::Refusal(Refusal::WebhookInactive)));
    }
    let expires_at = delivery.queued_at() + step.shared.bounds.expire_after;
    if step.now >= expires_at {
        return Ok(Stopped(Obstacle::Refusal(Refusal::Expired)));
    }
    Ok(match try_to_start(queue, delivery, terms, step)? {
        Stopped(Obstacle::Wait(wait, Turn::At(time))) => {
            Stopped(Obstacle::wait_until(wait, time.min(expires_at)))
        }
        other => other,
    })
}

/// A caller is waiting, so it hears at once if the limit per minute will leave no room in time.
fn try_manual(
    queue: &mut Queue,
    manual: &QueuedDelivery,
    terms: &Terms,
    step: &mut QueueStep<'_>,
) -> Result<StartResult, StreamError> {
    let give_up_at = manual.queued_at() + MANUAL_PATIENCE;
    let give_up_on = |wait| {
        let limit = match wait {
            Wait::RateLimit => ReachedLimit::PerMinute(terms.limits.per_minute),
            _ => ReachedLimit::InFlight,
        };
        Stopped(Obstacle::Refusal(Refusal::OverLimit(limit)))
    };
    if step.now >= give_up_at {
        return Ok(give_up_on(queue.waits.last()));
    }
    Ok(match try_to_start(queue, manual, terms, step)? {
        Stopped(Obstacle::Wait(Wait::RateLimit, Turn::At(time))) if time >= give_up_at => {
            give_up_on(Wait::RateLimit)
        }
        Stopped(Obstacle::Wait(wait, turn)) => {
            Stopped(Obstacle::Wait(wait, turn.no_later_than(give_up_at)))
        }
        other => other,
    })
}

/// Ends the turn of a delivery that has started, or has met an obstacle.
fn conclude(
    queue: &mut Queue,
    delivery: &QueuedDelivery,
    result: StartResult,
    step: &mut QueueStep<'_>,
) -> Result<TurnResult, StreamError> {
    match result {
        Started => Ok(TurnResult::Progress),
        Stopped(Obstacle::Wait(wait, turn)) => Ok(TurnResult::Blocked(wait, turn)),
        Stopped(Obstacle::Refusal(refusal)) => {
            finish::with_refusal(queue, delivery, refusal, step)?;
            Ok(TurnResult::Progress)
        }
    }
}

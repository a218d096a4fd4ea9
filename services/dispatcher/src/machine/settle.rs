//! Takes in the end of a request, and carries out the verdict on its attempt.

use std::time::Duration;

use hookline_model::{DeliveryId, Timestamp};
use hookline_proto::log::{Attempt, Delivery, LateOutcome, Outcome};
use hookline_registry::Terms;
use hookline_stream::StreamError;

use super::own_event::{self, OwnEvent};
use super::position::Position;
use super::queue::{Lookup, OpenRequest, Purpose, Queue, QueuedDelivery};
use super::request::EndedRequest;
use super::step::QueueStep;
use super::verdict::{Verdict, judge};
use super::{changes, finish};

/// After a request that this process could not start, such as for want of an encryption key.
const PAUSE_AFTER_FALSE_START: Duration = Duration::from_secs(1);
/// Time for the registry to show that a webhook has been disabled.
const PAUSE_TO_DISABLE: Duration = Duration::from_secs(2);

/// An attempt whose delivery is still in the backlog.
struct Attempted {
    delivery: QueuedDelivery,
    payload: Delivery,
    attempt: Attempt,
    purpose: Purpose,
}

/// For a request that this machine started.
pub fn ended_request(
    queue: &mut Queue,
    ended: EndedRequest,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let Some(request) = queue.in_flight.take(ended.sequence) else {
        return Ok(());
    };
    let Some(attempt) = ended.attempt else {
        undo_start(queue, &request, step);
        return Ok(());
    };
    queue.pace.request_ended(step.now);
    if request.is_cancelled {
        record_only(queue, request.delivery.id(), attempt, step);
        return Ok(());
    }
    let attempted = Attempted {
        delivery: request.delivery,
        payload: request.payload,
        attempt,
        purpose: request.purpose,
    };
    judge_and_act(queue, attempted, step)
}

/// For a request that an earlier owner of the partition started.
pub fn late_outcome(
    queue: &mut Queue,
    outcome: LateOutcome,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    queue.webhook.learn_client(&outcome.client_id);
    let held_until = Timestamp::from_micros(outcome.held_until);
    let position = Position::due_at(held_until, outcome.sequence);
    let held = queue.backlog.at(position, step.state)?.filter(|delivery| {
        delivery.is_handed_over() && !queue.in_flight.contains(delivery.sequence())
    });
    match (held, outcome.attempt) {
        (Some(delivery), Some(attempt)) => {
            queue.pace.request_ended(step.now);
            let attempted = Attempted {
                payload: delivery.payload(step.state)?,
                delivery,
                attempt,
                purpose: Purpose::Ordinary,
            };
            judge_and_act(queue, attempted, step)
        }
        // The request never started, so there is nothing more to hold the delivery for.
        (Some(delivery), None) => queue.backlog.move_to(step.now, delivery, step.state),
        // It was not handed over, or the wait for it ran out. It is sent again, and the log shows both.
        (None, Some(attempt)) => {
            let delivery = DeliveryId::from_stored(&outcome.delivery_id)?;
            record_only(queue, delivery, attempt, step);
            Ok(())
        }
        (None, None) => Ok(()),
    }
}

/// For a request that never reached the network.
fn undo_start(queue: &mut Queue, request: &OpenRequest, step: &mut QueueStep<'_>) {
    queue.usage.refund_request(request.started_at);
    queue.waits.pause_until(step.now + PAUSE_AFTER_FALSE_START);
    step.journal.standing_changed(queue.webhook.id());
    if !request.is_cancelled {
        queue.backlog.put_back(&request.delivery, step.state);
    }
}

/// Shows an attempt in the log, and leaves its delivery's status as it is.
fn record_only(queue: &Queue, delivery: DeliveryId, attempt: Attempt, step: &mut QueueStep<'_>) {
    let change = changes::attempt_only(delivery, attempt, step.now);
    step.journal.record(queue.webhook.id(), change);
}

fn judge_and_act(
    queue: &mut Queue,
    attempted: Attempted,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let Attempted {
        delivery, attempt, ..
    } = &attempted;
    let terms = terms_if_failed(queue, attempt, step);
    let bounds = &step.shared.bounds;
    let verdict = judge(delivery, attempt, terms.as_ref(), bounds, step.now);

    if verdict != Verdict::Resend {
        queue
            .health
            .learn_from(attempt, attempted.purpose, step.now);
        queue.in_flight.adjust_allowance(attempt);
    }
    if matches!(verdict, Verdict::RetryAt(_) | Verdict::Undeliverable)
        && let Some(terms) = &terms
    {
        consider_disabling(queue, &attempted, terms, step)?;
    }
    match verdict {
        Verdict::Succeeded => succeed(queue, attempted, step),
        Verdict::Resend => resend(queue, attempted, step),
        Verdict::RetryAt(due) => retry(queue, attempted, due, step),
        Verdict::Undeliverable => give_up(queue, attempted, step),
        Verdict::ManualAttemptFailed => fail_manual(queue, attempted, step),
    }
}

/// Most attempts succeed, and are spared the look at the registry.
fn terms_if_failed(queue: &mut Queue, attempt: &Attempt, step: &QueueStep<'_>) -> Option<Terms> {
    if attempt.outcome() == Outcome::Success {
        return None;
    }
    match queue.webhook.look_up(step.shared) {
        Lookup::Found(terms) => Some(terms),
        Lookup::Deleted | Lookup::NotYet => None,
    }
}

fn consider_disabling(
    queue: &mut Queue,
    attempted: &Attempted,
    terms: &Terms,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let attempt = &attempted.attempt;
    let Some(reason) = queue.health.consider_disabling(attempt, terms, step.now) else {
        return Ok(());
    };
    queue.waits.pause_until(step.now + PAUSE_TO_DISABLE);
    let event = OwnEvent::WebhookDisabled {
        reason,
        webhook_updated_at: terms.webhook.updated_at(),
    };
    own_event::publish(event, &queue.webhook, &attempted.payload, step)
}

fn succeed(
    queue: &mut Queue,
    attempted: Attempted,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let id = attempted.delivery.id();
    // A redelivery that succeeds cancels the retries of the same delivery.
    if attempted.delivery.is_manual()
        && let Some(scheduled) = queue.backlog.find_scheduled(id, step.state)?
    {
        finish::by_cancelling(queue, &scheduled, step)?;
    }
    let change = changes::succeeded(id, attempted.attempt, step.now);
    finish::after_attempt(queue, &attempted.delivery, &attempted.payload, change, step)
}

fn resend(
    queue: &mut Queue,
    attempted: Attempted,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let mut delivery = attempted.delivery;
    record_only(queue, delivery.id(), attempted.attempt, step);
    delivery.prepare_resend();
    // One that was held for a late outcome is not due yet. Any other keeps its place in its lane.
    if delivery.position().due > step.now {
        return queue.backlog.move_to(step.now, delivery, step.state);
    }
    queue.backlog.put_back(&delivery, step.state);
    Ok(())
}

fn retry(
    queue: &mut Queue,
    attempted: Attempted,
    due: Timestamp,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let mut delivery = attempted.delivery;
    let change = changes::retrying(delivery.id(), attempted.attempt, due, step.now);
    step.journal.record(queue.webhook.id(), change);
    delivery.count_failure(step.now);
    queue.backlog.move_to(due, delivery, step.state)
}

fn give_up(
    queue: &mut Queue,
    attempted: Attempted,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let id = attempted.delivery.id();
    let event = OwnEvent::DeliveryUndeliverable {
        delivery: id,
        attempts: attempted.delivery.attempt_number(&attempted.payload),
        error: &attempted.attempt.error,
    };
    own_event::publish(event, &queue.webhook, &attempted.payload, step)?;
    let change = changes::undeliverable(id, attempted.attempt, step.now);
    finish::after_attempt(queue, &attempted.delivery, &attempted.payload, change, step)
}

/// If the same delivery is still on its retry schedule, it stays there.
fn fail_manual(
    queue: &mut Queue,
    attempted: Attempted,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let id = attempted.delivery.id();
    let change = match queue.backlog.find_scheduled(id, step.state)? {
        Some(_) => changes::attempt_only(id, attempted.attempt, step.now),
        None => changes::undeliverable(id, attempted.attempt, step.now),
    };
    finish::after_attempt(queue, &attempted.delivery, &attempted.payload, change, step)
}

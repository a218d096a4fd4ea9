//! Starts a delivery's request, if nothing is in its way.

use std::time::Duration;

use hookline_model::{Refusal, Timestamp, UsedUpQuota};
use hookline_proto::v1::Wait;
use hookline_registry::Terms;
use hookline_stream::StreamError;
use hookline_stream::runtime::{LEASE, Takeover};

use super::gates::{self, Obstacle};
use super::own_event::{self, OwnEvent};
use super::queue::{OpenRequest, Queue, QueuedDelivery};
use super::request::{Action, Request, unpack};
use super::step::QueueStep;

/// The time that a late outcome has to reach a new owner, after its request's timeout.
const FORWARDING: Duration = Duration::from_secs(10);

pub enum StartResult {
    Started,
    Stopped(Obstacle),
}

pub fn try_to_start(
    queue: &mut Queue,
    delivery: &QueuedDelivery,
    terms: &Terms,
    step: &mut QueueStep<'_>,
) -> Result<StartResult, StreamError> {
    let now = step.now;
    queue.waits.set_first_in_line(delivery);
    if let Some(quota) = queue.usage.used_up_quota(&terms.limits, now) {
        announce_once(queue, quota, delivery, step)?;
        return Ok(StartResult::Stopped(gates::over_quota(
            quota, delivery, terms,
        )));
    }
    queue.pace.forget_old_requests(now);
    if let Some(obstacle) = gates::first_closed(queue, delivery, terms, &step.shared.slots, now) {
        return Ok(StartResult::Stopped(obstacle));
    }

    // The payload may be on disk, so it is read only once the gates are open.
    let payload = delivery.payload(step.state)?;
    let (event, envelope) = unpack(&payload)?;
    if !terms.client.may_see(&event) {
        return Ok(StartResult::Stopped(Obstacle::Refusal(
            Refusal::GrantWithdrawn,
        )));
    }
    // The permit comes last, since it cannot be given back.
    let per_minute = terms.limits.per_minute;
    if let Err(until) = queue.pace.take_permit(now, per_minute, taken_over_at(step)) {
        return Ok(StartResult::Stopped(Obstacle::wait_until(
            Wait::RateLimit,
            until,
        )));
    }
    queue.usage.count_request();

    let held_until = now + LEASE + terms.timeout() + FORWARDING;
    let request = Request {
        delivery: delivery.id(),
        terms: terms.clone(),
        event,
        envelope,
        number: delivery.attempt_number(&payload),
        trigger: delivery.trigger(),
        failed_at: delivery.last_failed_at(),
        due_since: delivery.due_at(),
        waited_for: queue.waits.what_delayed(delivery),
        is_resend: delivery.is_resend(),
        sequence: delivery.sequence(),
        held_until,
        _slot: step.shared.slots.take(payload.envelope.len()),
    };
    step.actions.push(Action::Send(Box::new(request)));
    queue.in_flight.add(OpenRequest {
        delivery: delivery.clone(),
        payload,
        purpose: queue.health.purpose_of_next_request(),
        started_at: now,
        held_until,
        is_cancelled: false,
    });
    Ok(StartResult::Started)
}

fn announce_once(
    queue: &mut Queue,
    quota: UsedUpQuota,
    delivery: &QueuedDelivery,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    if queue.usage.has_announced(quota) {
        return Ok(());
    }
    queue.usage.mark_announced(quota);
    let payload = delivery.payload(step.state)?;
    let event = OwnEvent::QuotaExhausted(quota);
    own_event::publish(event, &queue.webhook, &payload, step)
}

fn taken_over_at(step: &QueueStep<'_>) -> Option<Timestamp> {
    match step.takeover {
        Takeover::First => None,
        Takeover::After(time) => Some(time),
    }
}

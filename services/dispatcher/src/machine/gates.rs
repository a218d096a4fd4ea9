//! What can hold a request back. The quotas, the limits and the process's slots hold for every request.
//! A test or a redelivery is spared only what follows from the endpoint's health or from order.
//!
//! The gates are tried from the longest wait to the shortest, so that the reason given is the one that
//! matters: the quotas first, and then the others.

use std::time::Duration;

use hookline_dialect::OverQuota;
use hookline_model::{QuotaPeriod, ReachedLimit, Refusal, Timestamp, UsedUpQuota};
use hookline_proto::v1::Wait;
use hookline_registry::Terms;

use super::agenda::Turn;
use super::queue::{EndpointState, Queue, QueuedDelivery};
use super::slots::{SlotClaim, Slots};

/// How long a test or a redelivery may wait at the gates.
pub const MANUAL_PATIENCE: Duration = Duration::from_secs(10);
/// How often a queue looks again by itself, when only an outside change can let it go on.
pub const LOOK_AGAIN: Duration = Duration::from_secs(60);

/// Why a delivery does not start now.
pub enum Obstacle {
    /// It stays in the queue, which asks for this next turn.
    Wait(Wait, Turn),
    /// It is never going to start.
    Refusal(Refusal),
}

impl Obstacle {
    pub fn wait_until(wait: Wait, time: Timestamp) -> Self {
        Self::Wait(wait, Turn::At(time))
    }
}

/// Over quota, a delivery waits for the reset or is rejected, as its dialect says. A test or a
/// redelivery is also rejected if its caller would not wait that long.
pub fn over_quota(quota: UsedUpQuota, delivery: &QueuedDelivery, terms: &Terms) -> Obstacle {
    let resets_too_late =
        delivery.is_manual() && quota.resets_at >= delivery.queued_at() + MANUAL_PATIENCE;
    if terms.dialect.over_quota == OverQuota::Reject || resets_too_late {
        return Obstacle::Refusal(Refusal::OverLimit(ReachedLimit::Quota(quota)));
    }
    let wait = match quota.period {
        QuotaPeriod::Day => Wait::DailyQuota,
        QuotaPeriod::Month => Wait::MonthlyQuota,
    };
    Obstacle::wait_until(wait, quota.resets_at)
}

/// The first gate after the quotas that is closed, if one is. It takes no permit and no slot.
pub fn first_closed(
    queue: &Queue,
    delivery: &QueuedDelivery,
    terms: &Terms,
    slots: &Slots,
    now: Timestamp,
) -> Option<Obstacle> {
    // A test or a redelivery is how an owner finds out whether the endpoint is back.
    if !delivery.is_manual()
        && let Some((wait, until)) = queue.health.hold(now)
    {
        return Some(Obstacle::wait_until(wait, until));
    }
    let in_flight = queue.in_flight.count();
    let (most_in_flight, wait) = most_in_flight(queue, delivery, terms);
    if in_flight >= most_in_flight {
        // The end of a request gives the queue its turn sooner.
        return Some(Obstacle::wait_until(wait, now + LOOK_AGAIN));
    }
    let per_minute = terms.limits.per_minute;
    if let Some(until) = queue.pace.blocked_until(now, per_minute, in_flight) {
        return Some(Obstacle::wait_until(Wait::RateLimit, until));
    }
    let paused_until = queue.waits.paused_until();
    if now < paused_until {
        return Some(Obstacle::wait_until(Wait::Dispatcher, paused_until));
    }
    let claim = slot_claim(queue, delivery);
    if !slots.has_room(claim) {
        let turn = Turn::OnFreeSlot {
            claim,
            at_the_latest: now + LOOK_AGAIN,
        };
        return Some(Obstacle::Wait(Wait::Dispatcher, turn));
    }
    None
}

/// How many requests the webhook may have in flight, and what a further one would be waiting for.
fn most_in_flight(queue: &Queue, delivery: &QueuedDelivery, terms: &Terms) -> (u32, Wait) {
    let concurrency = terms.limits.concurrency;
    if delivery.is_manual() {
        (concurrency, Wait::Concurrency)
    } else if queue.health.is_probing() {
        (1, Wait::Probe)
    } else if terms.webhook.settings.ordered {
        (1, Wait::Order)
    } else {
        let earned = queue.in_flight.allowance();
        (earned.min(concurrency), Wait::Concurrency)
    }
}

fn slot_claim(queue: &Queue, delivery: &QueuedDelivery) -> SlotClaim {
    let is_silent = queue.health.state() == EndpointState::Silent;
    if queue.in_flight.is_empty() && (delivery.is_manual() || !is_silent) {
        SlotClaim::FirstRequest
    } else if !is_silent && queue.in_flight.has_earned_more() {
        SlotClaim::Answering
    } else {
        SlotClaim::Unproven
    }
}

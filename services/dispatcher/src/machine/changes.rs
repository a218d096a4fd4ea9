//! The changes that the dispatcher reports to the ledger, one for each step in a delivery's life.

use hookline_model::{DeliveryId, Refusal, Timestamp};
use hookline_proto::log::{Attempt, Change, Delivery};
use hookline_proto::v1::Trigger;
use hookline_proto::v1::webhook_delivery::Status;

use super::queue::QueuedDelivery;

/// It leaves the delivery's status as it is.
fn blank(delivery: DeliveryId, now: Timestamp) -> Change {
    Change {
        delivery_id: delivery.to_bytes(),
        time: now.micros(),
        ..Change::default()
    }
}

pub fn queued(delivery: DeliveryId, payload: &Delivery, now: Timestamp) -> Change {
    Change {
        queued: payload.envelope.clone(),
        status: Status::Pending.into(),
        ..blank(delivery, now)
    }
}

/// It carries the event too, so that the delivery can be replayed.
pub fn refused_on_arrival(
    delivery: DeliveryId,
    payload: &Delivery,
    refusal: &Refusal,
    now: Timestamp,
) -> Change {
    Change {
        status: refusal.status().into(),
        error: refusal.to_stored(),
        ..queued(delivery, payload, now)
    }
}

pub fn refused(delivery: &QueuedDelivery, refusal: &Refusal, now: Timestamp) -> Change {
    let mut change = blank(delivery.id(), now);
    if delivery.is_manual() {
        // For the caller, who is waiting.
        change.refusal = refusal.to_stored();
    }
    // A redelivery that is refused leaves its delivery as it was.
    if delivery.trigger() != Trigger::Redelivery {
        change.set_status(refusal.status());
        change.error = refusal.to_stored();
    }
    change
}

/// An attempt that is shown in the log, but leaves the delivery's status as it is.
pub fn attempt_only(delivery: DeliveryId, attempt: Attempt, now: Timestamp) -> Change {
    Change {
        attempt: Some(attempt),
        ..blank(delivery, now)
    }
}

pub fn succeeded(delivery: DeliveryId, attempt: Attempt, now: Timestamp) -> Change {
    Change {
        status: Status::Succeeded.into(),
        ..attempt_only(delivery, attempt, now)
    }
}

pub fn undeliverable(delivery: DeliveryId, attempt: Attempt, now: Timestamp) -> Change {
    Change {
        status: Status::Undeliverable.into(),
        error: attempt.error.clone(),
        ..attempt_only(delivery, attempt, now)
    }
}

pub fn retrying(delivery: DeliveryId, attempt: Attempt, due: Timestamp, now: Timestamp) -> Change {
    Change {
        status: Status::Retrying.into(),
        error: attempt.error.clone(),
        next_attempt_at: due.micros(),
        ..attempt_only(delivery, attempt, now)
    }
}

//! How a delivery enters its queue: once, and only while the backlog has room.

use hookline_model::{DeliveryId, Refusal};
use hookline_proto::log::Delivery;
use hookline_proto::v1::Trigger;
use hookline_stream::{Record, StreamError};

use super::changes;
use super::gates::MANUAL_PATIENCE;
use super::observation::Milestone;
use super::queue::{Queue, QueuedDelivery, is_manual};
use super::step::QueueStep;

pub fn take_in(
    queue: &mut Queue,
    payload: Delivery,
    record: &Record,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let id = DeliveryId::from_stored(&payload.id)?;
    let trigger = payload.trigger();
    queue.webhook.learn_client(&payload.client_id);
    queue.webhook.need_registry_up_to(payload.registry_offset);

    let milestone = if is_manual(trigger) {
        // One that has lain in the log through an outage has nobody waiting for it any more. It is
        // dated back, so that its patience has run out when its turn comes.
        let queued_at = step.now.min(record.timestamp + MANUAL_PATIENCE);
        let delivery = QueuedDelivery::new(id, trigger, record.offset, queued_at);
        enqueue(queue, &delivery, &payload, step)
    } else if is_duplicate(queue, id, trigger, step)? {
        Milestone::DroppedAsDuplicate
    } else if let Some(limit) = queue.backlog.reached_limit(&step.shared.bounds) {
        reject(queue, id, &payload, Refusal::OverLimit(limit), step)
    } else {
        let delivery = QueuedDelivery::new(id, trigger, record.offset, step.now);
        enqueue(queue, &delivery, &payload, step)
    };
    step.journal
        .observe(queue.webhook.id(), id, &payload, milestone);
    Ok(())
}

/// A replay is meant to send a finished delivery again, so only one that is still queued stops it.
fn is_duplicate(
    queue: &Queue,
    id: DeliveryId,
    trigger: Trigger,
    step: &QueueStep<'_>,
) -> Result<bool, StreamError> {
    if trigger == Trigger::Event && step.recently_finished.contains(id) {
        return Ok(true);
    }
    Ok(queue.backlog.find_scheduled(id, step.state)?.is_some())
}

fn enqueue(
    queue: &mut Queue,
    delivery: &QueuedDelivery,
    payload: &Delivery,
    step: &mut QueueStep<'_>,
) -> Milestone {
    let webhook = queue.webhook.id();
    if delivery.trigger() == Trigger::Redelivery {
        // Until its attempt is made, the log goes on showing how the delivery ended.
        step.journal.standing_changed(webhook);
    } else {
        let change = changes::queued(delivery.id(), payload, step.now);
        step.journal.record(webhook, change);
    }
    queue.backlog.add(delivery, payload, step.state);
    queue.waits.delivery_is_due(step.now);
    Milestone::Queued
}

fn reject(
    queue: &Queue,
    id: DeliveryId,
    payload: &Delivery,
    refusal: Refusal,
    step: &mut QueueStep<'_>,
) -> Milestone {
    step.recently_finished.insert(id);
    let change = changes::refused_on_arrival(id, payload, &refusal, step.now);
    step.journal.record(queue.webhook.id(), change);
    Milestone::Finished {
        status: refusal.status(),
        refusal: Some(refusal),
    }
}

//! How a delivery leaves its queue for good: after its last attempt, or with a refusal.

use hookline_model::Refusal;
use hookline_proto::log::{Change, Delivery};
use hookline_stream::StreamError;

use super::changes;
use super::observation::Milestone;
use super::queue::{Queue, QueuedDelivery};
use super::step::QueueStep;

/// `change` holds the attempt, and the status in which that leaves the delivery.
pub fn after_attempt(
    queue: &mut Queue,
    delivery: &QueuedDelivery,
    payload: &Delivery,
    change: Change,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    finish(queue, delivery, payload, change, None, step)
}

pub fn with_refusal(
    queue: &mut Queue,
    delivery: &QueuedDelivery,
    refusal: Refusal,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let payload = delivery.payload(step.state)?;
    let change = changes::refused(delivery, &refusal, step.now);
    finish(queue, delivery, &payload, change, Some(refusal), step)
}

/// For a delivery whose redelivery has succeeded. The redelivery's own change tells the ledger.
pub fn by_cancelling(
    queue: &mut Queue,
    delivery: &QueuedDelivery,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    queue.in_flight.cancel(delivery.sequence());
    step.recently_finished.insert(delivery.id());
    let payload = delivery.payload(step.state)?;
    queue.backlog.remove(delivery, &payload, step.state)
}

fn finish(
    queue: &mut Queue,
    delivery: &QueuedDelivery,
    payload: &Delivery,
    mut change: Change,
    refusal: Option<Refusal>,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    queue.backlog.remove(delivery, payload, step.state)?;
    if !delivery.is_manual() {
        step.recently_finished.insert(delivery.id());
    }
    // After a restore, the registry cannot name the client of a webhook that has been deleted.
    queue.webhook.learn_client(&payload.client_id);

    let webhook = queue.webhook.id();
    let milestone = Milestone::Finished {
        status: change.status(),
        refusal,
    };
    step.journal
        .observe(webhook, delivery.id(), payload, milestone);
    change.receipt = payload.receipt;
    step.journal.record(webhook, change);
    Ok(())
}

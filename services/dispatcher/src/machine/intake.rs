//! How a delivery enters its queue: once, and only while the backlog has room.

use hookline_model::DeliveryId;
use hookline_proto::log::{Change, Delivery, Ticket};
use hookline_proto::v1::Trigger;
use hookline_proto::v1::webhook_delivery::Status;
use hookline_stream::{Record, StreamError};

use super::backlog::{Place, Waiting, is_manual};
use super::queue::{Queue, change};
use super::serve::MANUAL_PATIENCE;
use super::{Bounds, News, Partition, Step};

impl Queue {
    pub(super) fn take_in(
        &mut self,
        delivery: Delivery,
        record: &Record,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<(), StreamError> {
        let (id, trigger) = (DeliveryId::from_stored(&delivery.id)?, delivery.trigger());
        self.learn_client(&delivery.client_id);
        self.standing.registry_offset = self.standing.registry_offset.max(delivery.registry_offset);
        let is_duplicate = trigger == Trigger::Event && partition.finished.contains(id)
            || !is_manual(trigger) && self.backlog.find(id, step.state)?.is_some();
        if is_duplicate {
            partition.note(self.webhook, id, &delivery, News::Duplicate);
            return Ok(());
        }

        let queued = |status, error| Change {
            queued: delivery.envelope.clone(),
            ..change(id, step.now, status, error)
        };
        if let Some(reason) = self
            .why_full(&partition.shared.bounds)
            .filter(|_| !is_manual(trigger))
        {
            partition.finished.insert(id);
            partition.note(
                self.webhook,
                id,
                &delivery,
                News::Ended(Status::Rejected, Some(reason.clone())),
            );
            partition
                .journal
                .record(self.webhook, queued(Status::Rejected, reason));
            return Ok(());
        }
        match trigger {
            // Until its attempt is made, the log goes on showing how the delivery ended.
            Trigger::Redelivery => partition.journal.touch(self.webhook),
            _ => partition
                .journal
                .record(self.webhook, queued(Status::Pending, String::new())),
        }
        // A test that has lain in the log through an outage has nobody waiting for it any more.
        let queued_at = if is_manual(trigger) {
            step.now.min(record.timestamp + MANUAL_PATIENCE)
        } else {
            step.now
        };
        let ticket = Ticket {
            delivery_id: id.to_bytes(),
            queued_at: queued_at.micros(),
            trigger: delivery.trigger,
            ..Ticket::default()
        };
        self.backlog.add(
            &Waiting {
                id,
                place: Place::arriving(trigger, record.offset),
                ticket,
            },
            &delivery,
            step.state,
        );
        partition.note(self.webhook, id, &delivery, News::Queued);
        self.due_since.get_or_insert(step.now);
        self.standing.waiting += 1;
        self.standing.waiting_bytes += delivery.envelope.len() as u64;
        Ok(())
    }

    fn why_full(&self, bounds: &Bounds) -> Option<String> {
        let limit = if self.standing.waiting >= bounds.backlog_deliveries {
            format!("{} deliveries", bounds.backlog_deliveries)
        } else if self.standing.waiting_bytes >= bounds.backlog_bytes {
            format!("{} MiB", bounds.backlog_bytes >> 20)
        } else {
            return None;
        };
        Some(format!(
            "RESOURCE_EXHAUSTED: the webhook's backlog is at its limit of {limit}; replay this once it has drained"
        ))
    }
}

//! What is held in memory for one active webhook.
//!
//! A [`Queue`] is only the sum of its parts. Each part is a type with private fields, which states
//! what always holds of them and changes only through its own methods. The protobuf [`Standing`] is
//! how the parts are saved and reported.

mod backlog;
mod delivery;
mod health;
mod in_flight;
mod pace;
mod stored_time;
mod usage;
mod waits;
mod webhook;

use std::time::Duration;

use hookline_model::{Timestamp, WebhookId};
use hookline_proto::log::Standing;
use hookline_proto::v1::Wait;
use hookline_stream::{State, StreamError};

use self::backlog::Backlog;
pub use self::delivery::{QueuedDelivery, is_manual};
use self::health::EndpointHealth;
pub use self::health::{EndpointState, Purpose, is_gone, retry_after};
use self::in_flight::InFlight;
pub use self::in_flight::OpenRequest;
use self::pace::Pace;
use self::usage::Usage;
use self::waits::Waits;
pub use self::webhook::{Lookup, QueueWebhook};

/// One rule spans the parts: the delivery of each request in flight is still in the backlog, unless
/// that request has been cancelled.
pub struct Queue {
    pub webhook: QueueWebhook,
    pub backlog: Backlog,
    pub in_flight: InFlight,
    pub pace: Pace,
    pub usage: Usage,
    pub health: EndpointHealth,
    pub waits: Waits,
}

/// How a queue stands, for metrics and spans.
pub struct QueueStatus {
    pub endpoint: EndpointState,
    pub in_flight: u32,
    /// The deliveries that are not in flight.
    pub waiting: u32,
    /// What holds the first of them back.
    pub reason: Wait,
    /// How long that one has been due.
    pub overdue: Duration,
}

impl Queue {
    /// A webhook that has never had a delivery starts from the default standing.
    pub fn restore(webhook: WebhookId, standing: &Standing) -> Self {
        Self {
            webhook: QueueWebhook::restore(webhook, standing),
            backlog: Backlog::restore(webhook, standing),
            in_flight: InFlight::default(),
            pace: Pace::default(),
            usage: Usage::restore(standing),
            health: EndpointHealth::restore(standing),
            waits: Waits::restore(standing),
        }
    }

    /// What outlives the process. It is stored with each commit whose journal mentions the webhook.
    pub fn standing(&self) -> Standing {
        let mut standing = Standing::default();
        self.webhook.save(&mut standing);
        self.backlog.save(&mut standing);
        self.usage.save(&mut standing);
        self.health.save(&mut standing);
        self.waits.save(&mut standing);
        standing
    }

    pub fn status(&self, now: Timestamp) -> QueueStatus {
        let in_flight = self.in_flight.count();
        let mut status = QueueStatus {
            endpoint: self.health.state(),
            in_flight,
            waiting: self.backlog.count().saturating_sub(in_flight),
            reason: Wait::Unspecified,
            overdue: Duration::ZERO,
        };
        if status.waiting > 0 {
            status.reason = self.waits.reason_to_show(now);
            status.overdue = self.waits.overdue(now);
        }
        status
    }

    /// Marks each open request, so that the next owner holds its delivery until its outcome arrives.
    pub fn hand_over(&mut self, state: &mut State) -> Result<(), StreamError> {
        for request in self.in_flight.take_all() {
            if request.is_cancelled {
                continue;
            }
            let mut delivery = request.delivery;
            delivery.hand_over();
            self.backlog.move_to(request.held_until, delivery, state)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use hookline_proto::v1::Health;

    use super::*;

    #[test]
    fn a_standing_is_saved_as_it_was_restored() {
        let every_field_set = Standing {
            day: 1,
            used_in_day: 2,
            month: 3,
            used_in_month: 4,
            waiting: 5,
            waiting_bytes: 6,
            waiting_for: Wait::Probe.into(),
            health: Health::Probing.into(),
            unanswered: 9,
            failing_since: 10,
            held_until: 11,
            exhausted_until: 12,
            webhook_updated_at: 13,
            registry_offset: 14,
        };
        for standing in [every_field_set, Standing::default()] {
            let queue = Queue::restore(WebhookId::from_u128(1), &standing);
            assert_eq!(queue.standing(), standing);
        }
    }
}

//! What a queue is waiting for, and what it waited for last.

use std::time::Duration;

use hookline_model::Timestamp;
use hookline_proto::log::Standing;
use hookline_proto::v1::Wait;

use super::delivery::QueuedDelivery;

/// For this long, a queue that has just been let through still shows what held it back. Otherwise a
/// queue that is paced would seem, for an instant after each request, to wait for nothing.
const BETWEEN_TURNS: Duration = Duration::from_secs(1);

/// - `current` is what the latest turn ended on. It is the only field that is saved.
/// - `last` is the latest wait that lasted until a turn began, and `last_ended_at` is that moment.
pub struct Waits {
    current: Wait,
    last: Wait,
    last_ended_at: Timestamp,
    /// Since when the first delivery has been due, as of the latest turn.
    due_since: Option<Timestamp>,
    /// Nothing starts before then, for a reason of Hookline's own and not the endpoint's.
    paused_until: Timestamp,
}

impl Waits {
    pub(super) fn restore(standing: &Standing) -> Self {
        Self {
            current: standing.waiting_for(),
            last: Wait::Unspecified,
            last_ended_at: Timestamp::EPOCH,
            due_since: None,
            paused_until: Timestamp::EPOCH,
        }
    }

    pub(super) fn save(&self, standing: &mut Standing) {
        standing.set_waiting_for(self.current);
    }

    pub fn begin_turn(&mut self, now: Timestamp) {
        if self.current != Wait::Unspecified {
            self.last = self.current;
            self.last_ended_at = now;
        }
    }

    /// Ends a turn that found a delivery or was held back. `Unspecified` means that it was not held.
    pub fn end_turn(&mut self, wait: Wait, now: Timestamp) {
        self.current = wait;
        if wait == Wait::Retry {
            self.due_since = None;
        } else {
            self.delivery_is_due(now);
        }
    }

    /// Ends a turn that found nothing to send.
    pub fn end_empty_turn(&mut self) {
        self.current = Wait::Unspecified;
        self.due_since = None;
    }

    /// Some delivery is due from now, if none was before.
    pub fn delivery_is_due(&mut self, now: Timestamp) {
        self.due_since.get_or_insert(now);
    }

    pub fn set_first_in_line(&mut self, delivery: &QueuedDelivery) {
        self.due_since = Some(delivery.due_at());
    }

    pub fn pause_until(&mut self, time: Timestamp) {
        self.paused_until = time;
    }

    pub fn paused_until(&self) -> Timestamp {
        self.paused_until
    }

    pub fn last(&self) -> Wait {
        self.last
    }

    /// What a delivery that starts now has been waiting for.
    pub fn what_delayed(&self, delivery: &QueuedDelivery) -> Wait {
        if self.last_ended_at > delivery.due_at() && self.last != Wait::Retry {
            self.last
        } else if delivery.attempts() > 0 {
            Wait::Retry
        } else {
            Wait::Unspecified
        }
    }

    /// For a queue with deliveries that are not in flight. If nothing else holds them back, they
    /// are waiting for the dispatcher itself.
    pub(super) fn reason_to_show(&self, now: Timestamp) -> Wait {
        let was_just_let_through = now.since(self.last_ended_at) < BETWEEN_TURNS;
        if self.current != Wait::Unspecified {
            self.current
        } else if was_just_let_through && self.last != Wait::Retry {
            self.last
        } else {
            Wait::Dispatcher
        }
    }

    pub(super) fn overdue(&self, now: Timestamp) -> Duration {
        self.due_since.map_or(Duration::ZERO, |due| now.since(due))
    }
}

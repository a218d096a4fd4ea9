//! What the machine shows of itself to whoever watches it. No decision depends on anything here.

use std::time::Duration;

use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::log::{Change, Delivery, Standing};
use hookline_proto::v1::Wait;
use hookline_proto::v1::webhook_delivery::Status;

use super::queue::Queue;
use super::{Dispatcher, Partition};

/// For this long, a queue that has just been let through still counts as held by the same thing.
const BETWEEN_TURNS: Duration = Duration::from_secs(1);

/// A delivery has entered its queue, or is done with.
pub struct Note {
    pub webhook: WebhookId,
    pub delivery: DeliveryId,
    /// Still encoded.
    pub envelope: Bytes,
    pub news: News,
}

pub enum News {
    Queued,
    Duplicate,
    /// With the reason, if it was not an attempt that ended it.
    Ended(Status, Option<String>),
}

impl News {
    pub(super) fn ended(change: &Change) -> Self {
        Self::Ended(
            change.status(),
            change.attempt.is_none().then(|| change.error.clone()),
        )
    }
}

impl Partition {
    pub(super) fn note(
        &mut self,
        webhook: WebhookId,
        delivery: DeliveryId,
        payload: &Delivery,
        news: News,
    ) {
        self.notes.push(Note {
            webhook,
            delivery,
            envelope: payload.envelope.clone(),
            news,
        });
    }
}

/// How one webhook's queue stands.
pub struct Outlook<'a> {
    pub standing: &'a Standing,
    pub in_flight: u32,
    /// The deliveries that are not in flight, and what holds the first of them back.
    pub waiting: u32,
    pub reason: Wait,
    /// How long that one has been due.
    pub overdue: Duration,
}

impl Queue {
    fn outlook(&self, now: Timestamp) -> Outlook<'_> {
        let in_flight = self.in_flight.len() as u32;
        let waiting = self.standing.waiting.saturating_sub(in_flight);
        let reason = match (self.standing.waiting_for(), self.last_wait) {
            _ if waiting == 0 => Wait::Unspecified,
            (Wait::Unspecified, (last, until))
                if now.since(until) < BETWEEN_TURNS && last != Wait::Retry =>
            {
                last
            }
            (Wait::Unspecified, _) => Wait::Dispatcher,
            (wait, _) => wait,
        };
        let overdue = self
            .due_since
            .filter(|_| waiting > 0)
            .map_or(Duration::ZERO, |due| now.since(due));
        Outlook {
            standing: &self.standing,
            in_flight,
            waiting,
            reason,
            overdue,
        }
    }
}

impl Dispatcher {
    pub fn take_notes(&mut self) -> Vec<Note> {
        self.partition.notes.take()
    }

    pub fn outlook(&self, webhook: WebhookId, now: Timestamp) -> Option<Outlook<'_>> {
        self.queues.get(&webhook).map(|queue| queue.outlook(now))
    }

    /// Takes a step for each active webhook, and reads no state.
    pub fn outlooks(&self, now: Timestamp) -> impl Iterator<Item = Outlook<'_>> {
        self.queues.values().map(move |queue| queue.outlook(now))
    }
}

//! What is held in memory for one active webhook.

use std::collections::BTreeMap;

use hookline_model::{ClientId, DeliveryId, Timestamp, WebhookId};
use hookline_proto::log::{Change, Delivery, Standing};
use hookline_proto::v1::Wait;
use hookline_proto::v1::webhook_delivery::Status;
use hookline_registry::Terms;
use hookline_stream::{Offset, State, StreamError};

use super::backlog::{Backlog, Waiting};
use super::pace::Pace;
use super::{News, Partition, Shared, Step};

/// The requests that a webhook may have in flight before it has shown that it answers.
pub const FIRST_SLOTS: u32 = 2;

pub struct Queue {
    pub webhook: WebhookId,
    /// Learnt from a delivery or from the registry. It is empty until then.
    pub client: ClientId,
    /// Stored with each commit for which the journal mentions the webhook.
    pub standing: Standing,
    pub backlog: Backlog,
    pub pace: Pace,
    /// By sequence. Each is still in the backlog, unless it has been cancelled.
    /// Boxed, because a map that has been emptied keeps room for eleven.
    pub in_flight: BTreeMap<Offset, Box<Flight>>,
    /// Grows by one with each answer, and is halved by each silence.
    pub earned_slots: u32,
    /// What last held the queue back, and the latest time at which it did.
    pub last_wait: (Wait, Timestamp),
    /// Since when its first delivery has been due, as of its last turn.
    pub due_since: Option<Timestamp>,
    /// Nothing starts before then, for reasons of our own.
    pub resume_at: Timestamp,
    /// Why the webhook is to be disabled on its next turn.
    pub to_disable: Option<String>,
}

/// A request in flight.
pub struct Flight {
    pub waiting: Waiting,
    pub started_at: Timestamp,
    /// By then it has ended and its outcome has reached any new owner.
    pub held_until: Timestamp,
    pub is_probe: bool,
    /// A redelivery has succeeded meanwhile, so there is nothing left to decide.
    pub is_cancelled: bool,
    pub payload: Delivery,
}

/// What the registry says of a queue's webhook.
pub enum Lookup {
    Found(Terms),
    Deleted,
    /// This process's registry is behind, or its settings lack the webhook's dialect.
    NotYet,
}

impl Queue {
    pub fn new(webhook: WebhookId, standing: Standing) -> Self {
        Self {
            webhook,
            client: ClientId::default(),
            backlog: Backlog::new(webhook, standing.waiting == 0),
            standing,
            pace: Pace::default(),
            in_flight: BTreeMap::new(),
            earned_slots: FIRST_SLOTS,
            last_wait: (Wait::Unspecified, Timestamp::EPOCH),
            due_since: None,
            resume_at: Timestamp::EPOCH,
            to_disable: None,
        }
    }

    pub fn learn_client(&mut self, client: &str) {
        if self.client.as_str().is_empty() {
            self.client = client.into();
        }
    }

    pub fn look_up(&mut self, shared: &Shared) -> Lookup {
        let registry = shared.registry.read();
        match registry.webhook(self.webhook) {
            _ if registry.next_offset() < self.standing.registry_offset => Lookup::NotYet,
            None => Lookup::Deleted,
            Some((webhook, client)) => {
                self.learn_client(client.id.as_str());
                shared
                    .policy
                    .terms(webhook, client)
                    .map_or(Lookup::NotYet, Lookup::Found)
            }
        }
    }

    /// Takes a delivery out of the backlog for good, and records `change` as its end.
    pub fn finish(
        &mut self,
        waiting: &Waiting,
        payload: &Delivery,
        change: Change,
        partition: &mut Partition,
        step: &mut Step<'_>,
    ) -> Result<(), StreamError> {
        self.remove(waiting, payload, step.state)?;
        if !waiting.is_manual() {
            partition.finished.insert(waiting.id);
        }
        self.learn_client(&payload.client_id);
        partition.note(self.webhook, waiting.id, payload, News::ended(&change));
        partition.journal.record(
            self.webhook,
            Change {
                receipt: payload.receipt,
                ..change
            },
        );
        Ok(())
    }

    pub fn remove(
        &mut self,
        waiting: &Waiting,
        payload: &Delivery,
        state: &mut State,
    ) -> Result<(), StreamError> {
        self.standing.waiting = self.standing.waiting.saturating_sub(1);
        self.standing.waiting_bytes = self
            .standing
            .waiting_bytes
            .saturating_sub(payload.envelope.len() as u64);
        self.backlog.remove(waiting, state)
    }

    /// Marks each open request, so that the next owner holds its delivery until its outcome arrives.
    pub fn hand_over(&mut self, state: &mut State) -> Result<(), StreamError> {
        for flight in std::mem::take(&mut self.in_flight).into_values() {
            let Flight {
                mut waiting,
                held_until,
                is_cancelled,
                ..
            } = *flight;
            waiting.ticket.handed_over = true;
            if !is_cancelled {
                self.backlog.postpone(waiting, held_until, state)?;
            }
        }
        Ok(())
    }
}

/// A change to a delivery's status, or with `Unspecified` one that leaves it as it is.
pub fn change(
    delivery: DeliveryId,
    now: Timestamp,
    status: Status,
    error: impl Into<String>,
) -> Change {
    Change {
        delivery_id: delivery.to_bytes(),
        time: now.micros(),
        status: status.into(),
        error: error.into(),
        ..Change::default()
    }
}

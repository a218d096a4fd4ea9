//! A delivery in the backlog, without its payload. The protobuf [`Ticket`] is how it is saved.

use hookline_model::{DeliveryId, Timestamp};
use hookline_proto::StoredError;
use hookline_proto::log::{Delivery, Ticket};
use hookline_proto::v1::Trigger;
use hookline_stream::{Offset, State, StreamError};

use super::stored_time;
use crate::machine::keys;
use crate::machine::position::{Lane, Position};

/// A test or a redelivery: one attempt, for which a caller waits.
pub fn is_manual(trigger: Trigger) -> bool {
    matches!(trigger, Trigger::Test | Trigger::Redelivery)
}

/// This is a copy of what the state holds. A change to it counts once the backlog has stored it.
#[derive(Clone, Debug)]
pub struct QueuedDelivery {
    id: DeliveryId,
    position: Position,
    trigger: Trigger,
    queued_at: Timestamp,
    /// The attempts that have used a step of the retry schedule.
    attempts: u32,
    last_failed_at: Option<Timestamp>,
    /// An earlier owner of the partition has a request in flight for it.
    is_handed_over: bool,
    /// Its last attempt met a stale connection or token. That is forgiven once, and not twice running.
    is_resend: bool,
}

impl QueuedDelivery {
    pub fn new(id: DeliveryId, trigger: Trigger, sequence: Offset, queued_at: Timestamp) -> Self {
        let lane = if is_manual(trigger) {
            Lane::Manual
        } else {
            Lane::Fresh
        };
        Self {
            id,
            position: Position::due_at_once(lane, sequence),
            trigger,
            queued_at,
            attempts: 0,
            last_failed_at: None,
            is_handed_over: false,
            is_resend: false,
        }
    }

    pub(super) fn restore(position: Position, ticket: &Ticket) -> Result<Self, StoredError> {
        Ok(Self {
            id: DeliveryId::from_stored(&ticket.delivery_id)?,
            position,
            trigger: ticket.trigger(),
            queued_at: Timestamp::from_micros(ticket.queued_at),
            attempts: ticket.attempts,
            last_failed_at: stored_time::restore(ticket.failed_at),
            is_handed_over: ticket.handed_over,
            is_resend: ticket.resent,
        })
    }

    pub(super) fn ticket(&self) -> Ticket {
        Ticket {
            delivery_id: self.id.to_bytes(),
            trigger: self.trigger.into(),
            queued_at: self.queued_at.micros(),
            attempts: self.attempts,
            failed_at: stored_time::save(self.last_failed_at),
            handed_over: self.is_handed_over,
            resent: self.is_resend,
        }
    }

    pub fn id(&self) -> DeliveryId {
        self.id
    }

    pub fn position(&self) -> Position {
        self.position
    }

    pub fn sequence(&self) -> Offset {
        self.position.sequence
    }

    pub fn trigger(&self) -> Trigger {
        self.trigger
    }

    pub fn is_manual(&self) -> bool {
        is_manual(self.trigger)
    }

    pub fn queued_at(&self) -> Timestamp {
        self.queued_at
    }

    /// When it was queued, or when its retry comes due.
    pub fn due_at(&self) -> Timestamp {
        self.position.due.max(self.queued_at)
    }

    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// The number of the attempt that is about to start, or is yet to be judged. It is counted from
    /// 1, and on from the attempts that came before a replay or a redelivery.
    pub fn attempt_number(&self, payload: &Delivery) -> u32 {
        payload.earlier_attempts.saturating_add(self.attempts + 1)
    }

    pub fn last_failed_at(&self) -> Option<Timestamp> {
        self.last_failed_at
    }

    pub fn is_handed_over(&self) -> bool {
        self.is_handed_over
    }

    pub fn is_resend(&self) -> bool {
        self.is_resend
    }

    /// The record that brought it, which holds its event.
    pub fn payload(&self, state: &State) -> Result<Delivery, StreamError> {
        let payload = state.load(&keys::payload(self.id, self.sequence()))?;
        Ok(payload.ok_or_else(|| StoredError::field("payload"))?)
    }

    /// Its attempt met a stale connection or token, and uses no step of the schedule.
    pub fn prepare_resend(&mut self) {
        self.is_handed_over = false;
        self.is_resend = true;
    }

    /// Its attempt has failed, and uses a step of the schedule.
    pub fn count_failure(&mut self, now: Timestamp) {
        self.is_handed_over = false;
        self.is_resend = false;
        self.attempts += 1;
        self.last_failed_at = Some(now);
    }

    pub(super) fn hand_over(&mut self) {
        self.is_handed_over = true;
    }

    /// Only the backlog may call this, since the position is also its key in the state.
    pub(super) fn set_due(&mut self, due: Timestamp) {
        self.position = Position::due_at(due, self.sequence());
    }
}

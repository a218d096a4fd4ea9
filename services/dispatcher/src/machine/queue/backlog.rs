//! A webhook's deliveries that are not final, which lie in the partition's state in three lanes.
//!
//! A delivery stays in its lane while it is in flight, so that a crash simply finds it there again.

use hookline_model::{DeliveryId, ReachedLimit, Timestamp, WebhookId};
use hookline_proto::Stored;
use hookline_proto::log::{Delivery, Standing, Ticket};
use hookline_stream::{Offset, State, StreamError};

use super::delivery::QueuedDelivery;
use super::in_flight::InFlight;
use crate::machine::keys;
use crate::machine::position::{Lane, Position};
use crate::machine::resources::Bounds;

/// - `count` and `bytes` are those of the deliveries in the state, in flight or not.
/// - Each delivery has one ticket and one payload. One in the retry lane also has a key that leads
///   from its id to its ticket.
/// - Whatever lies before a lane's cursor is in flight, so a search never passes over it again.
pub struct Backlog {
    webhook: WebhookId,
    count: u32,
    bytes: u64,
    /// For each lane, where to begin the search. `None` if it holds nothing that could start.
    cursors: [Option<Position>; Lane::ALL.len()],
}

impl Backlog {
    pub(super) fn restore(webhook: WebhookId, standing: &Standing) -> Self {
        let cursors = if standing.waiting == 0 {
            [None; Lane::ALL.len()]
        } else {
            Lane::ALL.map(|lane| Some(Position::due_at_once(lane, 0)))
        };
        Self {
            webhook,
            count: standing.waiting,
            bytes: standing.waiting_bytes,
            cursors,
        }
    }

    pub(super) fn save(&self, standing: &mut Standing) {
        standing.waiting = self.count;
        standing.waiting_bytes = self.bytes;
    }

    pub fn count(&self) -> u32 {
        self.count
    }

    /// The bound that leaves no room for another delivery, if one does.
    pub fn reached_limit(&self, bounds: &Bounds) -> Option<ReachedLimit> {
        if self.count >= bounds.backlog_deliveries {
            Some(ReachedLimit::BacklogDeliveries(bounds.backlog_deliveries))
        } else if self.bytes >= bounds.backlog_bytes {
            Some(ReachedLimit::BacklogMebibytes(bounds.backlog_bytes >> 20))
        } else {
            None
        }
    }

    pub fn add(&mut self, delivery: &QueuedDelivery, payload: &Delivery, state: &mut State) {
        self.count += 1;
        self.bytes += payload.envelope.len() as u64;
        let payload_key = keys::payload(delivery.id(), delivery.sequence());
        state.put(payload_key, payload.to_stored());
        self.put_back(delivery, state);
    }

    /// Stores the delivery where it is, and lets [`Self::first`] find it again.
    pub fn put_back(&mut self, delivery: &QueuedDelivery, state: &mut State) {
        let position = delivery.position();
        let ticket = delivery.ticket().to_stored();
        state.put(keys::ticket(self.webhook, position), ticket);
        if position.lane == Lane::Retry {
            let key = keys::retry_due(delivery.id(), position.sequence);
            state.put(key, keys::retry_due_value(position.due).into());
        }
        let cursor = &mut self.cursors[position.lane as usize];
        if cursor.is_none_or(|cursor| position < cursor) {
            *cursor = Some(position);
        }
    }

    /// Stores the delivery in the retry lane, to come due at this time.
    pub fn move_to(
        &mut self,
        due: Timestamp,
        mut delivery: QueuedDelivery,
        state: &mut State,
    ) -> Result<(), StreamError> {
        state.delete(&keys::ticket(self.webhook, delivery.position()))?;
        delivery.set_due(due);
        self.put_back(&delivery, state);
        Ok(())
    }

    pub fn remove(
        &mut self,
        delivery: &QueuedDelivery,
        payload: &Delivery,
        state: &mut State,
    ) -> Result<(), StreamError> {
        self.count = self.count.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(payload.envelope.len() as u64);
        let position = delivery.position();
        if position.lane == Lane::Retry {
            state.delete(&keys::retry_due(delivery.id(), position.sequence))?;
        }
        state.delete(&keys::ticket(self.webhook, position))?;
        state.delete(&keys::payload(delivery.id(), position.sequence))
    }

    /// The first delivery of a lane that is not in flight.
    pub fn first(
        &mut self,
        lane: Lane,
        in_flight: &InFlight,
        state: &State,
    ) -> Result<Option<QueuedDelivery>, StreamError> {
        let Some(cursor) = self.cursors[lane as usize] else {
            return Ok(None);
        };
        let start = keys::ticket(self.webhook, cursor);
        let end = keys::lane_end(self.webhook, lane);
        for entry in state.range(&start..&end) {
            let (key, value) = entry?;
            let position = keys::position(lane, &key)?;
            if !in_flight.contains(position.sequence) {
                self.cursors[lane as usize] = Some(position);
                let ticket = Ticket::from_stored(value)?;
                return Ok(Some(QueuedDelivery::restore(position, &ticket)?));
            }
        }
        self.cursors[lane as usize] = None;
        Ok(None)
    }

    pub fn at(
        &self,
        position: Position,
        state: &State,
    ) -> Result<Option<QueuedDelivery>, StreamError> {
        let Some(ticket) = state.load(&keys::ticket(self.webhook, position))? else {
            return Ok(None);
        };
        Ok(Some(QueuedDelivery::restore(position, &ticket)?))
    }

    /// The delivery with this id that is on its retry schedule. A redelivery has the same id and
    /// can lie beside it, but is not on the schedule.
    pub fn find_scheduled(
        &self,
        id: DeliveryId,
        state: &State,
    ) -> Result<Option<QueuedDelivery>, StreamError> {
        for entry in state.range(&keys::payload(id, 0)..&keys::payload(id, Offset::MAX)) {
            let (key, _) = entry?;
            let sequence = keys::last_number(&key)?;
            let position = match state.get(&keys::retry_due(id, sequence))? {
                Some(due) => Position::due_at(keys::last_time(&due)?, sequence),
                None => Position::due_at_once(Lane::Fresh, sequence),
            };
            if let Some(found) = self.at(position, state)?
                && !found.is_manual()
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}

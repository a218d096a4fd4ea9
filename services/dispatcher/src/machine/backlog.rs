//! A webhook's waiting deliveries, which lie in the partition's state in three lanes.
//!
//! A delivery stays in its lane while it is in flight, so that a crash simply finds it there again.

use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::log::{Delivery, Ticket};
use hookline_proto::v1::Trigger;
use hookline_proto::{Stored, StoredError};
use hookline_stream::{Offset, State, StreamError};

use super::keys;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    /// Tests and redeliveries, for which somebody is waiting.
    Front = 0,
    /// Not tried yet, in the order of the input.
    Fresh = 1,
    /// Tried, or in flight at an earlier owner, in the order in which they come due.
    Retry = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub lane: Lane,
    /// The epoch, outside the retry lane.
    pub due: Timestamp,
    /// The delivery's offset in the input.
    pub sequence: Offset,
}

impl Place {
    pub fn arriving(trigger: Trigger, sequence: Offset) -> Self {
        Self {
            lane: if is_manual(trigger) {
                Lane::Front
            } else {
                Lane::Fresh
            },
            due: Timestamp::EPOCH,
            sequence,
        }
    }

    pub fn retrying(due: Timestamp, sequence: Offset) -> Self {
        Self {
            lane: Lane::Retry,
            due,
            sequence,
        }
    }
}

/// A test or a redelivery: one attempt, for which a caller waits.
pub fn is_manual(trigger: Trigger) -> bool {
    matches!(trigger, Trigger::Test | Trigger::Redelivery)
}

/// A delivery in the backlog, without its payload.
#[derive(Clone, Debug)]
pub struct Waiting {
    pub id: DeliveryId,
    pub place: Place,
    pub ticket: Ticket,
}

impl Waiting {
    pub fn is_manual(&self) -> bool {
        is_manual(self.ticket.trigger())
    }

    pub fn queued_at(&self) -> Timestamp {
        Timestamp::from_micros(self.ticket.queued_at)
    }

    pub fn due_since(&self) -> Timestamp {
        self.place.due.max(self.queued_at())
    }

    pub fn failed_at(&self) -> Option<Timestamp> {
        (self.ticket.failed_at != 0).then(|| Timestamp::from_micros(self.ticket.failed_at))
    }

    pub fn payload(&self, state: &State) -> Result<Delivery, StreamError> {
        Ok(state
            .load(&keys::payload(self.id, self.place.sequence))?
            .ok_or_else(|| StoredError::field("payload"))?)
    }
}

pub struct Backlog {
    webhook: WebhookId,
    /// For each lane, a place before which nothing is left to start, or `None` if nothing is at all.
    cursors: [Option<Place>; 3],
}

impl Backlog {
    pub fn new(webhook: WebhookId, is_empty: bool) -> Self {
        let start = |lane| {
            (!is_empty).then_some(Place {
                lane,
                due: Timestamp::EPOCH,
                sequence: 0,
            })
        };
        Self {
            webhook,
            cursors: [Lane::Front, Lane::Fresh, Lane::Retry].map(start),
        }
    }

    pub fn add(&mut self, waiting: &Waiting, payload: &Delivery, state: &mut State) {
        state.put(
            keys::payload(waiting.id, waiting.place.sequence),
            payload.to_stored(),
        );
        self.put(waiting, state);
    }

    /// Writes the ticket, and lets `first` find it again.
    pub fn put(&mut self, Waiting { id, place, ticket }: &Waiting, state: &mut State) {
        state.put(keys::ticket(self.webhook, *place), ticket.to_stored());
        if place.lane == Lane::Retry {
            state.put(
                keys::retry_due(*id, place.sequence),
                keys::retry_due_value(place.due).into(),
            );
        }
        let cursor = &mut self.cursors[place.lane as usize];
        *cursor = Some(cursor.map_or(*place, |cursor| cursor.min(*place)));
    }

    pub fn postpone(
        &mut self,
        waiting: Waiting,
        due: Timestamp,
        state: &mut State,
    ) -> Result<(), StreamError> {
        state.delete(&keys::ticket(self.webhook, waiting.place))?;
        self.put(
            &Waiting {
                place: Place::retrying(due, waiting.place.sequence),
                ..waiting
            },
            state,
        );
        Ok(())
    }

    pub fn remove(
        &self,
        Waiting { id, place, .. }: &Waiting,
        state: &mut State,
    ) -> Result<(), StreamError> {
        if place.lane == Lane::Retry {
            state.delete(&keys::retry_due(*id, place.sequence))?;
        }
        state.delete(&keys::ticket(self.webhook, *place))?;
        state.delete(&keys::payload(*id, place.sequence))
    }

    /// The first delivery of a lane that is not in flight.
    pub fn first(
        &mut self,
        lane: Lane,
        in_flight: impl Fn(Offset) -> bool,
        state: &State,
    ) -> Result<Option<Waiting>, StreamError> {
        let Some(cursor) = self.cursors[lane as usize].take() else {
            return Ok(None);
        };
        for entry in
            state.range(&keys::ticket(self.webhook, cursor)..&keys::lane_end(self.webhook, lane))
        {
            let (key, value) = entry?;
            let place = keys::place(lane, &key)?;
            if !in_flight(place.sequence) {
                self.cursors[lane as usize] = Some(place);
                return Ok(Some(waiting(place, Ticket::from_stored(value)?)?));
            }
        }
        Ok(None)
    }

    pub fn at(&self, place: Place, state: &State) -> Result<Option<Waiting>, StreamError> {
        Ok(state
            .load(&keys::ticket(self.webhook, place))?
            .map(|ticket| waiting(place, ticket))
            .transpose()?)
    }

    /// The delivery with this id that is on its retry schedule. A test or a redelivery is not.
    pub fn find(&self, id: DeliveryId, state: &State) -> Result<Option<Waiting>, StreamError> {
        for entry in state.range(&keys::payload(id, 0)..&keys::payload(id, Offset::MAX)) {
            let sequence = keys::last_number(&entry?.0)?;
            let place = match state.get(&keys::retry_due(id, sequence))? {
                Some(due) => {
                    Place::retrying(Timestamp::from_micros(keys::last_number(&due)?), sequence)
                }
                None => Place::arriving(Trigger::Event, sequence),
            };
            if let Some(found) = self.at(place, state)?.filter(|found| !found.is_manual()) {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}

fn waiting(place: Place, ticket: Ticket) -> Result<Waiting, StoredError> {
    Ok(Waiting {
        id: DeliveryId::from_stored(&ticket.delivery_id)?,
        place,
        ticket,
    })
}

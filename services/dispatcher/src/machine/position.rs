//! Where a delivery lies in its webhook's backlog.

use hookline_model::Timestamp;
use hookline_stream::Offset;

/// The numbers are part of the state's keys, so they never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    /// Tests and redeliveries, for which somebody is waiting.
    Manual = 0,
    /// Not tried yet, in the order of the input.
    Fresh = 1,
    /// Tried, or in flight at an earlier owner, in the order in which they come due.
    Retry = 2,
}

impl Lane {
    pub const ALL: [Self; 3] = [Self::Manual, Self::Fresh, Self::Retry];
}

/// Positions sort as their keys in the state do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub lane: Lane,
    /// The epoch in the other lanes than [`Lane::Retry`], whose deliveries are due at once.
    pub due: Timestamp,
    /// The delivery's offset in the input. It stays the same when the delivery moves.
    pub sequence: Offset,
}

impl Position {
    pub fn due_at_once(lane: Lane, sequence: Offset) -> Self {
        Self {
            lane,
            due: Timestamp::EPOCH,
            sequence,
        }
    }

    pub fn due_at(due: Timestamp, sequence: Offset) -> Self {
        Self {
            lane: Lane::Retry,
            due,
            sequence,
        }
    }
}

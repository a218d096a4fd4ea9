//! The layout of a partition's state. It is a stored format: numbers are big-endian, and never change.
//!
//! | Key | Value |
//! |---|---|
//! | `STANDING` webhook | `Standing` |
//! | `TICKET` webhook, lane, due, sequence | `Ticket` |
//! | `PAYLOAD` delivery, sequence | `Delivery`, written once however often it is tried |
//! | `RETRY_DUE` delivery, sequence | a version byte and `due`, which leads from an id to its ticket |
//! | `FINISHED` time | `Finished` |

use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::StoredError;
use hookline_stream::Offset;

use super::position::{Lane, Position};

pub const STANDING: u8 = 1;
const TICKET: u8 = 2;
const PAYLOAD: u8 = 3;
const RETRY_DUE: u8 = 4;
pub const FINISHED: u8 = 5;

const RETRY_DUE_VERSION: u8 = 1;

pub fn standing(webhook: WebhookId) -> Vec<u8> {
    [&[STANDING][..], webhook.as_bytes()].concat()
}

pub fn ticket(webhook: WebhookId, position: Position) -> Vec<u8> {
    [
        &[TICKET][..],
        webhook.as_bytes(),
        &[position.lane as u8],
        &position.due.micros().to_be_bytes(),
        &position.sequence.to_be_bytes(),
    ]
    .concat()
}

/// The first key past a lane.
pub fn lane_end(webhook: WebhookId, lane: Lane) -> Vec<u8> {
    [&[TICKET][..], webhook.as_bytes(), &[lane as u8 + 1]].concat()
}

/// The position in a ticket's key.
pub fn position(lane: Lane, key: &[u8]) -> Result<Position, StoredError> {
    let without_sequence = &key[..key.len().saturating_sub(size_of::<Offset>())];
    Ok(Position {
        lane,
        due: last_time(without_sequence)?,
        sequence: last_number(key)?,
    })
}

pub fn payload(delivery: DeliveryId, sequence: Offset) -> Vec<u8> {
    [&[PAYLOAD][..], delivery.as_bytes(), &sequence.to_be_bytes()].concat()
}

pub fn retry_due(delivery: DeliveryId, sequence: Offset) -> Vec<u8> {
    [
        &[RETRY_DUE][..],
        delivery.as_bytes(),
        &sequence.to_be_bytes(),
    ]
    .concat()
}

pub fn retry_due_value(due: Timestamp) -> Vec<u8> {
    [&[RETRY_DUE_VERSION][..], &due.micros().to_be_bytes()].concat()
}

pub fn finished(time: Timestamp) -> Vec<u8> {
    [&[FINISHED][..], &time.micros().to_be_bytes()].concat()
}

/// The time with which a key or a value ends.
pub fn last_time(bytes: &[u8]) -> Result<Timestamp, StoredError> {
    last_number(bytes).map(Timestamp::from_micros)
}

/// The number with which a key or a value ends.
pub fn last_number(bytes: &[u8]) -> Result<i64, StoredError> {
    bytes
        .last_chunk()
        .copied()
        .map(i64::from_be_bytes)
        .ok_or_else(|| StoredError::field("key"))
}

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

use super::backlog::{Lane, Place};

pub const STANDING: u8 = 1;
const TICKET: u8 = 2;
const PAYLOAD: u8 = 3;
const RETRY_DUE: u8 = 4;
pub const FINISHED: u8 = 5;

pub fn standing(webhook: WebhookId) -> Vec<u8> {
    [&[STANDING][..], webhook.as_bytes()].concat()
}

pub fn ticket(
    webhook: WebhookId,
    Place {
        lane,
        due,
        sequence,
    }: Place,
) -> Vec<u8> {
    [
        &[TICKET][..],
        webhook.as_bytes(),
        &[lane as u8],
        &due.micros().to_be_bytes(),
        &sequence.to_be_bytes(),
    ]
    .concat()
}

/// The first key past a lane.
pub fn lane_end(webhook: WebhookId, lane: Lane) -> Vec<u8> {
    [&[TICKET][..], webhook.as_bytes(), &[lane as u8 + 1]].concat()
}

pub fn place(lane: Lane, ticket: &[u8]) -> Result<Place, StoredError> {
    let due = last_number(&ticket[..ticket.len().saturating_sub(8)])?;
    Ok(Place {
        lane,
        due: Timestamp::from_micros(due),
        sequence: last_number(ticket)?,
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
    [&[1][..], &due.micros().to_be_bytes()].concat()
}

pub fn finished(time: Timestamp) -> Vec<u8> {
    [&[FINISHED][..], &time.micros().to_be_bytes()].concat()
}

/// The time or sequence with which a key ends.
pub fn last_number(bytes: &[u8]) -> Result<i64, StoredError> {
    bytes
        .last_chunk()
        .copied()
        .map(i64::from_be_bytes)
        .ok_or_else(|| StoredError::field("key"))
}

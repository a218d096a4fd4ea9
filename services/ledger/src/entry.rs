//! A delivery as the fold of its changes. Nothing here does I/O.
//!
//! The result depends only on the changes and their order, and not on how they fell into batches.

use bytes::Bytes;
use hookline_proto::log::{Attempt, Change, Envelope, Outcome};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{Event, Trigger};
use hookline_proto::{Stored, StoredError};
use prost::Message;

use crate::lane::IndexLane;

/// A delivery can be redelivered without end, so only its latest attempts are kept: this many,
/// as long as they come to no more than this size with their bodies written out.
const MAX_ATTEMPTS: usize = 100;
const MAX_ATTEMPT_BYTES: usize = 16 << 20;

/// All that is kept of a delivery, apart from its envelope.
#[derive(Clone, PartialEq, Message)]
pub struct DeliveryEntry {
    /// 16 bytes.
    #[prost(bytes = "bytes", tag = "1")]
    pub webhook: Bytes,
    #[prost(string, tag = "2")]
    pub client: String,
    #[prost(enumeration = "Status", tag = "3")]
    pub status: i32,
    #[prost(string, tag = "4")]
    pub error: String,
    #[prost(int64, tag = "5")]
    pub next_attempt_at: i64,
    /// The latest attempts, oldest first.
    #[prost(message, repeated, tag = "6")]
    pub attempts: Vec<Attempt>,
    /// The attempts before those, which are only counted.
    #[prost(uint32, tag = "7")]
    pub forgotten_attempts: u32,
    #[prost(bool, tag = "8")]
    pub test: bool,
    /// This and the two sizes below are copied from the envelope, so that applying a change does not
    /// have to read the envelope from the database.
    #[prost(string, tag = "9")]
    pub event_type: String,
    #[prost(uint32, tag = "10")]
    pub data_bytes: u32,
    #[prost(uint32, tag = "11")]
    pub envelope_bytes: u32,
}

impl Stored for DeliveryEntry {}

/// Whether the status is one that the dispatcher still has to end.
pub fn is_waiting(status: Status) -> bool {
    matches!(status, Status::Pending | Status::Retrying)
}

fn event_in(envelope: &Bytes) -> Result<Event, StoredError> {
    let envelope = Envelope::from_stored(envelope.clone())?;
    Ok(envelope.event.unwrap_or_default())
}

impl DeliveryEntry {
    pub fn new(webhook: Bytes, client: &str) -> Self {
        Self {
            webhook,
            client: client.into(),
            status: Status::Pending.into(),
            ..Self::default()
        }
    }

    /// Puts `queued` in the place of the envelope `held`, which is empty at first. Gives the event's id.
    ///
    /// An event that is published again under its id may have other data. Attempts that left the old
    /// data out of their bodies get it back, so that they still show what was sent.
    pub fn queue(&mut self, held: &Bytes, queued: &Bytes) -> Result<String, StoredError> {
        let new = event_in(queued)?;
        if !held.is_empty()
            && let old = event_in(held)?
            && old.data != new.data
        {
            for attempt in &mut self.attempts {
                attempt.request_body = attempt.exact_request_body(&old.data).into();
                attempt.data_offset = None;
            }
        }
        self.event_type = new.r#type;
        self.data_bytes = new.data.len() as u32;
        self.envelope_bytes = queued.len() as u32;
        Ok(new.id)
    }

    /// Applies all of a change but its envelope.
    pub fn apply(&mut self, change: Change) -> Result<(), StoredError> {
        let status = Status::try_from(change.status).map_err(|_| StoredError::UnknownKind)?;
        if status != Status::Unspecified {
            // Only a test or a redelivery sets `refusal`, and a refused redelivery carries no status.
            // So this is a test, though it has no attempt to say so.
            if !change.refusal.is_empty() {
                self.test = true;
            }
            self.status = change.status;
            self.error = change.error;
            self.next_attempt_at = change.next_attempt_at;
        }
        if let Some(attempt) = change.attempt {
            self.test |= attempt.trigger() == Trigger::Test;
            // Most deliveries have one attempt, and `push` alone would make room for four.
            self.attempts.reserve_exact(1);
            self.attempts.push(attempt);
            while self.attempts.len() > MAX_ATTEMPTS
                || (self.attempts.len() > 1 && self.attempt_bytes() > MAX_ATTEMPT_BYTES)
            {
                self.attempts.remove(0);
                self.forgotten_attempts = self.forgotten_attempts.saturating_add(1);
            }
        }
        Ok(())
    }

    pub fn attempt_count(&self) -> u32 {
        self.forgotten_attempts
            .saturating_add(self.attempts.len() as u32)
    }

    /// True if it succeeded, false if its latest attempt failed or it ended unsent, and `None` if it is
    /// still to be tried.
    pub fn success(&self) -> Option<bool> {
        let latest = self
            .attempts
            .last()
            .map(|attempt| attempt.outcome() == Outcome::Success);
        match (self.status(), latest) {
            (_, Some(false)) => Some(false),
            (Status::Succeeded, _) => latest,
            (status, _) if is_waiting(status) => None,
            _ => Some(false),
        }
    }

    pub fn lane(&self) -> IndexLane<'_> {
        IndexLane {
            status: self.status(),
            success: self.success(),
            test: self.test,
            event_type: &self.event_type,
        }
    }

    /// About the memory that the delivery takes as the API shows it, where the latest attempt is shown twice.
    pub fn weight(&self) -> usize {
        let latest = self
            .attempts
            .last()
            .map_or(0, |attempt| self.bytes_of(attempt));
        self.envelope_bytes as usize + self.error.len() + self.attempt_bytes() + latest
    }

    fn attempt_bytes(&self) -> usize {
        self.attempts
            .iter()
            .map(|attempt| self.bytes_of(attempt))
            .sum()
    }

    fn bytes_of(&self, attempt: &Attempt) -> usize {
        attempt.encoded_len() + attempt.data_offset.map_or(0, |_| self.data_bytes as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempted(outcome: Outcome, status: Status) -> Change {
        let attempt = Attempt {
            outcome: outcome.into(),
            data_offset: Some(0),
            ..Attempt::default()
        };
        Change {
            attempt: Some(attempt),
            status: status.into(),
            ..Change::default()
        }
    }

    fn after(changes: impl IntoIterator<Item = Change>) -> DeliveryEntry {
        let mut entry = DeliveryEntry::new(Bytes::new(), "client");
        for change in changes {
            entry.apply(change).unwrap();
        }
        entry
    }

    #[test]
    fn only_a_failed_attempt_or_an_end_without_one_counts_as_failure() {
        let became = |status: Status| Change {
            status: status.into(),
            ..Change::default()
        };
        let succeeded = attempted(Outcome::Success, Status::Succeeded);
        for (changes, success) in [
            (vec![], None),
            (vec![succeeded.clone()], Some(true)),
            (
                vec![attempted(Outcome::Timeout, Status::Retrying)],
                Some(false),
            ),
            (vec![became(Status::Skipped)], Some(false)),
            (vec![succeeded.clone(), became(Status::Pending)], None),
            (
                vec![succeeded, attempted(Outcome::Status, Status::Unspecified)],
                Some(false),
            ),
        ] {
            assert_eq!(after(changes.clone()).success(), success, "{changes:?}");
        }
    }

    #[test]
    fn large_attempts_are_forgotten_sooner_and_still_counted() {
        let mut entry = DeliveryEntry {
            data_bytes: 1 << 20,
            ..after([])
        };
        for _ in 0..40 {
            entry
                .apply(attempted(Outcome::Status, Status::Retrying))
                .unwrap();
        }
        assert_eq!((entry.attempts.len(), entry.attempt_count()), (15, 40));
    }

    #[test]
    fn a_status_from_a_later_release_is_refused() {
        let error = after([])
            .apply(Change {
                status: 99,
                ..Change::default()
            })
            .unwrap_err();
        assert!(matches!(error, StoredError::UnknownKind));
    }
}

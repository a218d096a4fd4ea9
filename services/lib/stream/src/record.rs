//! Records, on their way into the log and out of it.

use std::sync::Arc;

use bytes::Bytes;
use hookline_model::Timestamp;
use hookline_proto::Stored;

use crate::{Offset, Partition, StreamError, Topic};

/// A record to be written to one of Hookline's topics.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub topic: Topic,
    /// Records with the same key stay in order.
    pub key: Bytes,
    pub value: Bytes,
    pub headers: Vec<(String, Bytes)>,
}

impl Outgoing {
    pub fn new(topic: Topic, key: impl Into<Bytes>, message: &impl Stored) -> Self {
        Self {
            topic,
            key: key.into(),
            value: message.to_stored(),
            headers: Vec::new(),
        }
    }

    pub fn size(&self) -> usize {
        self.key.len() + self.value.len()
    }
}

/// A record that has been read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// `None` for a producer's own topic.
    pub topic: Option<Topic>,
    /// As the broker knows it.
    pub topic_name: Arc<str>,
    pub partition: Partition,
    pub offset: Offset,
    pub timestamp: Timestamp,
    pub key: Bytes,
    /// `None` for a tombstone.
    pub value: Option<Bytes>,
    pub headers: Vec<(String, Bytes)>,
}

impl Record {
    /// `outgoing`, as it reads back from the given place.
    pub fn at(
        outgoing: Outgoing,
        partition: Partition,
        offset: Offset,
        timestamp: Timestamp,
    ) -> Self {
        let Outgoing {
            topic,
            key,
            value,
            headers,
        } = outgoing;
        Self {
            topic: Some(topic),
            topic_name: topic.name().into(),
            partition,
            offset,
            timestamp,
            key,
            value: Some(value),
            headers,
        }
    }

    /// The value of a record that Hookline wrote.
    pub fn decode<M: Stored>(&self) -> Result<M, StreamError> {
        M::from_stored(self.value.clone().unwrap_or_default()).map_err(|error| {
            let Self {
                topic_name,
                partition,
                offset,
                ..
            } = self;
            StreamError::Fatal(format!(
                "offset {offset} of {topic_name}, partition {partition}, cannot be read: {error}"
            ))
        })
    }

    pub fn size(&self) -> usize {
        let headers: usize = self
            .headers
            .iter()
            .map(|(name, value)| name.len() + value.len())
            .sum();
        self.key.len() + self.value.as_ref().map_or(0, Bytes::len) + headers
    }
}

/// The partition of a key, by FNV-1a. Stored state lies where this put it, so it must never change.
///
/// The client library is not left to choose, because it would follow a partition that somebody adds
/// to a running deployment, and so give a webhook two owners.
pub fn partition_of(key: &[u8], partitions: i32) -> Partition {
    const FNV_OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const FNV_PRIME: u64 = 0x100_0000_01b3;
    let mut hash = FNV_OFFSET_BASIS;
    for &byte in key {
        hash = (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME);
    }
    // FNV's low bits are poorly mixed, and a remainder depends on them most.
    let folded = hash ^ (hash >> 32);
    let partitions = u64::from(partitions.unsigned_abs().max(1));
    (folded % partitions) as Partition
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_keeps_its_partition_between_releases() {
        // FNV-1a of "a" is 0xaf63dc4c8601ec8c.
        assert_eq!(
            partition_of(b"a", 24),
            (0xaf63_dc4c_2962_30c0_u64 % 24) as Partition
        );
    }

    #[test]
    fn keys_spread_over_all_partitions() {
        let mut counts = [0; 24];
        (0..2400)
            .for_each(|key| counts[partition_of(key.to_string().as_bytes(), 24) as usize] += 1);
        assert!(
            counts.iter().all(|count| (60..140).contains(count)),
            "{counts:?}"
        );
    }
}

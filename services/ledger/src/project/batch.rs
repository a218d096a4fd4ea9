//! Records on their way into one transaction, and the rule for which of them are new.

use std::collections::BTreeMap;

use hookline_model::Timestamp;
use hookline_proto::log::{DeadLetter, Report};
use hookline_stream::{Offset, Record, StreamError, Topic};

use super::TopicPartition;

/// Large enough that a row costs little, and small enough that memory stays low.
const FULL_BYTES: usize = 8 << 20;
const FULL_CHANGES: usize = 8192;

#[derive(Default)]
pub struct WriteBatch {
    items: Vec<BatchedRecord>,
    bytes: usize,
    changes: usize,
}

pub(super) struct BatchedRecord {
    pub source: TopicPartition,
    /// Where the reader was before this record. The offsets between hold none.
    after: Offset,
    pub offset: Offset,
    pub timestamp: Timestamp,
    pub content: RecordContent,
}

pub(super) enum RecordContent {
    Report(Report),
    DeadLetter(DeadLetter),
}

impl WriteBatch {
    /// Adds a record that is the first of its partition at or beyond the offset `after`.
    pub fn push(&mut self, after: Offset, record: &Record) -> Result<(), StreamError> {
        let (topic, content) = match record.topic {
            Some(Topic::DeadLetters) => (
                Topic::DeadLetters,
                RecordContent::DeadLetter(record.decode()?),
            ),
            _ => (Topic::Attempts, RecordContent::Report(record.decode()?)),
        };
        self.bytes += record.size();
        self.changes += match &content {
            RecordContent::Report(report) => report.changes.len().max(1),
            RecordContent::DeadLetter(_) => 1,
        };
        self.items.push(BatchedRecord {
            source: (topic, record.partition),
            after,
            offset: record.offset,
            timestamp: record.timestamp,
            content,
        });
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= FULL_BYTES || self.changes >= FULL_CHANGES
    }

    /// Each partition in the batch, at offset 0.
    pub(super) fn sources(&self) -> BTreeMap<TopicPartition, Offset> {
        self.items.iter().map(|item| (item.source, 0)).collect()
    }

    /// The items that lie beyond `positions`, which move past them. `None` if they would leave a gap.
    pub(super) fn unwritten(
        self,
        positions: &mut BTreeMap<TopicPartition, Offset>,
    ) -> Option<Vec<BatchedRecord>> {
        let mut unwritten = Vec::with_capacity(self.items.len());
        for item in self.items {
            let next = positions.entry(item.source).or_default();
            if *next < item.after {
                return None;
            }
            if *next <= item.offset {
                *next = item.offset + 1;
                unwritten.push(item);
            }
        }
        Some(unwritten)
    }
}

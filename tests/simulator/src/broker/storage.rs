//! What the broker keeps: the topics' records, and each group's changelogs and committed offsets.

use std::collections::BTreeMap;

use bytes::Bytes;
use hookline_model::Timestamp;
use hookline_stream::{
    Commit, Group, Offset, Outgoing, Partition, Record, State, StreamError, Topic, partition_of,
};

/// The number of partitions of every topic.
pub const PARTITIONS: i32 = 3;

#[derive(Default)]
pub struct BrokerStorage {
    topics: BTreeMap<(Topic, Partition), Vec<Record>>,
    /// A changelog is always fully compacted, so it holds only the last value of each key.
    changelogs: BTreeMap<(Group, Partition), BTreeMap<Vec<u8>, Bytes>>,
    committed_offsets: BTreeMap<(Group, Partition), Offset>,
}

impl BrokerStorage {
    pub fn append(&mut self, record: Outgoing, now: Timestamp) {
        let partition = partition_of(&record.key, PARTITIONS);
        let records = self.topics.entry((record.topic, partition)).or_default();
        let offset = records.len() as Offset;
        records.push(Record::at(record, partition, offset, now));
    }

    pub fn records(&self, topic: Topic, partition: Partition) -> &[Record] {
        self.topics
            .get(&(topic, partition))
            .map_or(&[], Vec::as_slice)
    }

    /// Stores a commit's offsets, state changes and outputs, all at one instant.
    pub fn apply(&mut self, group: Group, commit: Commit, now: Timestamp) {
        for (partition, batch) in commit {
            self.committed_offsets
                .insert((group, partition), batch.offset);
            let changelog = self.changelogs.entry((group, partition)).or_default();
            for (key, value) in batch.changes {
                match value {
                    Some(value) => changelog.insert(key, value),
                    None => changelog.remove(&key),
                };
            }
            for output in batch.outputs {
                self.append(output, now);
            }
        }
    }

    pub fn committed_offset(&self, group: Group, partition: Partition) -> Offset {
        self.committed_offsets
            .get(&(group, partition))
            .copied()
            .unwrap_or_default()
    }

    pub fn committed_state(
        &self,
        group: Group,
        partition: Partition,
    ) -> Result<State, StreamError> {
        let mut changes = Vec::new();
        if let Some(changelog) = self.changelogs.get(&(group, partition)) {
            for (key, value) in changelog {
                changes.push((key.clone(), Some(value.clone())));
            }
        }
        let mut state = State::default();
        state.restore(&changes)?;
        Ok(state)
    }
}

//! Rebuilds the state of newly assigned partitions from their changelogs.
//!
//! The state that comes out holds every commit that any earlier owner got accepted.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, thread};

use bytes::Bytes;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message, Offset as KafkaOffset, TopicPartitionList};
use tokio_util::sync::CancellationToken;

use super::callbacks::Callbacks;
use super::cluster::watermarks;
use super::member::{GroupMember, RestoreResult};
use super::message::tolerate;
use crate::observe::traced_restore;
use crate::{Change, Offset, Partition, SessionEvent, State, StreamError};

const PAUSE: Duration = Duration::from_millis(50);
/// The broker ends a crashed writer's transaction within 15 s: its timeout, and then the time to the next sweep.
const LONGEST_WAIT_FOR_WRITER: Duration = Duration::from_secs(30);
/// Changes are gathered up to this size, over all partitions, before they are applied.
const APPLY_BYTES: usize = 8 << 20;
/// About what a change takes in memory beside its key and value.
const GATHERED_CHANGE_BYTES: usize = 64;

pub(super) struct Restore {
    pub member: Arc<GroupMember>,
    /// The partitions to restore. Each one's token is cancelled when it is revoked.
    pub cancellations: BTreeMap<Partition, CancellationToken>,
}

struct PartitionRestore {
    input_offset: Offset,
    /// The changelog's offsets when the restore began, whether or not their transactions had ended.
    changelog: Range<Offset>,
    state: State,
    gathered: Vec<Change>,
}

impl PartitionRestore {
    fn apply(&mut self) -> Result<(), StreamError> {
        self.state.restore(&mem::take(&mut self.gathered))
    }
}

impl Restore {
    pub fn run(self) {
        let group = self.member.stateful.group;
        if let Err(error) = traced_restore(group, self.cancellations.len(), || self.restore()) {
            self.member.tell(RestoreResult {
                event: Err(error),
                cancellation: None,
            });
        }
    }

    fn is_called_off(&self) -> bool {
        self.cancellations
            .values()
            .all(CancellationToken::is_cancelled)
    }

    fn wants(&self, partition: Partition) -> bool {
        self.cancellations
            .get(&partition)
            .is_some_and(|cancellation| !cancellation.is_cancelled())
    }

    fn restore(&self) -> Result<(), StreamError> {
        let GroupMember {
            cluster, stateful, ..
        } = &*self.member;
        let changelog = cluster.config.topic_name(stateful.changelog);
        let reader = cluster
            .config
            .consumer(None, &[("enable.partition.eof", "true")])?;
        let mut waiting = BTreeMap::new();
        for (partition, input_offset) in self.committed_offsets()? {
            let state = State::spilling_to(cluster.scratch.clone());
            let progress = PartitionRestore {
                input_offset,
                changelog: cluster.watermarks(stateful.changelog, partition)?,
                state,
                gathered: Vec::new(),
            };
            if progress.changelog.start == progress.changelog.end {
                self.finish(partition, progress)?;
            } else {
                waiting.insert(partition, progress);
            }
        }

        let mut complain_at = Instant::now() + LONGEST_WAIT_FOR_WRITER;
        while !waiting.is_empty() {
            let stable = take_stable(&reader, &changelog, &mut waiting)?;
            if !stable.is_empty() {
                self.read_to_ends(&reader, &changelog, stable)?;
            } else if Instant::now() < complain_at {
                thread::sleep(PAUSE);
            } else {
                for partition in waiting.keys() {
                    tracing::warn!(
                        "a restore waits: {}",
                        unstable(&format!("partition {partition} of {changelog}"))
                    );
                }
                complain_at = Instant::now() + LONGEST_WAIT_FOR_WRITER;
            }
            waiting.retain(|partition, _| self.wants(*partition));
        }
        Ok(())
    }

    /// Asking waits out an earlier owner's pending transaction, so it comes before the end offsets.
    fn committed_offsets(&self) -> Result<Vec<(Partition, Offset)>, StreamError> {
        let since = Instant::now();
        while !self.is_called_off() {
            if let Some(offsets) = self.ask_for_committed_offsets()? {
                return Ok(offsets);
            }
            thread::sleep(PAUSE);
            if since.elapsed() >= LONGEST_WAIT_FOR_WRITER {
                return Err(StreamError::unavailable(
                    "restore state",
                    unstable("the group's offsets"),
                ));
            }
        }
        Ok(Vec::new())
    }

    /// `None` while a transaction is pending. Where nothing was ever committed, the input's start counts.
    fn ask_for_committed_offsets(&self) -> Result<Option<Vec<(Partition, Offset)>>, StreamError> {
        let GroupMember {
            cluster,
            stateful,
            consumer,
            ..
        } = &*self.member;
        let partitions = self.member.input_list(self.cancellations.keys().copied());
        let committed = match consumer.committed_offsets(partitions, Duration::from_secs(1)) {
            Ok(committed) => committed,
            Err(error) if is_pending(&error) => return Ok(None),
            Err(error) => return Err(failed(error)),
        };
        let elements = committed.elements();
        let mut errors = elements.iter().filter_map(|element| element.error().err());
        if errors.any(|error| is_pending(&error)) {
            return Ok(None);
        }
        let mut offsets = Vec::new();
        for element in &elements {
            element.error().map_err(failed)?;
            let partition = element.partition();
            let offset = match element.offset() {
                KafkaOffset::Offset(offset) => offset,
                _ => cluster.watermarks(stateful.input, partition)?.start,
            };
            offsets.push((partition, offset));
        }
        Ok(Some(offsets))
    }

    /// Transaction markers take offsets and are never delivered, so only the broker can say that the
    /// end has been reached.
    fn read_to_ends(
        &self,
        reader: &BaseConsumer<Callbacks>,
        changelog: &str,
        mut reading: BTreeMap<Partition, PartitionRestore>,
    ) -> Result<(), StreamError> {
        let mut assignment = TopicPartitionList::new();
        for (partition, progress) in &reading {
            let start = KafkaOffset::Offset(progress.changelog.start);
            assignment
                .add_partition_offset(changelog, *partition, start)
                .map_err(failed)?;
        }
        reader.assign(&assignment).map_err(failed)?;
        let mut gathered_bytes = 0;
        while !reading.is_empty() && !self.is_called_off() {
            match reader.poll(PAUSE) {
                Some(Ok(message)) => {
                    let key = message.key().unwrap_or_default().to_vec();
                    let value = message.payload().map(Bytes::copy_from_slice);
                    gathered_bytes +=
                        GATHERED_CHANGE_BYTES + message.key_len() + message.payload_len();
                    if let Some(progress) = reading.get_mut(&message.partition()) {
                        progress.gathered.push((key, value));
                    }
                }
                Some(Err(KafkaError::PartitionEOF(partition))) => {
                    if let Some(progress) = reading.remove(&partition) {
                        self.finish(partition, progress)?;
                    }
                }
                Some(Err(error)) => tolerate(reader, &error)?,
                None => {}
            }
            if gathered_bytes >= APPLY_BYTES {
                reading.retain(|partition, _| self.wants(*partition));
                for progress in reading.values_mut() {
                    progress.apply()?;
                }
                gathered_bytes = 0;
            }
        }
        reader.unassign().map_err(failed)
    }

    fn finish(
        &self,
        partition: Partition,
        mut progress: PartitionRestore,
    ) -> Result<(), StreamError> {
        progress.apply()?;
        let restored = SessionEvent::Restored {
            partition,
            offset: progress.input_offset,
            state: progress.state,
        };
        self.member.tell(RestoreResult {
            event: Ok(restored),
            cancellation: self.cancellations.get(&partition).cloned(),
        });
        Ok(())
    }
}

/// Takes the partitions that can be read to their end out of `waiting`. Until a crashed writer's transaction
/// ends, it hides what was committed after it, but only in the partitions that it wrote to.
fn take_stable(
    reader: &BaseConsumer<Callbacks>,
    changelog: &str,
    waiting: &mut BTreeMap<Partition, PartitionRestore>,
) -> Result<BTreeMap<Partition, PartitionRestore>, StreamError> {
    let mut stable = BTreeMap::new();
    for (partition, progress) in mem::take(waiting) {
        let stable_end = watermarks(reader, changelog, partition)?.end;
        if stable_end >= progress.changelog.end {
            stable.insert(partition, progress);
        } else {
            waiting.insert(partition, progress);
        }
    }
    Ok(stable)
}

fn unstable(place: &str) -> String {
    format!(
        "no stable answer about {place} within {} s. If Kafka is up, a transaction hangs there: \
         see `kafka-transactions.sh find-hanging`",
        LONGEST_WAIT_FOR_WRITER.as_secs()
    )
}

fn is_pending(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{OperationTimedOut, TimedOutQueue, UnstableOffsetCommit};
    matches!(
        error.rdkafka_error_code(),
        Some(OperationTimedOut | TimedOutQueue | UnstableOffsetCommit)
    )
}

fn failed(error: KafkaError) -> StreamError {
    StreamError::unavailable("restore state", error)
}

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

use super::context::Context;
use super::message::tolerate;
use super::session::Member;
use super::watermarks;
use crate::{Change, Offset, Partition, SessionEvent, State, StreamError};

const PAUSE: Duration = Duration::from_millis(50);
/// The broker ends a crashed writer's transaction within 15 s: its timeout, and then the time to the next sweep.
const PATIENCE: Duration = Duration::from_secs(30);
/// Changes are gathered up to this size, over all partitions, before they are applied.
const APPLY_BYTES: usize = 8 << 20;

pub(super) struct Restore {
    pub member: Arc<Member>,
    /// Cancelled when their partition is revoked.
    pub tokens: BTreeMap<Partition, CancellationToken>,
}

struct Progress {
    input_offset: Offset,
    /// The offsets that it had when the restore began, whether or not their transactions had ended.
    changelog: Range<Offset>,
    state: State,
    gathered: Vec<Change>,
}

impl Progress {
    fn apply(&mut self) -> Result<(), StreamError> {
        self.state.restore(&mem::take(&mut self.gathered))
    }
}

impl Restore {
    pub fn run(self) {
        if let Err(error) = self.restore() {
            self.member.tell(Err(error), None);
        }
    }

    fn is_called_off(&self) -> bool {
        self.tokens.values().all(CancellationToken::is_cancelled)
    }

    fn wants(&self, partition: Partition) -> bool {
        self.tokens
            .get(&partition)
            .is_some_and(|token| !token.is_cancelled())
    }

    fn restore(&self) -> Result<(), StreamError> {
        let Member {
            cluster, stateful, ..
        } = &*self.member;
        let changelog = cluster.config.topic_name(stateful.changelog);
        let reader = cluster.config.consumer(
            None,
            &[("enable.partition.eof", "true")],
            Context::default(),
        )?;
        let mut waiting = BTreeMap::new();
        for (partition, input_offset) in self.committed_offsets()? {
            let state = State::spilling_to(cluster.scratch.clone());
            let (start, end) = cluster.watermarks(stateful.changelog, partition)?;
            let progress = Progress {
                input_offset,
                changelog: start..end,
                state,
                gathered: Vec::new(),
            };
            if start == end {
                self.finish(partition, progress)?;
            } else {
                waiting.insert(partition, progress);
            }
        }

        let mut complain_at = Instant::now() + PATIENCE;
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
                complain_at = Instant::now() + PATIENCE;
            }
            waiting.retain(|partition, _| self.wants(*partition));
        }
        Ok(())
    }

    /// Asking waits out an earlier owner's pending transaction, so it comes before the end offsets.
    fn committed_offsets(&self) -> Result<Vec<(Partition, Offset)>, StreamError> {
        let Member {
            cluster,
            stateful,
            consumer,
            ..
        } = &*self.member;
        let since = Instant::now();
        let pause = || {
            thread::sleep(PAUSE);
            if since.elapsed() >= PATIENCE {
                return Err(StreamError::unavailable(
                    "restore state",
                    unstable("the group's offsets"),
                ));
            }
            Ok(())
        };
        while !self.is_called_off() {
            let committed = match consumer.committed_offsets(
                self.member.input_list(self.tokens.keys().copied()),
                Duration::from_secs(1),
            ) {
                Err(error) if is_pending(&error) => {
                    pause()?;
                    continue;
                }
                answer => answer.map_err(failed)?,
            };
            let elements = committed.elements();
            if elements
                .iter()
                .any(|element| element.error().is_err_and(|error| is_pending(&error)))
            {
                pause()?;
                continue;
            }
            let offsets = elements.iter().map(|element| {
                match element.error().map(|()| element.offset()).map_err(failed)? {
                    KafkaOffset::Offset(offset) => Ok((element.partition(), offset)),
                    _ => Ok((
                        element.partition(),
                        cluster.watermarks(stateful.input, element.partition())?.0,
                    )),
                }
            });
            return offsets.collect();
        }
        Ok(Vec::new())
    }

    /// Transaction markers take offsets and are never delivered, so only the broker can say that the
    /// end has been reached.
    fn read_to_ends(
        &self,
        reader: &BaseConsumer<Context>,
        changelog: &str,
        mut reading: BTreeMap<Partition, Progress>,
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
                    let change = (
                        message.key().unwrap_or_default().to_vec(),
                        message.payload().map(Bytes::copy_from_slice),
                    );
                    gathered_bytes += 64 + message.key_len() + message.payload_len();
                    reading
                        .entry(message.partition())
                        .and_modify(|progress| progress.gathered.push(change));
                }
                Some(Err(KafkaError::PartitionEOF(partition))) => {
                    reading
                        .remove(&partition)
                        .map(|progress| self.finish(partition, progress))
                        .transpose()?;
                }
                Some(Err(error)) => tolerate(reader, &error)?,
                None => {}
            }
            if gathered_bytes >= APPLY_BYTES {
                reading.retain(|partition, _| self.wants(*partition));
                reading.values_mut().try_for_each(Progress::apply)?;
                gathered_bytes = 0;
            }
        }
        reader.unassign().map_err(failed)
    }

    fn finish(&self, partition: Partition, mut progress: Progress) -> Result<(), StreamError> {
        progress.apply()?;
        let restored = SessionEvent::Restored {
            partition,
            offset: progress.input_offset,
            state: progress.state,
        };
        self.member
            .tell(Ok(restored), self.tokens.get(&partition).cloned());
        Ok(())
    }
}

/// Until a crashed writer's transaction ends, it hides what was committed after it. Only its own partitions wait.
fn take_stable(
    reader: &BaseConsumer<Context>,
    changelog: &str,
    waiting: &mut BTreeMap<Partition, Progress>,
) -> Result<BTreeMap<Partition, Progress>, StreamError> {
    let mut stable = BTreeMap::new();
    for (partition, progress) in mem::take(waiting) {
        let (_, stable_end) = watermarks(reader, changelog, partition)?;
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
        PATIENCE.as_secs()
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

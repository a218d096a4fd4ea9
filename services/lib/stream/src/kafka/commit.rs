//! One fenced transaction. The order of its steps matters: each guards against a silent loss.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::consumer::{Consumer, ConsumerGroupMetadata};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::producer::Producer as _;
use rdkafka::{Offset, TopicPartitionList};

use super::acks::Acks;
use super::cluster::Cluster;
use super::config::REQUEST_TIMEOUT;
use super::member::GroupMember;
use super::producer::{PlacedRecord, Producer, QUEUE_FULL_PAUSE};
use crate::{Commit, SessionEvent, Stateful, StreamError};

/// A call that timed out may have succeeded, and calling it again finds out.
const TRIES: usize = 3;

pub(super) struct Committer {
    producer: Producer,
    cluster: Arc<Cluster>,
    stateful: Stateful,
    authority: CommitAuthority,
}

/// The right to commit on behalf of a group's member. Once it is withdrawn, a commit that was left behind can
/// neither speak for that member nor keep it in its group.
#[derive(Clone, Default)]
pub(super) struct CommitAuthority(Arc<Mutex<Option<Arc<GroupMember>>>>);

impl CommitAuthority {
    pub fn grant(&self, member: Arc<GroupMember>) {
        *self.0.lock() = Some(member);
    }

    pub fn withdraw(&self) {
        self.0.lock().take();
    }

    /// The metadata is asked for anew and checked afterwards, so it cannot be of a later membership.
    fn group(&self) -> Option<ConsumerGroupMetadata> {
        let member = self.0.lock();
        let consumer = &member.as_ref()?.consumer;
        let metadata = consumer.group_metadata()?;
        if consumer.assignment_lost() {
            return None;
        }
        Some(metadata)
    }
}

enum TransactionError {
    /// The transaction can be aborted, and its batch tried again.
    Abort(KafkaError),
    /// Whether it was committed, or whether we still own the partitions, is unknown. The session must end.
    Doubt(String),
}

impl From<KafkaError> for TransactionError {
    fn from(error: KafkaError) -> Self {
        match &error {
            KafkaError::Transaction(cause) if !cause.txn_requires_abort() => {
                Self::Doubt(cause.string())
            }
            _ => Self::Abort(error),
        }
    }
}

impl Committer {
    pub fn new(
        cluster: Arc<Cluster>,
        stateful: Stateful,
        authority: CommitAuthority,
    ) -> Result<Self, StreamError> {
        let producer: Producer = cluster.config.producer(Some(stateful.group))?;
        let ready = producer.init_transactions(REQUEST_TIMEOUT);
        ready.map_err(|error| {
            StreamError::unavailable("start transactions", producer.context().explain(&error))
        })?;
        Ok(Self {
            producer,
            cluster,
            stateful,
            authority,
        })
    }

    pub fn commit(&self, commit: Commit) -> Result<SessionEvent, StreamError> {
        let doubt = match self.transact(&commit) {
            Ok(()) => return Ok(SessionEvent::Accepted),
            Err(TransactionError::Doubt(cause)) => cause,
            // A healthy owner gets ILLEGAL_GENERATION now and then, during a cooperative rebalance.
            Err(TransactionError::Abort(cause)) => {
                match repeat_if_retriable(|| self.producer.abort_transaction(REQUEST_TIMEOUT)) {
                    Ok(()) => {
                        return Ok(SessionEvent::Refused {
                            commit,
                            reason: cause.to_string(),
                        });
                    }
                    Err(error) => format!("{cause}, and then {error}"),
                }
            }
        };
        let hint = if doubt.contains("fenced") {
            ". Check that no other replica has the same `instance`"
        } else {
            ""
        };
        Err(StreamError::unavailable("commit", doubt + hint))
    }

    fn transact(&self, commit: &Commit) -> Result<(), TransactionError> {
        self.producer.begin_transaction()?;
        // Offsets that were sent before the records landed would let a new owner restore too little.
        self.write_records(commit)?;

        let Some(group) = self.authority.group() else {
            let _ = self.producer.abort_transaction(REQUEST_TIMEOUT);
            return Err(TransactionError::Doubt(
                "this replica is no longer in its group".into(),
            ));
        };
        // This is the only fence, and it asks the broker only if it is given a real offset.
        let input = self.cluster.config.topic_name(self.stateful.input);
        let mut offsets = TopicPartitionList::new();
        for (partition, batch) in commit {
            offsets.add_partition_offset(&input, *partition, Offset::Offset(batch.offset))?;
        }
        repeat_if_retriable(|| {
            self.producer
                .send_offsets_to_transaction(&offsets, &group, REQUEST_TIMEOUT)
        })?;
        repeat_if_retriable(|| self.producer.commit_transaction(REQUEST_TIMEOUT))?;
        Ok(())
    }

    /// An error from `send` does not fail the transaction by itself, so each is passed up.
    fn write_records(&self, commit: &Commit) -> KafkaResult<()> {
        let config = &self.cluster.config;
        let (acks, acknowledged) = Acks::new();
        for (partition, batch) in commit {
            let changes = batch.changes.iter().map(|(key, value)| PlacedRecord {
                topic: self.stateful.changelog,
                partition: *partition,
                key,
                value: value.as_deref(),
                headers: &[],
            });
            let outputs = batch
                .outputs
                .iter()
                .map(|output| PlacedRecord::by_key(config, output));
            for record in changes.chain(outputs) {
                while !record.try_send(config, &self.producer, &acks)? {
                    thread::sleep(QUEUE_FULL_PAUSE);
                }
            }
        }
        drop(acks);
        acknowledged
            .blocking_recv()
            .unwrap_or(Err(KafkaError::Canceled))?;
        // The last report may still be in the polling thread's hands. Left to `commit_transaction`,
        // the wait for it would sleep for a whole 100 ms.
        while self.producer.flush(Duration::ZERO).is_err() {
            thread::sleep(Duration::from_micros(100));
        }
        Ok(())
    }
}

/// Makes the call up to [`TRIES`] times, for as long as librdkafka says that it may be made again.
fn repeat_if_retriable(call: impl Fn() -> KafkaResult<()>) -> KafkaResult<()> {
    let mut result = call();
    for _ in 1..TRIES {
        if matches!(&result, Err(KafkaError::Transaction(error)) if error.is_retriable()) {
            result = call();
        }
    }
    result
}

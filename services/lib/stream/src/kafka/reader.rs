//! Reads topics, alone or as a member of a group.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset as KafkaOffset, TopicPartitionList};

use super::Cluster;
use super::client::Client;
use super::context::{Context, Rebalance};
use super::message::Poller;
use crate::seam::{READ_BYTES, READ_RECORDS};
use crate::{Offset, Partition, Reader, Record, Resume, StreamError, Subscription, Topic};

/// An offset is stored only by `done`. The timer merely sends what was stored, as does a revoke.
const COMMIT_STORED_OFFSETS: &[(&str, &str)] = &[
    ("enable.auto.commit", "true"),
    ("auto.commit.interval.ms", "250"),
];

pub(super) struct KafkaReader {
    cluster: Arc<Cluster>,
    consumer: Client<BaseConsumer<Context>>,
    poller: Poller,
    resume: Option<Resume>,
    /// The offsets after the records that were returned since the last `done`.
    returned: BTreeMap<(Arc<str>, Partition), Offset>,
}

impl KafkaReader {
    pub fn new(cluster: Arc<Cluster>, subscription: Subscription) -> Result<Self, StreamError> {
        let Subscription {
            topics,
            group,
            resume,
        } = subscription;
        let config = &cluster.config;
        let extra = if group.is_some() {
            COMMIT_STORED_OFFSETS
        } else {
            &[]
        };
        let consumer = config.consumer(group, extra, Context::default())?;
        let reader = Self {
            cluster: cluster.clone(),
            consumer,
            poller: Poller::default(),
            resume,
            returned: BTreeMap::new(),
        };
        let started = if group.is_some() {
            let mut names: Vec<_> = topics
                .iter()
                .map(|topic| config.topic_name(*topic))
                .collect();
            if topics.contains(&Topic::Events) {
                names.extend(
                    config
                        .topics
                        .iter()
                        .filter(|name| config.own_topic(name).is_none())
                        .cloned(),
                );
            }
            reader
                .consumer
                .subscribe(&names.iter().map(String::as_str).collect::<Vec<_>>())
        } else {
            let mut all = TopicPartitionList::new();
            for topic in topics {
                all.add_partition_range(
                    &config.topic_name(topic),
                    0,
                    topic.partitions(config.partitions) - 1,
                );
            }
            all.set_all_offsets(KafkaOffset::Beginning)
                .map_err(cannot_read)?;
            reader.apply_resume(&mut all)?;
            reader.consumer.assign(&all)
        };
        started.map(|()| reader).map_err(cannot_read)
    }

    fn apply_resume(&self, partitions: &mut TopicPartitionList) -> Result<(), StreamError> {
        let Some(resume) = &self.resume else {
            return Ok(());
        };
        for (topic, partition, _) in self.own_partitions(partitions) {
            let offset = match resume(topic, partition)? {
                0 => KafkaOffset::Beginning,
                offset => KafkaOffset::Offset(offset),
            };
            partitions
                .set_partition_offset(&self.cluster.config.topic_name(topic), partition, offset)
                .map_err(cannot_read)?;
        }
        Ok(())
    }

    fn own_partitions(&self, list: &TopicPartitionList) -> Vec<(Topic, Partition, KafkaOffset)> {
        let elements = list.elements();
        let own = elements.iter().map(|one| {
            Some((
                self.cluster.config.own_topic(one.topic())?,
                one.partition(),
                one.offset(),
            ))
        });
        own.flatten().collect()
    }

    fn follow_rebalances(&mut self, batch: &mut Vec<Record>) -> Result<(), StreamError> {
        while let Some(mut rebalance) = self.consumer.context().take_rebalance() {
            let prepared = match &mut rebalance {
                Rebalance::Assign(partitions) => self.apply_resume(partitions),
                Rebalance::Revoke(partitions) => {
                    batch.retain(|record| {
                        partitions
                            .find_partition(&record.topic_name, record.partition)
                            .is_none()
                    });
                    Ok(())
                }
            };
            rebalance.carry_out(&self.consumer).and(prepared)?;
        }
        Ok(())
    }
}

impl Reader for KafkaReader {
    fn read(&mut self, mut wait: Duration) -> Result<Vec<Record>, StreamError> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < READ_RECORDS && bytes < READ_BYTES {
            let Some(record) = self
                .poller
                .poll(&self.cluster.config, &self.consumer, wait)?
            else {
                break;
            };
            bytes += record.size();
            batch.push(record);
            wait = Duration::ZERO;
        }
        self.follow_rebalances(&mut batch)?;
        for run in batch.chunk_by(|a, b| a.partition == b.partition && a.topic_name == b.topic_name)
        {
            self.returned.extend(
                run.last()
                    .map(|last| ((last.topic_name.clone(), last.partition), last.offset + 1)),
            );
        }
        Ok(batch)
    }

    fn done(&mut self) {
        let mut offsets = TopicPartitionList::new();
        for ((topic, partition), offset) in std::mem::take(&mut self.returned) {
            let _ = offsets.add_partition_offset(&topic, partition, KafkaOffset::Offset(offset));
        }
        // This fails for a partition that is no longer ours, whose new owner then reads a little again.
        if offsets.count() > 0 {
            let _ = self.consumer.store_offsets(&offsets);
        }
    }

    fn positions(&self) -> Result<Vec<(Topic, Partition, Offset)>, StreamError> {
        let positions = self
            .own_partitions(&self.consumer.position().map_err(cannot_read)?)
            .into_iter();
        let known = positions.filter_map(|(topic, partition, offset)| match offset {
            KafkaOffset::Offset(offset) => Some((topic, partition, offset)),
            _ => None,
        });
        Ok(known.collect())
    }
}

impl Drop for KafkaReader {
    fn drop(&mut self) {
        self.consumer.context().close(&self.consumer);
    }
}

fn cannot_read(error: rdkafka::error::KafkaError) -> StreamError {
    StreamError::unavailable("read from Kafka", error)
}

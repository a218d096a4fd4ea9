//! Reads topics, alone or as a member of a group.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset as KafkaOffset, TopicPartitionList};

use super::callbacks::{Callbacks, Rebalance};
use super::client::KafkaClient;
use super::cluster::Cluster;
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
    consumer: KafkaClient<BaseConsumer<Callbacks>>,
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
        let consumer = config.consumer(group, extra)?;
        let reader = Self {
            cluster: cluster.clone(),
            consumer,
            poller: Poller::default(),
            resume,
            returned: BTreeMap::new(),
        };
        if group.is_some() {
            reader.subscribe(&topics)?;
        } else {
            reader.assign_every_partition(&topics)?;
        }
        Ok(reader)
    }

    /// Joins the group, which shares the partitions out. With `Events` come the producers' own topics.
    fn subscribe(&self, topics: &[Topic]) -> Result<(), StreamError> {
        let config = &self.cluster.config;
        let own: Vec<_> = topics
            .iter()
            .map(|topic| config.topic_name(*topic))
            .collect();
        let mut names: Vec<_> = own.iter().map(String::as_str).collect();
        if topics.contains(&Topic::Events) {
            let producers = config.topics.iter().map(String::as_str);
            names.extend(producers.filter(|name| config.own_topic(name).is_none()));
        }
        self.consumer.subscribe(&names).map_err(cannot_read)
    }

    fn assign_every_partition(&self, topics: &[Topic]) -> Result<(), StreamError> {
        let config = &self.cluster.config;
        let mut all = TopicPartitionList::new();
        for topic in topics {
            let last = topic.partitions(config.partitions) - 1;
            all.add_partition_range(&config.topic_name(*topic), 0, last);
        }
        all.set_all_offsets(KafkaOffset::Beginning)
            .map_err(cannot_read)?;
        self.apply_resume(&mut all)?;
        self.consumer.assign(&all).map_err(cannot_read)
    }

    /// Sets where each partition starts, if the reader keeps its own offsets.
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
        let mut own = Vec::new();
        for element in list.elements() {
            if let Some(topic) = self.cluster.config.own_topic(element.topic()) {
                own.push((topic, element.partition(), element.offset()));
            }
        }
        own
    }

    /// Carries out the rebalances that polling has brought. It takes the records of revoked partitions out of
    /// `batch`, since their new owner reads them.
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
            // The group waits for the rebalance, so it is carried out even if preparing for it failed.
            rebalance.carry_out(&self.consumer)?;
            prepared?;
        }
        Ok(())
    }
}

impl Reader for KafkaReader {
    fn read(&mut self, mut wait: Duration) -> Result<Vec<Record>, StreamError> {
        let mut batch = Vec::new();
        let mut bytes = 0;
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
            if let Some(last) = run.last() {
                let partition = (last.topic_name.clone(), last.partition);
                self.returned.insert(partition, last.offset + 1);
            }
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
        let positions = self.consumer.position().map_err(cannot_read)?;
        let mut known = Vec::new();
        for (topic, partition, offset) in self.own_partitions(&positions) {
            if let KafkaOffset::Offset(offset) = offset {
                known.push((topic, partition, offset));
            }
        }
        Ok(known)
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

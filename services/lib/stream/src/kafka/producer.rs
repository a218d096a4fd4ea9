//! Writes records, each to the partition that Hookline picks for it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer as _, ThreadedProducer};

use super::KafkaConfig;
use super::acks::Acks;
use super::callbacks::Callbacks;
use super::client::KafkaClient;
use crate::{Outgoing, Partition, StreamError, Topic, partition_of};

/// Threaded, because `abort_transaction` hangs on a producer that nobody polls.
pub(super) type Producer = KafkaClient<ThreadedProducer<Callbacks>>;

pub(super) const QUEUE_FULL_PAUSE: Duration = Duration::from_millis(2);

/// A record with its partition chosen.
#[derive(Clone, Copy)]
pub(super) struct PlacedRecord<'a> {
    pub topic: Topic,
    pub partition: Partition,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
    pub headers: &'a [(String, bytes::Bytes)],
}

impl<'a> PlacedRecord<'a> {
    pub fn by_key(config: &KafkaConfig, record: &'a Outgoing) -> Self {
        let Outgoing {
            topic,
            key,
            value,
            headers,
        } = record;
        let partition = partition_of(key, topic.partitions(config.partitions));
        Self {
            topic: *topic,
            partition,
            key,
            value: Some(value),
            headers,
        }
    }

    /// Returns false if the producer's queue has no room yet.
    pub fn try_send(
        self,
        config: &KafkaConfig,
        producer: &Producer,
        acks: &Arc<Acks>,
    ) -> Result<bool, KafkaError> {
        let topic = config.topic_name(self.topic);
        let mut record = BaseRecord::with_opaque_to(&topic, acks.clone())
            .partition(self.partition)
            .key(self.key);
        record.payload = self.value;
        for (key, value) in self.headers {
            let headers = record.headers.take().unwrap_or_else(OwnedHeaders::new);
            record.headers = Some(headers.insert(Header {
                key,
                value: Some(value.as_ref()),
            }));
        }
        match producer.send(record) {
            Ok(()) => Ok(true),
            Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), _)) => Ok(false),
            Err((error, _)) => Err(error),
        }
    }
}

/// Appends outside any transaction.
pub(super) struct Appender {
    /// Replaced after a fatal error, from which an idempotent producer never recovers.
    producer: Mutex<Producer>,
}

impl Appender {
    pub fn new(config: &KafkaConfig) -> Result<Self, StreamError> {
        Ok(Self {
            producer: Mutex::new(config.producer(None)?),
        })
    }

    pub async fn append(
        &self,
        config: &KafkaConfig,
        records: Vec<Outgoing>,
    ) -> Result<(), StreamError> {
        let producer = self.producer.lock().clone();
        let Err(error) = send_all(config, &producer, records).await else {
            return Ok(());
        };
        let mut current = self.producer.lock();
        if current.client().fatal_error().is_some() {
            *current = config.producer(None)?;
        }
        Err(StreamError::unavailable("write to Kafka", error))
    }
}

async fn send_all(
    config: &KafkaConfig,
    producer: &Producer,
    records: Vec<Outgoing>,
) -> Result<(), KafkaError> {
    let (acks, acknowledged) = Acks::new();
    for record in records {
        while !PlacedRecord::by_key(config, &record).try_send(config, producer, &acks)? {
            tokio::time::sleep(QUEUE_FULL_PAUSE).await;
        }
    }
    drop(acks);
    acknowledged.await.unwrap_or(Err(KafkaError::Canceled))
}

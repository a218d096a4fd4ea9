//! Writes records, and learns when the broker has acknowledged all of a batch.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer as _, ThreadedProducer};
use tokio::sync::oneshot;

use super::KafkaConfig;
use super::client::Client;
use super::context::Context;
use crate::{Outgoing, Partition, StreamError, Topic, partition_of};

/// Threaded, because `abort_transaction` hangs on a producer that nobody polls.
pub(super) type Producer = Client<ThreadedProducer<Context>>;

pub(super) const QUEUE_FULL_PAUSE: Duration = Duration::from_millis(2);

/// Every record of a batch holds one reference, so the drop of the last is the batch's end.
pub(super) struct Acks {
    failure: Mutex<Option<KafkaError>>,
    done: Option<oneshot::Sender<Option<KafkaError>>>,
}

impl Acks {
    /// The receiver gets the first failure, if there was one.
    pub fn new() -> (Arc<Self>, oneshot::Receiver<Option<KafkaError>>) {
        let (done, receiver) = oneshot::channel();
        (
            Arc::new(Self {
                failure: Mutex::default(),
                done: Some(done),
            }),
            receiver,
        )
    }

    pub fn fail(&self, error: &KafkaError) {
        self.failure.lock().get_or_insert_with(|| error.clone());
    }
}

impl Drop for Acks {
    fn drop(&mut self) {
        if let Some(done) = self.done.take() {
            let _ = done.send(self.failure.get_mut().take());
        }
    }
}

/// A record with its partition chosen.
#[derive(Clone, Copy)]
pub(super) struct Placed<'a> {
    pub topic: Topic,
    pub partition: Partition,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
    pub headers: &'a [(String, bytes::Bytes)],
}

impl<'a> Placed<'a> {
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
        while !Placed::by_key(config, &record).try_send(config, producer, &acks)? {
            tokio::time::sleep(QUEUE_FULL_PAUSE).await;
        }
    }
    drop(acks);
    acknowledged
        .await
        .unwrap_or(Some(KafkaError::Canceled))
        .map_or(Ok(()), Err)
}

//! The log on Apache Kafka. No other module knows rdkafka.

mod commit;
mod config;
mod context;
mod message;
mod monitor;
mod producer;
mod reader;
mod restore;
mod session;
mod topics;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use hookline_telemetry::Check;
use rdkafka::consumer::{BaseConsumer, Consumer};

pub use self::config::KafkaConfig;
use self::context::Context;
use self::producer::Appender;
use self::reader::KafkaReader;
use self::session::KafkaSession;
pub use self::topics::{check, setup};
use crate::{Log, Offset, Outgoing, Partition, Reader, Session, Stateful, StreamError, Subscription, Topic, Waker};

/// How long one question to the broker may take.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);

pub struct KafkaLog {
    cluster: Arc<Cluster>,
    appender: Appender,
}

/// What every client of the process shares.
struct Cluster {
    config: KafkaConfig,
    /// Consumes nothing, so that a question never queues behind a long poll. It is read_uncommitted,
    /// or else an end offset would be the last stable one, which a crashed writer pins below
    /// records that were committed later.
    idle: BaseConsumer<Context>,
}

impl KafkaLog {
    /// Makes the clients, without waiting for a broker. `check` follows the broker from here on.
    pub fn connect(config: KafkaConfig, check: Check) -> Result<Self, StreamError> {
        let cluster = Arc::new(Cluster { idle: config.idle_client()?, config });
        monitor::spawn(Arc::downgrade(&cluster), check)?;
        Ok(Self { appender: Appender::new(&cluster.config)?, cluster })
    }
}

impl Cluster {
    fn watermarks(&self, topic: Topic, partition: Partition) -> Result<(Offset, Offset), StreamError> {
        let name = self.config.topic_name(topic);
        let watermarks = self.idle.fetch_watermarks(&name, partition, REQUEST_TIMEOUT);
        watermarks.map_err(|error| StreamError::unavailable(&format!("find the end of {name}"), error))
    }
}

impl Log for KafkaLog {
    fn append(&self, records: Vec<Outgoing>) -> BoxFuture<'_, Result<(), StreamError>> {
        Box::pin(self.appender.append(&self.cluster.config, records))
    }

    fn partitions(&self, topic: Topic) -> i32 {
        topic.partitions(self.cluster.config.partitions)
    }

    fn start_offset(&self, topic: Topic, partition: Partition) -> Result<Offset, StreamError> {
        self.cluster.watermarks(topic, partition).map(|(start, _)| start)
    }

    fn end_offset(&self, topic: Topic, partition: Partition) -> Result<Offset, StreamError> {
        self.cluster.watermarks(topic, partition).map(|(_, end)| end)
    }

    fn read(&self, subscription: Subscription) -> Result<Box<dyn Reader>, StreamError> {
        Ok(Box::new(KafkaReader::new(self.cluster.clone(), subscription)?))
    }

    fn join(&self, stateful: Stateful, waker: Waker) -> Result<Box<dyn Session>, StreamError> {
        Ok(Box::new(KafkaSession::join(self.cluster.clone(), stateful, waker)?))
    }
}

fn spawn_thread(name: &str, work: impl FnOnce() + Send + 'static) -> Result<std::thread::JoinHandle<()>, StreamError> {
    let thread = std::thread::Builder::new().name(name.into()).spawn(work);
    thread.map_err(|error| StreamError::unavailable("start a thread", error))
}

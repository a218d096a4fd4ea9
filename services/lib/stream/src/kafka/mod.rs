//! The log on Apache Kafka. No other module knows rdkafka.

mod client;
mod commit;
mod commit_thread;
mod config;
mod context;
mod lag;
mod message;
mod monitor;
mod oidc;
mod producer;
mod reader;
mod restore;
mod session;
mod topics;

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use hookline_telemetry::Check;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use self::client::Client;
pub use self::config::KafkaConfig;
use self::context::Context;
pub use self::oidc::OidcTokens;
use self::producer::Appender;
use self::reader::KafkaReader;
use self::session::KafkaSession;
pub use self::topics::{check, setup};
use crate::state::Scratch;
use crate::{
    Log, Offset, Outgoing, Partition, Reader, Session, Stateful, StreamError, Subscription, Topic,
    Waker,
};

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
    idle: Client<BaseConsumer<Context>>,
    scratch: Arc<Scratch>,
}

impl KafkaLog {
    /// Makes the clients, without waiting for a broker. `check` follows the broker from here on.
    pub fn connect(config: KafkaConfig, check: Check) -> Result<Self, StreamError> {
        let scratch = Scratch::open(&config.state_directory, config.scratch_size);
        let cluster = Arc::new(Cluster {
            idle: config.idle_client()?,
            scratch,
            config,
        });
        monitor::spawn(Arc::downgrade(&cluster), check)?;
        Ok(Self {
            appender: Appender::new(&cluster.config)?,
            cluster,
        })
    }
}

impl Cluster {
    fn watermarks(
        &self,
        topic: Topic,
        partition: Partition,
    ) -> Result<(Offset, Offset), StreamError> {
        watermarks(&self.idle, &self.config.topic_name(topic), partition)
    }
}

/// A partition's first offset and its end. One that is new, or is changing leaders, gets a moment.
fn watermarks(
    client: &BaseConsumer<Context>,
    topic: &str,
    partition: Partition,
) -> Result<(Offset, Offset), StreamError> {
    use RDKafkaErrorCode::{
        LeaderNotAvailable, NotLeaderForPartition, OffsetNotAvailable, UnknownPartition,
        UnknownTopicOrPartition,
    };
    let started = Instant::now();
    loop {
        match client.fetch_watermarks(topic, partition, REQUEST_TIMEOUT) {
            Err(KafkaError::MetadataFetch(
                LeaderNotAvailable
                | NotLeaderForPartition
                | OffsetNotAvailable
                | UnknownPartition
                | UnknownTopicOrPartition,
            )) if started.elapsed() < REQUEST_TIMEOUT => {
                std::thread::sleep(Duration::from_millis(50));
            }
            answer => {
                return answer.map_err(|error| {
                    StreamError::unavailable(&format!("find the end of {topic}"), error)
                });
            }
        }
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
        self.cluster
            .watermarks(topic, partition)
            .map(|(start, _)| start)
    }

    fn end_offset(&self, topic: Topic, partition: Partition) -> Result<Offset, StreamError> {
        self.cluster
            .watermarks(topic, partition)
            .map(|(_, end)| end)
    }

    fn read(&self, subscription: Subscription) -> Result<Box<dyn Reader>, StreamError> {
        Ok(Box::new(KafkaReader::new(
            self.cluster.clone(),
            subscription,
        )?))
    }

    fn join(&self, stateful: Stateful, waker: Waker) -> Result<Box<dyn Session>, StreamError> {
        Ok(Box::new(KafkaSession::join(
            self.cluster.clone(),
            stateful,
            waker,
        )?))
    }
}

fn spawn_thread(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> Result<std::thread::JoinHandle<()>, StreamError> {
    let thread = std::thread::Builder::new().name(name.into()).spawn(work);
    thread.map_err(|error| StreamError::unavailable("start a thread", error))
}

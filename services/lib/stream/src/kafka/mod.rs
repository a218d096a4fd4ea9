//! The log on Apache Kafka. No other module knows rdkafka.

mod acks;
mod callbacks;
mod client;
mod cluster;
mod commit;
mod commit_thread;
mod config;
mod issuer;
mod lag;
mod member;
mod message;
mod metadata;
mod monitor;
mod oidc;
mod producer;
mod reader;
mod restore;
mod session;
mod topic_settings;
mod topics;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use hookline_telemetry::Check;

use self::cluster::Cluster;
pub use self::config::KafkaConfig;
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

pub struct KafkaLog {
    cluster: Arc<Cluster>,
    appender: Appender,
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

impl Log for KafkaLog {
    fn append(&self, records: Vec<Outgoing>) -> BoxFuture<'_, Result<(), StreamError>> {
        Box::pin(self.appender.append(&self.cluster.config, records))
    }

    fn partitions(&self, topic: Topic) -> i32 {
        topic.partitions(self.cluster.config.partitions)
    }

    fn start_offset(&self, topic: Topic, partition: Partition) -> Result<Offset, StreamError> {
        Ok(self.cluster.watermarks(topic, partition)?.start)
    }

    fn end_offset(&self, topic: Topic, partition: Partition) -> Result<Offset, StreamError> {
        Ok(self.cluster.watermarks(topic, partition)?.end)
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

//! What a process's Kafka clients share, and where a partition starts and ends.

use std::ops::Range;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use super::callbacks::Callbacks;
use super::client::KafkaClient;
use super::config::{KafkaConfig, REQUEST_TIMEOUT};
use crate::state::Scratch;
use crate::{Offset, Partition, StreamError, Topic};

const AWAIT_LEADER_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct Cluster {
    pub config: KafkaConfig,
    /// Consumes nothing, so that a question never queues behind a long poll. It is read_uncommitted,
    /// or else an end offset would be the last stable one, which a crashed writer pins below
    /// records that were committed later.
    pub idle: KafkaClient<BaseConsumer<Callbacks>>,
    pub scratch: Arc<Scratch>,
}

impl Cluster {
    /// The offsets that a partition holds, whether or not their transactions have ended.
    pub fn watermarks(
        &self,
        topic: Topic,
        partition: Partition,
    ) -> Result<Range<Offset>, StreamError> {
        watermarks(&self.idle, &self.config.topic_name(topic), partition)
    }
}

/// The offsets that a partition holds, as `client` sees them. A partition that is new, or is changing
/// leaders, is waited for until the request's time is up.
pub(super) fn watermarks(
    client: &BaseConsumer<Callbacks>,
    topic: &str,
    partition: Partition,
) -> Result<Range<Offset>, StreamError> {
    let started = Instant::now();
    loop {
        match client.fetch_watermarks(topic, partition, REQUEST_TIMEOUT) {
            Ok((start, end)) => return Ok(start..end),
            Err(error) if lacks_leader(&error) && started.elapsed() < REQUEST_TIMEOUT => {
                thread::sleep(AWAIT_LEADER_PAUSE);
            }
            Err(error) => {
                return Err(StreamError::unavailable(
                    &format!("find the end of {topic}"),
                    error,
                ));
            }
        }
    }
}

fn lacks_leader(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{
        LeaderNotAvailable, NotLeaderForPartition, OffsetNotAvailable, UnknownPartition,
        UnknownTopicOrPartition,
    };
    matches!(
        error,
        KafkaError::MetadataFetch(
            LeaderNotAvailable
                | NotLeaderForPartition
                | OffsetNotAvailable
                | UnknownPartition
                | UnknownTopicOrPartition
        )
    )
}

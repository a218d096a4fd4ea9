//! One member of a stateful group, as the threads of its session share it.

use std::sync::Arc;
use std::sync::mpsc::Sender;

use rdkafka::TopicPartitionList;
use rdkafka::consumer::BaseConsumer;
use tokio_util::sync::CancellationToken;

use super::callbacks::Callbacks;
use super::client::KafkaClient;
use super::cluster::Cluster;
use crate::{Partition, SessionEvent, Stateful, StreamError, Waker};

pub(super) struct GroupMember {
    pub cluster: Arc<Cluster>,
    pub stateful: Stateful,
    pub consumer: KafkaClient<BaseConsumer<Callbacks>>,
    /// The channel needs no bound, since each message answers a restore that the session started.
    pub restore_results: Sender<RestoreResult>,
    pub waker: Waker,
}

/// What a restore's thread tells its session.
pub(super) struct RestoreResult {
    pub event: Result<SessionEvent, StreamError>,
    /// Cancelled once the restored partition has been revoked. An error has none, since it always counts.
    pub cancellation: Option<CancellationToken>,
}

impl RestoreResult {
    pub fn is_called_off(&self) -> bool {
        self.cancellation
            .as_ref()
            .is_some_and(CancellationToken::is_cancelled)
    }
}

impl GroupMember {
    /// Hands the result to the session, and wakes it.
    pub fn tell(&self, result: RestoreResult) {
        let _ = self.restore_results.send(result);
        (self.waker)();
    }

    /// These partitions of the group's input, as rdkafka takes them.
    pub fn input_list(
        &self,
        partitions: impl IntoIterator<Item = Partition>,
    ) -> TopicPartitionList {
        let input = self.cluster.config.topic_name(self.stateful.input);
        let mut list = TopicPartitionList::new();
        for partition in partitions {
            list.add_partition(&input, partition);
        }
        list
    }
}

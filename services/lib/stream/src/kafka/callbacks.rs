//! The callbacks of every client. They only record what happened, and whoever polled acts on it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::producer::{DeliveryResult, ProducerContext};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, Statistics, TopicPartitionList};

use super::acks::Acks;
use crate::{Group, StreamError};

/// A change of assignment, which the group waits for until it is carried out.
pub(super) enum Rebalance {
    Assign(TopicPartitionList),
    Revoke(TopicPartitionList),
}

impl Rebalance {
    pub fn carry_out(&self, consumer: &BaseConsumer<Callbacks>) -> Result<(), StreamError> {
        let done: KafkaResult<()> = match self {
            Self::Assign(partitions) => consumer.incremental_assign(partitions),
            // A partition that is revoked while paused would come back paused.
            Self::Revoke(partitions) => {
                let resumed = consumer.resume(partitions);
                let unassigned = consumer.incremental_unassign(partitions);
                resumed.and(unassigned)
            }
        };
        done.map_err(|error| StreamError::unavailable("follow a rebalance", error))
    }
}

#[derive(Default)]
pub(super) struct Callbacks {
    rebalances: Mutex<VecDeque<Rebalance>>,
    group: Option<Group>,
    closing: AtomicBool,
    /// Whether the current poll was spent on a log line, statistics or the answer to a commit.
    ran_callback: AtomicBool,
    last_error: Mutex<Option<String>>,
}

impl Callbacks {
    /// For a consumer that reports the lag of `group`.
    pub fn in_group(group: Option<Group>) -> Self {
        Self {
            group,
            ..Self::default()
        }
    }

    /// The rebalance that the last poll met. The caller must carry it out.
    pub fn take_rebalance(&self) -> Option<Rebalance> {
        self.rebalances.lock().pop_front()
    }

    /// Call this before dropping a consumer, whose close would otherwise wait for ever on a rebalance.
    pub fn close(&self, consumer: &BaseConsumer<Self>) {
        self.closing.store(true, Ordering::Relaxed);
        while let Some(rebalance) = self.take_rebalance() {
            let _ = rebalance.carry_out(consumer);
        }
    }

    /// `error`, with the reason that librdkafka gave on the side, such as a wrong password.
    pub fn explain(&self, error: &KafkaError) -> String {
        self.last_error
            .lock()
            .take()
            .unwrap_or_else(|| error.to_string())
    }

    /// As `explain`, but the reason stands until `end_outage`, since librdkafka does not repeat itself.
    pub fn explain_outage(&self, error: &KafkaError) -> String {
        self.last_error
            .lock()
            .clone()
            .unwrap_or_else(|| error.to_string())
    }

    pub fn end_outage(&self) {
        self.last_error.lock().take();
    }
}

/// The next message or error. `None` means that the queue is empty, or that a rebalance is to be taken.
///
/// rdkafka's own poll also answers `None` each time that it runs a callback, such as for a log line, and no
/// wake-up follows for what is queued behind that. An outage queues a hundred log lines and errors a second,
/// so a caller that slept after each `None` would not see a rebalance for minutes.
pub(super) fn poll(
    consumer: &BaseConsumer<Callbacks>,
    mut wait: Duration,
) -> Option<KafkaResult<BorrowedMessage<'_>>> {
    let context = consumer.context();
    loop {
        let polled = consumer.poll(std::mem::take(&mut wait));
        let ran_callback = context.ran_callback.swap(false, Ordering::Relaxed);
        if polled.is_some() || !ran_callback || !context.rebalances.lock().is_empty() {
            return polled;
        }
    }
}

impl ClientContext for Callbacks {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.ran_callback.store(true, Ordering::Relaxed);
        match (level, facility) {
            // Every client gets the operator's settings, and warns of those meant for another kind.
            // A failed connection is reported once, by the monitor, and a failed commit by the runtime.
            (_, "CONFWARN" | "FAIL" | "TXNERR") | (RDKafkaLogLevel::Debug, _) => {
                tracing::debug!(target: "librdkafka", facility, "{message}")
            }
            _ => tracing::warn!(target: "librdkafka", facility, "{message}"),
        }
    }

    fn stats(&self, statistics: Statistics) {
        self.ran_callback.store(true, Ordering::Relaxed);
        if let Some(group) = self.group {
            super::lag::report(group, &statistics);
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!(target: "librdkafka", "{error}: {reason}");
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            *self.last_error.lock() = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for Callbacks {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        kind: RDKafkaRespErr,
        partitions: &mut TopicPartitionList,
    ) {
        let rebalance = match kind {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => {
                Rebalance::Assign(partitions.clone())
            }
            _ => Rebalance::Revoke(partitions.clone()),
        };
        self.rebalances.lock().push_back(rebalance);
        if self.closing.load(Ordering::Relaxed) {
            self.close(consumer);
        }
    }

    fn commit_callback(&self, _: KafkaResult<()>, _: &TopicPartitionList) {
        self.ran_callback.store(true, Ordering::Relaxed);
    }
}

impl ProducerContext for Callbacks {
    type DeliveryOpaque = Arc<Acks>;

    fn delivery(&self, result: &DeliveryResult<'_>, acks: Arc<Acks>) {
        if let Err((error, _)) = result {
            acks.fail(error);
        }
    }
}

//! Turns what a consumer polled into records, and tells its errors apart.

use std::cell::Cell;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};
use std::time::Duration;

use bytes::Bytes;
use hookline_model::Timestamp;
use rdkafka::Message;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{BorrowedHeaders, BorrowedMessage, Headers};

use super::KafkaConfig;
use super::callbacks::{Callbacks, poll};
use crate::{Record, StreamError, Topic};

/// Headers beyond this many are ignored. librdkafka finds a header by stepping over all before it, so the
/// cost of reading them grows with the square of their number.
const MAX_HEADERS: usize = 256;

/// Remembers the last topic, which is nearly always the next one too.
#[derive(Default)]
pub(super) struct Poller {
    last_topic: Option<NamedTopic>,
}

struct NamedTopic {
    name: Arc<str>,
    /// Which of Hookline's topics it is. `None` for one of the producers'.
    own: Option<Topic>,
}

impl Poller {
    /// `None` means that nothing is at hand, or that a rebalance is to be taken.
    pub fn poll(
        &mut self,
        config: &KafkaConfig,
        consumer: &BaseConsumer<Callbacks>,
        mut wait: Duration,
    ) -> Result<Option<Record>, StreamError> {
        loop {
            match poll(consumer, mem::take(&mut wait)) {
                Some(Ok(message)) => return Ok(Some(self.record(config, &message))),
                Some(Err(error)) => tolerate(consumer, &error)?,
                None => return Ok(None),
            }
        }
    }

    fn record(&mut self, config: &KafkaConfig, message: &BorrowedMessage<'_>) -> Record {
        let name = message.topic();
        self.last_topic.take_if(|last| *last.name != *name);
        let topic = self.last_topic.get_or_insert_with(|| NamedTopic {
            name: name.into(),
            own: config.own_topic(name),
        });
        // Only the records that carry a producer's event have headers.
        let headers = match topic.own {
            None | Some(Topic::Events) => message.headers().map(read_headers).unwrap_or_default(),
            Some(_) => Vec::new(),
        };
        Record {
            topic: topic.own,
            topic_name: topic.name.clone(),
            partition: message.partition(),
            offset: message.offset(),
            timestamp: Timestamp::from_millis(message.timestamp().to_millis().unwrap_or_default()),
            key: Bytes::copy_from_slice(message.key().unwrap_or_default()),
            value: message.payload().map(Bytes::copy_from_slice),
            headers,
        }
    }
}

/// rdkafka panics on a name that is not UTF-8. No such header means anything to us, so it is left out.
fn read_headers(headers: &BorrowedHeaders) -> Vec<(String, Bytes)> {
    let read = |index| catch_quietly(|| headers.try_get(index)).flatten();
    let readable = (0..headers.count().min(MAX_HEADERS)).filter_map(read);
    readable
        .map(|header| {
            (
                header.key.to_owned(),
                Bytes::copy_from_slice(header.value.unwrap_or_default()),
            )
        })
        .collect()
}

/// A producer may put such a header on every record, so this panic prints nothing. Any other still does.
fn catch_quietly<T>(work: impl FnOnce() -> T) -> Option<T> {
    thread_local!(static EXPECTED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !EXPECTED.get() {
                report(panic);
            }
        }));
    });
    EXPECTED.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    EXPECTED.set(false);
    result.ok()
}

/// Fails for an error after which the consumer is of no use, and logs the others. A lost connection mends
/// itself. It is not even logged, nor is a missing topic: the monitor reports the broker and the producers' topics.
pub(super) fn tolerate(
    consumer: &BaseConsumer<Callbacks>,
    error: &KafkaError,
) -> Result<(), StreamError> {
    use RDKafkaErrorCode::{AllBrokersDown, BrokerTransportFailure, UnknownTopicOrPartition};
    use RDKafkaErrorCode::{Fatal, GroupAuthorizationFailed, PollExceeded};
    match (error, error.rdkafka_error_code()) {
        (KafkaError::MessageConsumptionFatal(_), _)
        | (_, Some(Fatal | GroupAuthorizationFailed | PollExceeded)) => {
            return Err(StreamError::unavailable(
                "consume",
                consumer.context().explain(error),
            ));
        }
        (_, Some(AllBrokersDown | BrokerTransportFailure | UnknownTopicOrPartition)) => {}
        _ => tracing::warn!("Kafka: {}", consumer.context().explain(error)),
    }
    Ok(())
}

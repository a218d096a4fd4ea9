//! Asks the broker whether a topic can be used, and explains why not.

use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;

use super::callbacks::{Callbacks, poll};
use super::client::KafkaClient;
use super::config::{KafkaConfig, REQUEST_TIMEOUT};
use crate::StreamError;

pub(super) struct TopicMetadata {
    pub brokers: usize,
    /// The number of partitions, or why the topic cannot be used.
    pub partitions: Result<i32, RDKafkaErrorCode>,
}

/// Fails only if no broker answers.
pub(super) fn metadata(
    client: &KafkaClient<BaseConsumer<Callbacks>>,
    topic: &str,
) -> Result<TopicMetadata, StreamError> {
    let answer = client.fetch_metadata(Some(topic), REQUEST_TIMEOUT);
    // Nobody else polls this client, and polling is what hands its callbacks the reason for a failure.
    while poll(client, Duration::ZERO).is_some() {}
    let answer = answer.map_err(|error| {
        let reason = client
            .token_problem()
            .unwrap_or_else(|| client.context().explain_outage(&error));
        StreamError::unavailable("reach Kafka", reason)
    })?;
    client.context().end_outage();
    let partitions = match answer.topics().first() {
        None => Err(RDKafkaErrorCode::UnknownTopicOrPartition),
        Some(topic) => match topic.error() {
            Some(error) => Err(error.into()),
            None => Ok(topic.partitions().len() as i32),
        },
    };
    Ok(TopicMetadata {
        brokers: answer.brokers().len(),
        partitions,
    })
}

/// A line for each of the producers' topics that is named and cannot be used. A pattern need not match anything.
pub(super) fn producers_problems(
    config: &KafkaConfig,
    client: &KafkaClient<BaseConsumer<Callbacks>>,
) -> Result<Vec<String>, StreamError> {
    let mut problems = Vec::new();
    for topic in config.topics.iter().filter(|topic| !topic.starts_with('^')) {
        if let Err(error) = metadata(client, topic)?.partitions {
            problems.push(unusable_topic(
                topic,
                error,
                "create it, or take it out of kafka.topics",
            ));
        }
    }
    Ok(problems)
}

pub(super) fn unusable_topic(name: &str, error: RDKafkaErrorCode, if_missing: &str) -> String {
    match error {
        RDKafkaErrorCode::UnknownTopicOrPartition => {
            format!("the topic {name} does not exist: {if_missing}")
        }
        RDKafkaErrorCode::TopicAuthorizationFailed => {
            format!("the broker's ACLs deny access to the topic {name}")
        }
        other => format!("the topic {name} cannot be used: {other}"),
    }
}

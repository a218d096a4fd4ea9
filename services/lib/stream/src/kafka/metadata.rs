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
///
/// For a topic that is missing, the nearest of the `existing` ones is suggested.
pub(super) fn producers_problems(
    config: &KafkaConfig,
    client: &KafkaClient<BaseConsumer<Callbacks>>,
    existing: &[String],
) -> Result<Vec<String>, StreamError> {
    let mut problems = Vec::new();
    for topic in config.topics.iter().filter(|topic| !topic.starts_with('^')) {
        match metadata(client, topic)?.partitions {
            Ok(_) => {}
            Err(RDKafkaErrorCode::UnknownTopicOrPartition) => {
                let mut problem = format!(
                    "the topic {topic} does not exist: create it, or take it out of kafka.topics"
                );
                if let Some(nearest) = nearest_topic(topic, existing) {
                    problem += &format!("; did you mean `{nearest}`?");
                }
                problems.push(problem);
            }
            Err(error) => problems.push(unusable_topic(topic, error)),
        }
    }
    Ok(problems)
}

/// It counts slips of the fingers, since topics often share a long prefix, which makes any two look alike.
fn nearest_topic<'a>(typed: &str, existing: &'a [String]) -> Option<&'a String> {
    let typed = typed.to_lowercase();
    let allowed_slips = (typed.len() / 3).clamp(1, 3);
    let slips = |name: &String| strsim::osa_distance(&typed, &name.to_lowercase());
    let nearest = existing.iter().min_by_key(|name| slips(name))?;
    (slips(nearest) <= allowed_slips).then_some(nearest)
}

pub(super) fn unusable_topic(name: &str, error: RDKafkaErrorCode) -> String {
    match error {
        RDKafkaErrorCode::TopicAuthorizationFailed => {
            format!("the broker's ACLs deny access to the topic {name}")
        }
        other => format!("the topic {name} cannot be used: {other}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_is_suggested_for_a_slip_and_not_for_a_shared_prefix() {
        let existing = ["shop.events.trips", "shop.events.orders", "bookings"].map(String::from);
        let nearest = |typed| nearest_topic(typed, &existing).map(String::as_str);
        assert_eq!(nearest("shop.events.tirps"), Some("shop.events.trips"));
        assert_eq!(nearest("shop-events-order"), Some("shop.events.orders"));
        assert_eq!(nearest("Booking"), Some("bookings"));
        assert_eq!(nearest("shop.events.payments"), None);
    }
}

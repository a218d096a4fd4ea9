//! Creates Hookline's topics and checks their settings, which are part of correctness.

use std::collections::HashMap;
use std::thread;
use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;
use tokio::runtime::Handle;

use super::client::Client;
use super::context::{Context, poll};
use super::{KafkaConfig, REQUEST_TIMEOUT};
use crate::topic::Kept;
use crate::{MAX_RECORD_BYTES, StreamError, Topic};

const CREATE_TIMEOUT: Duration = Duration::from_secs(30);
/// Less would lose what arrives while Hookline is down for a night.
const MIN_RETENTION_MS: i64 = 86_400_000;

/// Creates the topics that are missing, and checks them all. It blocks, and is safe to repeat.
pub fn setup(config: &KafkaConfig, tokio: &Handle) -> Result<(), StreamError> {
    let admin = Admin::new(config, tokio)?;
    let mut problems = admin.create_missing()?;
    if problems.is_empty() {
        problems = admin.problems()?;
    }
    if problems.is_empty() {
        Ok(())
    } else {
        Err(StreamError::Fatal(problems.join("\n")))
    }
}

/// Every problem with Hookline's topics and the producers', changing nothing. It blocks.
pub fn check(config: &KafkaConfig, tokio: &Handle) -> Result<Vec<String>, StreamError> {
    let admin = Admin::new(config, tokio)?;
    Ok([
        admin.problems()?,
        producers_problems(config, &admin.client)?,
    ]
    .concat())
}

pub(super) struct TopicMetadata {
    brokers: usize,
    /// The number of partitions, or why the topic cannot be used.
    partitions: Result<i32, RDKafkaErrorCode>,
}

pub(super) fn metadata(
    client: &Client<BaseConsumer<Context>>,
    topic: &str,
) -> Result<TopicMetadata, StreamError> {
    let answer = client.fetch_metadata(Some(topic), REQUEST_TIMEOUT);
    // Nobody else polls this client, and polling is what hands the context the reason for a failure.
    while poll(client, Duration::ZERO).is_some() {}
    let reason = |error| {
        client
            .token_problem()
            .unwrap_or_else(|| client.context().explain_outage(&error))
    };
    let answer = answer.map_err(|error| StreamError::unavailable("reach Kafka", reason(error)))?;
    client.context().end_outage();
    let partitions =
        answer
            .topics()
            .first()
            .map_or(Err(RDKafkaErrorCode::UnknownTopicOrPartition), |topic| {
                topic
                    .error()
                    .map_or(Ok(topic.partitions().len() as i32), |error| {
                        Err(error.into())
                    })
            });
    Ok(TopicMetadata {
        brokers: answer.brokers().len(),
        partitions,
    })
}

pub(super) fn producers_problems(
    config: &KafkaConfig,
    client: &Client<BaseConsumer<Context>>,
) -> Result<Vec<String>, StreamError> {
    let mut problems = Vec::new();
    for topic in config.topics.iter().filter(|topic| !topic.starts_with('^')) {
        let unusable = metadata(client, topic)?.partitions.err();
        problems.extend(unusable.map(|error| {
            unusable_topic(topic, error, "create it, or take it out of kafka.topics")
        }));
    }
    Ok(problems)
}

fn unusable_topic(name: &str, error: RDKafkaErrorCode, if_missing: &str) -> String {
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

struct Admin<'a> {
    config: &'a KafkaConfig,
    tokio: &'a Handle,
    client: Client<BaseConsumer<Context>>,
    admin: Client<AdminClient<Context>>,
    options: AdminOptions,
}

impl<'a> Admin<'a> {
    fn new(config: &'a KafkaConfig, tokio: &'a Handle) -> Result<Self, StreamError> {
        let options = AdminOptions::new()
            .request_timeout(Some(CREATE_TIMEOUT))
            .operation_timeout(Some(CREATE_TIMEOUT));
        Ok(Self {
            config,
            tokio,
            client: config.idle_client()?,
            admin: config.create(&[], Context::default())?,
            options,
        })
    }

    /// Returns the topics that could not be created, each with the command that would do it.
    fn create_missing(&self) -> Result<Vec<String>, StreamError> {
        let (mut missing, mut brokers) = (Vec::new(), 1);
        for topic in Topic::ALL {
            let name = self.config.topic_name(topic);
            let found = metadata(&self.client, &name)?;
            brokers = found.brokers;
            if found.partitions == Err(RDKafkaErrorCode::UnknownTopicOrPartition) {
                missing.push((name, topic));
            }
        }
        if missing.is_empty() {
            return Ok(Vec::new());
        }
        let replicas = self
            .config
            .replication_factor
            .unwrap_or(brokers.min(3) as i32);
        let wanted: Vec<_> = missing
            .iter()
            .map(|(_, topic)| wanted_settings(*topic, replicas))
            .collect();
        let topics = missing
            .iter()
            .zip(&wanted)
            .map(|((name, topic), settings)| {
                let new = NewTopic::new(
                    name,
                    topic.partitions(self.config.partitions),
                    TopicReplication::Fixed(replicas),
                );
                settings
                    .iter()
                    .fold(new, |new, (key, value)| new.set(key, value))
            });
        let topics: Vec<_> = topics.collect();
        let created = self
            .tokio
            .block_on(self.admin.create_topics(&topics, &self.options));
        let created = created.map_err(|error| StreamError::unavailable("create topics", error))?;

        let mut problems = Vec::new();
        for new in &topics {
            match created
                .iter()
                .filter_map(|result| result.as_ref().err())
                .find(|(name, _)| name == new.name)
            {
                None | Some((_, RDKafkaErrorCode::TopicAlreadyExists)) => {
                    self.await_topic(new.name)?
                }
                Some((name, error)) => {
                    let settings: String = new
                        .config
                        .iter()
                        .map(|(key, value)| format!(" --config {key}={value}"))
                        .collect();
                    problems.push(format!(
                        "the topic {name} does not exist and could not be created ({error}). Create it with: \
                         kafka-topics.sh --create --topic {name} --partitions {}{settings}",
                        new.num_partitions
                    ));
                }
            }
        }
        Ok(problems)
    }

    /// A new topic takes a moment to reach every broker.
    fn await_topic(&self, name: &str) -> Result<(), StreamError> {
        let started = Instant::now();
        while let Err(error) = metadata(&self.client, name)?.partitions {
            if started.elapsed() > CREATE_TIMEOUT {
                return Err(StreamError::unavailable(
                    &format!("find the new topic {name}"),
                    error,
                ));
            }
            thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    fn problems(&self) -> Result<Vec<String>, StreamError> {
        let mut problems = Vec::new();
        for topic in Topic::ALL {
            let (name, wanted) = (
                self.config.topic_name(topic),
                topic.partitions(self.config.partitions),
            );
            match metadata(&self.client, &name)?.partitions {
                Err(error) => problems.push(unusable_topic(&name, error, "run `hookline setup`")),
                Ok(found) if found != wanted => problems.push(format!(
                    "the topic {name} has {found} partitions and must have {wanted}. The count cannot change, since a \
                     webhook would get two owners: set kafka.partitions to what it was, or start anew with another kafka.prefix"
                )),
                Ok(_) => problems.extend(setting_problems(&name, topic, &self.settings_of(&name)?)),
            }
        }
        Ok(problems)
    }

    fn settings_of(&self, name: &str) -> Result<HashMap<String, String>, StreamError> {
        let described = self.tokio.block_on(
            self.admin
                .describe_configs(&[ResourceSpecifier::Topic(name)], &self.options),
        );
        let described = described
            .map_err(|error| StreamError::unavailable("read the topics' settings", error))?;
        let entries = described
            .into_iter()
            .flatten()
            .flat_map(|resource| resource.entries);
        let settings: HashMap<_, _> = entries
            .filter_map(|entry| Some((entry.name, entry.value?)))
            .collect();
        if settings.is_empty() {
            tracing::warn!(
                "the settings of the topic {name} could not be checked: allow DescribeConfigs on it"
            );
        }
        Ok(settings)
    }
}

fn wanted_settings(topic: Topic, replicas: i32) -> Vec<(&'static str, String)> {
    let kept: &[(&str, &str)] = match topic.kept() {
        Kept::ForEver => &[
            ("cleanup.policy", "delete"),
            ("retention.ms", "-1"),
            ("retention.bytes", "-1"),
        ],
        Kept::For(time) => &[
            ("cleanup.policy", "delete"),
            ("retention.ms", &time.as_millis().to_string()),
        ],
        // The active segment is never compacted, so small segments keep a restore short.
        Kept::Compacted => &[
            ("cleanup.policy", "compact"),
            ("segment.bytes", "67108864"),
            ("segment.ms", "3600000"),
        ],
    };
    let mut settings: Vec<_> = kept
        .iter()
        .map(|(key, value)| (*key, value.to_string()))
        .collect();
    settings.push(("max.message.bytes", MAX_RECORD_BYTES.to_string()));
    settings.extend((replicas >= 3).then(|| ("min.insync.replicas", "2".into())));
    settings
}

/// The settings that would lose something, each with the command that mends it.
fn setting_problems(name: &str, topic: Topic, found: &HashMap<String, String>) -> Vec<String> {
    let mut wanted = wanted_settings(topic, 1);
    wanted.push(("unclean.leader.election.enable", "false".into()));
    let problem = |(key, wanted): (&str, String)| {
        let found = found.get(key)?;
        let number = found.parse::<i64>().unwrap_or_default();
        let is_safe = match (key, topic.kept()) {
            ("retention.ms", Kept::For(_)) => number == -1 || number >= MIN_RETENTION_MS,
            ("max.message.bytes", _) => number >= MAX_RECORD_BYTES as i64,
            ("segment.bytes" | "segment.ms", _) => true,
            _ => *found == wanted,
        };
        (!is_safe).then(|| {
            format!(
                "the topic {name} has {key}={found}, which could lose records. Mend it with: \
                 kafka-configs.sh --alter --topic {name} --add-config {key}={wanted}"
            )
        })
    };
    wanted.into_iter().filter_map(problem).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn problems(topic: Topic, key: &str, value: &str) -> Vec<String> {
        let mut found: HashMap<_, _> = wanted_settings(topic, 3)
            .into_iter()
            .map(|(key, value)| (key.into(), value))
            .collect();
        found.insert(key.into(), value.into());
        setting_problems("t", topic, &found)
    }

    #[test]
    fn a_setting_that_could_lose_records_is_refused_with_its_fix() {
        for (topic, key, value, fix) in [
            (
                Topic::Registry,
                "retention.ms",
                "604800000",
                "retention.ms=-1",
            ),
            (
                Topic::Registry,
                "retention.bytes",
                "1000000",
                "retention.bytes=-1",
            ),
            (
                Topic::Deliveries,
                "cleanup.policy",
                "compact",
                "cleanup.policy=delete",
            ),
            (
                Topic::Deliveries,
                "retention.ms",
                "60000",
                "retention.ms=604800000",
            ),
            (
                Topic::DispatcherState,
                "cleanup.policy",
                "compact,delete",
                "cleanup.policy=compact",
            ),
            (
                Topic::Attempts,
                "max.message.bytes",
                "1048588",
                "max.message.bytes=6291456",
            ),
            (
                Topic::Events,
                "unclean.leader.election.enable",
                "true",
                "unclean.leader.election.enable=false",
            ),
        ] {
            assert!(
                matches!(&problems(topic, key, value)[..], [only] if only.ends_with(fix)),
                "{key}={value}"
            );
        }
    }

    #[test]
    fn an_operator_may_tune_what_loses_nothing() {
        assert!(problems(Topic::Deliveries, "retention.ms", "172800000").is_empty());
        assert!(problems(Topic::DispatcherState, "segment.bytes", "1073741824").is_empty());
    }
}

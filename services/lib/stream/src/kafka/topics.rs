//! Creates Hookline's topics and checks their settings, which are part of correctness.

use std::collections::HashMap;
use std::thread;
use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;
use regex::Regex;
use tokio::runtime::Handle;

use super::KafkaConfig;
use super::callbacks::Callbacks;
use super::client::KafkaClient;
use super::config::REQUEST_TIMEOUT;
use super::metadata::{metadata, producers_problems, unusable_topic};
use super::topic_settings::{setting_problems, wanted_settings};
use crate::{StreamError, Topic};

const CREATE_TIMEOUT: Duration = Duration::from_secs(30);
const AWAIT_TOPIC_PAUSE: Duration = Duration::from_millis(50);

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
///
/// The producers' topics come first, since `hookline setup` does not mend what is wrong with them.
pub fn check(config: &KafkaConfig, tokio: &Handle) -> Result<Vec<String>, StreamError> {
    let admin = Admin::new(config, tokio)?;
    let own_problems = admin.problems()?;
    // The list serves only hints, and a large cluster may be too slow to give it.
    let existing = match admin.producers_topics() {
        Ok(existing) => {
            warn_of_patterns_that_match_nothing(config, &existing);
            existing
        }
        Err(error) => {
            tracing::warn!("{error}");
            Vec::new()
        }
    };
    let mut problems = producers_problems(config, &admin.client, &existing)?;
    problems.extend(own_problems);
    Ok(problems)
}

/// A pattern also finds topics that are made later, so matching none is only worth a warning.
fn warn_of_patterns_that_match_nothing(config: &KafkaConfig, existing: &[String]) {
    for pattern in config.topics.iter().filter(|topic| topic.starts_with('^')) {
        if let Ok(regex) = Regex::new(pattern)
            && !existing.iter().any(|name| regex.is_match(name))
        {
            tracing::warn!("no topic matches the pattern {pattern} in kafka.topics yet");
        }
    }
}

struct Admin<'a> {
    config: &'a KafkaConfig,
    tokio: &'a Handle,
    client: KafkaClient<BaseConsumer<Callbacks>>,
    admin: KafkaClient<AdminClient<Callbacks>>,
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
            admin: config.create(&[], Callbacks::default())?,
            options,
        })
    }

    /// Returns the topics that could not be created, each with the command that would do it.
    fn create_missing(&self) -> Result<Vec<String>, StreamError> {
        let mut missing = Vec::new();
        let mut brokers = 1;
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
        let mut topics = Vec::new();
        for ((name, topic), settings) in missing.iter().zip(&wanted) {
            let partitions = topic.partitions(self.config.partitions);
            let mut new = NewTopic::new(name, partitions, TopicReplication::Fixed(replicas));
            for (key, value) in settings {
                new = new.set(key, value);
            }
            topics.push(new);
        }
        let created = self
            .tokio
            .block_on(self.admin.create_topics(&topics, &self.options));
        let created = created.map_err(|error| StreamError::unavailable("create topics", error))?;

        let mut problems = Vec::new();
        for new in &topics {
            let mut errors = created.iter().filter_map(|result| result.as_ref().err());
            match errors.find(|(name, _)| name == new.name) {
                None | Some((_, RDKafkaErrorCode::TopicAlreadyExists)) => {
                    self.await_topic(new.name)?
                }
                Some((_, error)) => problems.push(not_created(new, *error)),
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
            thread::sleep(AWAIT_TOPIC_PAUSE);
        }
        Ok(())
    }

    /// The names of the broker's topics, but for Hookline's and Kafka's own.
    fn producers_topics(&self) -> Result<Vec<String>, StreamError> {
        let answer = self
            .client
            .fetch_metadata(None, REQUEST_TIMEOUT)
            .map_err(|error| StreamError::unavailable("list the topics", error))?;
        let names = answer.topics().iter().map(|topic| topic.name());
        Ok(names
            .filter(|name| !name.starts_with("__") && self.config.own_topic(name).is_none())
            .map(String::from)
            .collect())
    }

    /// What is wrong with Hookline's own topics. Those that are missing share the last line.
    fn problems(&self) -> Result<Vec<String>, StreamError> {
        let mut problems = Vec::new();
        let mut missing = Vec::new();
        for topic in Topic::ALL {
            let name = self.config.topic_name(topic);
            let wanted = topic.partitions(self.config.partitions);
            match metadata(&self.client, &name)?.partitions {
                Err(RDKafkaErrorCode::UnknownTopicOrPartition) => missing.push(name),
                Err(error) => problems.push(unusable_topic(&name, error)),
                Ok(found) if found != wanted => problems.push(format!(
                    "the topic {name} has {found} partitions and must have {wanted}. The count cannot change, since a \
                     webhook would get two owners: set kafka.partitions to what it was, or start anew with another kafka.prefix"
                )),
                Ok(_) => problems.extend(setting_problems(&name, topic, &self.settings_of(&name)?)),
            }
        }
        if missing.len() == Topic::ALL.len() {
            let example = self.config.topic_name(Topic::Registry);
            problems.push(format!(
                "Hookline's own topics, such as {example}, do not exist yet: run `hookline setup`"
            ));
        } else if !missing.is_empty() {
            let names = missing.join(", ");
            problems.push(format!(
                "some of Hookline's own topics do not exist ({names}): run `hookline setup`"
            ));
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

/// Says how an operator can create a topic that Hookline could not.
fn not_created(topic: &NewTopic<'_>, error: RDKafkaErrorCode) -> String {
    let name = topic.name;
    let settings: String = topic
        .config
        .iter()
        .map(|(key, value)| format!(" --config {key}={value}"))
        .collect();
    format!(
        "the topic {name} does not exist and could not be created ({error}). Create it with: \
         kafka-topics.sh --create --topic {name} --partitions {}{settings}",
        topic.num_partitions
    )
}

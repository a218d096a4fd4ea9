//! Names and client settings. The operator's settings replace our tuning, but never a setting that a
//! guarantee rests on.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::BaseConsumer;
use rdkafka::error::KafkaError;
use rdkafka::producer::ThreadedProducer;

use super::callbacks::Callbacks;
use super::client::{KafkaClient, NativeClient};
use super::issuer::{self, Issuer};
use super::lag;
use super::oidc::OidcTokens;
use crate::{Group, MAX_RECORD_BYTES, StreamError, Topic};

/// How long one question to the broker may take.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);

/// librdkafka's properties, each with its value.
type PropertyList<'a> = &'a [(&'a str, &'a str)];

/// The properties that a guarantee rests on, which an operator may not set.
const RESERVED: [&str; 13] = [
    "acks",
    "allow.auto.create.topics",
    "auto.offset.reset",
    "enable.auto.commit",
    "enable.auto.offset.store",
    "enable.idempotence",
    "enable.partition.eof",
    "group.id",
    "group.instance.id",
    "isolation.level",
    "partition.assignment.strategy",
    "request.required.acks",
    "transactional.id",
];

const COMMON: PropertyList = &[
    ("allow.auto.create.topics", "false"),
    ("retry.backoff.ms", "10"),
    ("reconnect.backoff.max.ms", "1000"),
    ("session.timeout.ms", "10000"),
    ("socket.nagle.disable", "true"),
    ("topic.metadata.refresh.interval.ms", "10000"),
];

const PRODUCER: PropertyList = &[
    ("enable.idempotence", "true"),
    ("compression.type", "lz4"),
    ("linger.ms", "1"),
    ("queue.buffering.max.kbytes", "65536"),
];

/// The classic group protocol is kept: under KIP-848, a member that is cut off from its coordinator
/// keeps its partitions.
const CONSUMER: PropertyList = &[
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    ("auto.offset.reset", "earliest"),
    ("isolation.level", "read_committed"),
    ("partition.assignment.strategy", "cooperative-sticky"),
    ("heartbeat.interval.ms", "500"),
    ("fetch.wait.max.ms", "100"),
    ("fetch.queue.backoff.ms", "10"),
    ("fetch.error.backoff.ms", "100"),
    // These are low because they count compressed bytes, and the copies of one event for many webhooks
    // unpack to ten times as much.
    ("fetch.max.bytes", "1048576"),
    ("queued.max.messages.kbytes", "4096"),
];

/// librdkafka also holds a zstd batch to this limit once unpacked, and fetches a larger one again for ever.
/// With the usual 100 MB, one producer's record could stop its partition.
const OF_PRODUCERS_TOPICS: PropertyList = &[("receive.message.max.bytes", "2147483647")];

/// It has no `Debug`, since `client` holds passwords and keys.
#[derive(Clone)]
pub struct KafkaConfig {
    pub brokers: String,
    /// Starts the name of every topic, group and transactional id.
    pub prefix: String,
    /// The producers' topics: names, or regular expressions that start with `^`.
    pub topics: Vec<String>,
    pub partitions: i32,
    /// For new topics. By default 3, or the number of brokers if that is less.
    pub replication_factor: Option<i32>,
    /// Passed to every librdkafka client.
    pub client: BTreeMap<String, String>,
    /// Unique to this replica and stable across its restarts, so that it fences its own past.
    pub instance: String,
    /// Where large state is kept while a partition is owned.
    pub state_directory: PathBuf,
    /// The most bytes that it may take there.
    pub scratch_size: Option<u64>,
    pub tokens: OidcTokens,
}

impl KafkaConfig {
    /// Every mistake that can be found without a broker.
    pub fn problems(&self) -> Vec<String> {
        let mut problems = Vec::new();
        for key in self.client.keys() {
            if RESERVED.contains(&key.as_str()) {
                problems.push(format!(
                    "kafka.client: `{key}` cannot be set, since Hookline's guarantees rest on it"
                ));
            }
        }
        if let Err(error) = self.settings(&[]).create_native_config() {
            problems.push(describe(&error));
        }
        if let Err(oidc_problems) = Issuer::new(&self.client) {
            problems.extend(oidc_problems);
        }
        for topic in &self.topics {
            problems.extend(self.topic_problem(topic));
        }
        if !is_topic_name(&self.prefix) {
            problems.push("kafka.prefix: use only letters, digits, `.`, `_` and `-`".into());
        }
        if !(1..=4096).contains(&self.partitions) {
            problems.push("kafka.partitions: must be from 1 to 4096".into());
        }
        problems
    }

    fn topic_problem(&self, topic: &str) -> Option<String> {
        let clash = if topic.starts_with('^') {
            let pattern = match regex::Regex::new(topic) {
                Ok(pattern) => pattern,
                Err(error) => {
                    return Some(format!(
                        "kafka.topics: `{topic}` is not a regular expression: {error}"
                    ));
                }
            };
            let mut own_names = Topic::ALL.into_iter().map(|own| self.topic_name(own));
            own_names.find(|name| pattern.is_match(name))
        } else if is_topic_name(topic) {
            // Naming `events` does no harm, since producers may write there too.
            match self.own_topic(topic) {
                None | Some(Topic::Events) => None,
                Some(_) => Some(topic.to_owned()),
            }
        } else {
            return Some(format!(
                "kafka.topics: `{topic}` is not a topic name; a pattern must start with `^`"
            ));
        };
        clash.map(|name| {
            format!(
                "kafka.topics: `{topic}` would read Hookline's own topic {name}; make it narrower"
            )
        })
    }

    pub(super) fn topic_name(&self, topic: Topic) -> String {
        format!("{}.{}", self.prefix, topic.name())
    }

    pub(super) fn own_topic(&self, name: &str) -> Option<Topic> {
        let name = name.strip_prefix(&self.prefix)?.strip_prefix('.')?;
        Topic::ALL.into_iter().find(|topic| topic.name() == name)
    }

    pub(super) fn idle_client(&self) -> Result<KafkaClient<BaseConsumer<Callbacks>>, StreamError> {
        self.create(
            &[&[("isolation.level", "read_uncommitted")]],
            Callbacks::default(),
        )
    }

    /// librdkafka wants a group even of a consumer that picks its own partitions. That one never joins.
    pub(super) fn consumer(
        &self,
        group: Option<Group>,
        extra: PropertyList,
    ) -> Result<KafkaClient<BaseConsumer<Callbacks>>, StreamError> {
        let sizes = if group == Some(Group::Router) {
            OF_PRODUCERS_TOPICS
        } else {
            &[]
        };
        let statistics = if group.is_some() {
            lag::STATISTICS
        } else {
            &[]
        };
        let callbacks = Callbacks::in_group(group);
        let group = format!("{}.{}", self.prefix, group.map_or("follower", Group::name));
        self.create(
            &[CONSUMER, sizes, statistics, &[("group.id", &group)], extra],
            callbacks,
        )
    }

    pub(super) fn producer(
        &self,
        transactions_of: Option<Group>,
    ) -> Result<KafkaClient<ThreadedProducer<Callbacks>>, StreamError> {
        let id = transactions_of
            .map(|group| format!("{}.{}.{}", self.prefix, group.name(), self.instance));
        let purpose: PropertyList = match &id {
            Some(id) => &[("transactional.id", id), ("transaction.timeout.ms", "5000")],
            None => &[("message.timeout.ms", "30000")],
        };
        let size: PropertyList = &[("message.max.bytes", &MAX_RECORD_BYTES.to_string())];
        self.create(&[PRODUCER, size, purpose], Callbacks::default())
    }

    pub(super) fn create<T: FromClientConfigAndContext<Callbacks> + NativeClient>(
        &self,
        layers: &[PropertyList],
        callbacks: Callbacks,
    ) -> Result<KafkaClient<T>, StreamError> {
        let created = self.settings(layers).create_with_context(callbacks);
        let created = created.map_err(|error| StreamError::Fatal(describe(&error)))?;
        let holders = self.tokens.holders(&self.client)?;
        Ok(KafkaClient::new(created, holders.as_ref()))
    }

    /// Each layer replaces those before it, and the operator's properties replace them all.
    fn settings(&self, layers: &[PropertyList]) -> ClientConfig {
        let mut settings = ClientConfig::new();
        settings
            .set("bootstrap.servers", &self.brokers)
            .set("client.id", format!("{}-{}", self.prefix, self.instance));
        let ours = COMMON
            .iter()
            .chain(layers.iter().copied().flatten())
            .copied();
        let theirs = self
            .client
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()));
        for (key, value) in ours.chain(theirs) {
            if !issuer::PROPERTIES.contains(&key) {
                settings.set(key, value);
            }
        }
        // librdkafka refuses a fetch size below this one, and picks a fitting one if it is given none.
        if self.client.contains_key("message.max.bytes")
            && !self.client.contains_key("fetch.max.bytes")
        {
            settings.remove("fetch.max.bytes");
        }
        let debugging = self.client.contains_key("debug");
        settings.set_log_level(if debugging {
            RDKafkaLogLevel::Debug
        } else {
            RDKafkaLogLevel::Warning
        });
        settings
    }
}

fn is_topic_name(name: &str) -> bool {
    (1..=200).contains(&name.len())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}

/// rdkafka's own message for a bad setting would print its value, which may be a password.
fn describe(error: &KafkaError) -> String {
    match error {
        KafkaError::ClientConfig(_, description, key, _) => {
            format!("kafka.client: `{key}`: {description}")
        }
        KafkaError::Nul(_) => "kafka.client: a setting holds a NUL character".into(),
        other => format!("kafka.client: {other}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn problems(topics: &[&str], client: &[(&str, &str)]) -> Vec<String> {
        let config = KafkaConfig {
            brokers: String::new(),
            prefix: "hookline".into(),
            topics: topics.iter().map(|topic| topic.to_string()).collect(),
            partitions: 24,
            replication_factor: None,
            client: client
                .iter()
                .map(|(key, value)| (key.to_string(), value.to_string()))
                .collect(),
            instance: "a".into(),
            state_directory: PathBuf::new(),
            scratch_size: None,
            tokens: OidcTokens::default(),
        };
        config.problems()
    }

    #[test]
    fn a_pattern_may_not_read_our_own_topics() {
        assert_eq!(
            problems(&["trips", "^billing\\..*$", "hookline.events"], &[]),
            [""; 0]
        );
        for topic in ["^.*", "^hook", "hookline.deliveries"] {
            assert!(problems(&[topic], &[])[0].contains("own topic"), "{topic}");
        }
    }

    #[test]
    fn a_setting_that_a_guarantee_rests_on_is_refused() {
        assert!(
            problems(&[], &[("isolation.level", "read_uncommitted")])[0]
                .contains("`isolation.level` cannot be set")
        );
    }

    #[test]
    fn a_misspelt_setting_is_named_without_its_value() {
        let [problem] = &problems(&[], &[("sasl.pasword", "marker")])[..] else {
            panic!("one problem")
        };
        assert!(
            problem.contains("sasl.pasword") && !problem.contains("marker"),
            "{problem}"
        );
    }
}

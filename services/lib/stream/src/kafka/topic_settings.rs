//! The settings that Hookline gives its topics, and which others could lose records.

use std::collections::HashMap;

use crate::topic::Retention;
use crate::{MAX_RECORD_BYTES, Topic};

/// Less would lose what arrives while Hookline is down for a night.
const MIN_RETENTION_MS: i64 = 86_400_000;

pub(super) fn wanted_settings(topic: Topic, replicas: i32) -> Vec<(&'static str, String)> {
    let retention: &[(&str, &str)] = match topic.retention() {
        Retention::ForEver => &[
            ("cleanup.policy", "delete"),
            ("retention.ms", "-1"),
            ("retention.bytes", "-1"),
        ],
        Retention::For(time) => &[
            ("cleanup.policy", "delete"),
            ("retention.ms", &time.as_millis().to_string()),
        ],
        // The active segment is never compacted, so small segments keep a restore short.
        Retention::Compacted => &[
            ("cleanup.policy", "compact"),
            ("segment.bytes", "67108864"),
            ("segment.ms", "3600000"),
        ],
    };
    let mut settings: Vec<_> = retention
        .iter()
        .map(|(key, value)| (*key, value.to_string()))
        .collect();
    settings.push(("max.message.bytes", MAX_RECORD_BYTES.to_string()));
    if replicas >= 3 {
        settings.push(("min.insync.replicas", "2".into()));
    }
    settings
}

/// The settings that would lose something, each with the command that mends it.
pub(super) fn setting_problems(
    name: &str,
    topic: Topic,
    found: &HashMap<String, String>,
) -> Vec<String> {
    let mut wanted = wanted_settings(topic, 1);
    wanted.push(("unclean.leader.election.enable", "false".into()));
    let mut problems = Vec::new();
    for (key, wanted) in wanted {
        let Some(found) = found.get(key) else {
            continue;
        };
        let number = found.parse::<i64>().unwrap_or_default();
        let is_safe = match (key, topic.retention()) {
            ("retention.ms", Retention::For(_)) => number == -1 || number >= MIN_RETENTION_MS,
            ("max.message.bytes", _) => number >= MAX_RECORD_BYTES as i64,
            ("segment.bytes" | "segment.ms", _) => true,
            _ => *found == wanted,
        };
        if !is_safe {
            problems.push(format!(
                "the topic {name} has {key}={found}, which could lose records. Mend it with: \
                 kafka-configs.sh --alter --topic {name} --add-config {key}={wanted}"
            ));
        }
    }
    problems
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

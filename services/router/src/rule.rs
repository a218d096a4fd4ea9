//! Which events are debounced, and which of them belong to one burst.

use std::time::Duration;

use bytes::Bytes;
use hookline_model::event::{Event, EventError, check_identifier};
use hookline_model::json::{Raw, is_pointer};
use hookline_model::{TypePattern, derived_uuid};
use serde::{Deserialize, Serialize};

/// A burst settles when it has been quiet for `quiet`, or `max_wait` after its first event.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct DebounceRule {
    pub types: Vec<TypePattern>,
    #[serde(with = "humantime_serde")]
    pub quiet: Duration,
    #[serde(with = "humantime_serde")]
    pub max_wait: Duration,
    /// A JSON pointer into `data`, for events that have no `subject`.
    pub subject: Option<String>,
}

impl Default for DebounceRule {
    fn default() -> Self {
        let types = vec!["*.configUpdated".into()];
        Self {
            types,
            quiet: Duration::from_secs(60),
            max_wait: Duration::from_secs(300),
            subject: None,
        }
    }
}

impl DebounceRule {
    /// What makes the rule impossible, if anything does.
    pub fn problem(&self) -> Option<&'static str> {
        if self.quiet.is_zero() {
            Some("`quiet` must be longer than zero")
        } else if self.max_wait < self.quiet {
            Some(
                "`max_wait` is shorter than `quiet`, so no burst could ever be quiet for long enough: raise `max_wait`",
            )
        } else if self
            .subject
            .as_deref()
            .is_some_and(|pointer| !is_pointer(pointer))
        {
            Some("`subject` must be a JSON pointer into the event's data, such as \"/trip/id\"")
        } else {
            None
        }
    }

    pub(crate) fn applies_to(&self, event: &Event) -> bool {
        self.types
            .iter()
            .any(|pattern| pattern.matches(&event.r#type))
    }

    /// Equal for events of the same account, type, subject and organizations. `None` without a
    /// subject, since two different resources must never collapse into one.
    pub(crate) fn burst_key(&self, event: &Event) -> Result<Option<Bytes>, EventError> {
        let Some(subject) = self.subject_of(event) else {
            return Ok(None);
        };
        check_identifier("subject", &subject)?;
        let mut organizations: Vec<_> = event.organizations.iter().map(String::as_bytes).collect();
        organizations.sort_unstable();
        organizations.dedup();
        let mut parts = Vec::with_capacity(3 + organizations.len());
        parts.push(event.account_id.as_bytes());
        parts.push(event.r#type.as_bytes());
        parts.push(subject.as_bytes());
        parts.extend(organizations);
        let key = derived_uuid(&parts);
        Ok(Some(Bytes::copy_from_slice(key.as_bytes())))
    }

    /// The first of these that the event has: its `subject`, the value at the rule's pointer, the `id` of the
    /// resource that its type names, and the `id` of its data.
    fn subject_of(&self, event: &Event) -> Option<String> {
        if !event.subject.is_empty() {
            return Some(event.subject.clone());
        }
        let data = Raw::from_bytes(&event.data)?;
        if let Some(pointer) = &self.subject
            && let Some(subject) = identifier(data.pointer(pointer))
        {
            return Some(subject);
        }
        identifier(resource_id(&data, &event.r#type)).or_else(|| identifier(data.pointer("/id")))
    }
}

/// For the type `trip.configUpdated`, this is `data.trip.id`.
fn resource_id<'a>(data: &Raw<'a>, event_type: &str) -> Option<Raw<'a>> {
    let resource = event_type.rsplit('.').nth(1)?;
    data.as_object()?.get(resource)?.pointer("/id")
}

fn identifier(value: Option<Raw<'_>>) -> Option<String> {
    let identifier = String::from(value?.as_identifier()?);
    (!identifier.is_empty()).then_some(identifier)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edit(subject: &str, data: &'static str) -> Event {
        Event {
            r#type: "trip.configUpdated".into(),
            subject: subject.into(),
            data: data.into(),
            ..Event::default()
        }
    }

    #[test]
    fn the_subject_is_looked_for_in_order() {
        let rule = DebounceRule {
            subject: Some("/code".into()),
            ..DebounceRule::default()
        };
        for (subject, data, expected) in [
            ("s", r#"{"code":"c","trip":{"id":1},"id":2}"#, Some("s")),
            ("", r#"{"code":"c","trip":{"id":1},"id":2}"#, Some("c")),
            (
                "",
                r#"{"code":null,"trip":{"id":9007199254740993},"id":2}"#,
                Some("9007199254740993"),
            ),
            ("", r#"{"trip":{},"id":2}"#, Some("2")),
            ("", r#"{"booking":{"id":1},"id":""}"#, None),
        ] {
            assert_eq!(
                rule.subject_of(&edit(subject, data)).as_deref(),
                expected,
                "{data}"
            );
        }
    }

    #[test]
    fn events_of_other_organizations_are_another_burst() {
        let key = |organizations: &[&str]| {
            let organizations = organizations.iter().map(|id| id.to_string()).collect();
            DebounceRule::default()
                .burst_key(&Event {
                    organizations,
                    ..edit("42", "{}")
                })
                .unwrap()
        };
        assert_eq!(key(&["a", "b"]), key(&["b", "a"]));
        assert_ne!(key(&["a", "b"]), key(&["a"]));
    }

    #[test]
    fn a_maximum_wait_below_the_quiet_time_is_refused() {
        assert!(
            DebounceRule {
                max_wait: Duration::from_secs(59),
                ..DebounceRule::default()
            }
            .problem()
            .is_some()
        );
        assert_eq!(DebounceRule::default().problem(), None);
    }
}

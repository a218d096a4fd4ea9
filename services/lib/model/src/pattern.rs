//! Patterns over event types.

use serde::{Deserialize, Serialize};

/// An event type in which each `*` stands for any run of characters.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(transparent)]
pub struct TypePattern(String);

impl TypePattern {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Never backtracks, so no pattern can make matching slow.
    pub fn matches(&self, event_type: &str) -> bool {
        let Some((first, others)) = self.0.split_once('*') else {
            return self.0 == event_type;
        };
        let (middle, last) = others.rsplit_once('*').unwrap_or(("", others));
        let between = event_type
            .strip_prefix(first)
            .and_then(|rest| rest.strip_suffix(last));
        let Some(mut rest) = between else {
            return false;
        };
        // Taking each part where it first occurs leaves the most room for those after it.
        for part in middle.split('*') {
            match rest.split_once(part) {
                Some((_, after)) => rest = after,
                None => return false,
            }
        }
        true
    }
}

impl From<&str> for TypePattern {
    fn from(pattern: &str) -> Self {
        Self(pattern.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_run_of_characters() {
        for (pattern, event_type, expected) in [
            ("trip.created", "trip.created", true),
            ("trip.created", "trip.createdX", false),
            ("*", "anything", true),
            ("trip.*", "trip.config.updated", true),
            ("trip.*", "trips.created", false),
            ("APPOINTMENT_*", "APPOINTMENT_FULLY_PAID", true),
            ("*.configUpdated", "trip.configUpdated", true),
            ("*.configUpdated", "trip.configupdated", false),
            ("a*b*c", "a-c-b-c", true),
            ("a*b*c", "a-c", false),
            ("ab*ba", "aba", false),
        ] {
            assert_eq!(
                TypePattern::from(pattern).matches(event_type),
                expected,
                "{pattern} on {event_type}"
            );
        }
    }
}

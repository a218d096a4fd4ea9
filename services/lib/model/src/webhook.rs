//! An endpoint, and which events it wants.

use std::time::Duration;

use hookline_proto::v1::{self, Event};
use hookline_proto::{StoredError, log};

use crate::{ClientId, LimitOverrides, Limits, Timestamp, TypePattern, WebhookId};
use crate::{event, filter_holds, from_proto_duration};

/// Stands for a value that is not shown.
pub const MASK: &str = "********";

/// A webhook as the registry holds it.
#[derive(Clone, Debug, PartialEq)]
pub struct Webhook {
    pub id: WebhookId,
    pub client: ClientId,
    /// Everything but its secret, headers and credentials.
    pub settings: v1::Webhook,
    pub secrets: log::Sealed,
    /// The limits that the operator gave it, which may exceed its plan's.
    pub allowance: LimitOverrides,
    patterns: Vec<TypePattern>,
}

impl Webhook {
    pub fn from_stored(stored: log::Webhook) -> Result<Self, StoredError> {
        let settings = stored
            .settings
            .ok_or_else(|| StoredError::field("webhook"))?;
        Ok(Self {
            id: WebhookId::parse(&settings.id).ok_or_else(|| StoredError::field("webhook id"))?,
            client: settings.client_id.as_str().into(),
            patterns: settings
                .event_types
                .iter()
                .map(|pattern| pattern.as_str().into())
                .collect(),
            secrets: stored.secrets.unwrap_or_default(),
            allowance: stored.allowance.into(),
            settings,
        })
    }

    pub fn to_stored(&self) -> log::Webhook {
        log::Webhook {
            settings: Some(self.settings.clone()),
            secrets: Some(self.secrets.clone()),
            allowance: Some(self.allowance.into()),
        }
    }

    pub fn is_active(&self) -> bool {
        self.settings.is_active.unwrap_or(true)
    }

    pub fn created_at(&self) -> Timestamp {
        self.settings.created_time.unwrap_or_default().into()
    }

    pub fn updated_at(&self) -> Timestamp {
        self.settings.updated_time.unwrap_or_default().into()
    }

    /// Its own timeout, where it replaces the dialect's.
    pub fn timeout(&self) -> Option<Duration> {
        self.settings.timeout.map(from_proto_duration)
    }

    /// Its limits, given its client's. What it set for itself never exceeds the greater of the
    /// client's and the operator's allowance, even after a move to a smaller plan.
    pub fn limits(&self, inherited: Limits) -> Limits {
        let ceiling = inherited.at_least(self.allowance);
        inherited.with(self.settings.limits.into()).at_most(ceiling)
    }

    pub fn patterns(&self) -> &[TypePattern] {
        &self.patterns
    }

    /// Whether it asks for the event. Whether its client may see it is another question.
    pub fn wants(&self, event: &Event) -> bool {
        let filters = &self.settings.filters;
        self.wants_type(&event.r#type)
            && self.wants_organization(event)
            && filters.iter().all(|filter| filter_holds(filter, event))
    }

    /// Hookline's own events match only a pattern that starts as they do, and so never a bare `*`.
    fn wants_type(&self, event_type: &str) -> bool {
        let is_own = event::is_own(event_type);
        self.patterns.iter().any(|pattern| {
            pattern.matches(event_type)
                && (!is_own || pattern.as_str().starts_with(event::OWN_PREFIX))
        })
    }

    /// A list of organizations narrows what it receives, except for Hookline's own events.
    fn wants_organization(&self, event: &Event) -> bool {
        let organizations = &self.settings.organizations;
        organizations.is_empty()
            || event::is_own(&event.r#type)
            || organizations
                .iter()
                .any(|organization| event::concerns(event, &organization.id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn webhook(change: impl FnOnce(&mut v1::Webhook)) -> Webhook {
        let mut settings = v1::Webhook {
            id: WebhookId::random().to_string(),
            ..Default::default()
        };
        change(&mut settings);
        Webhook::from_stored(log::Webhook {
            settings: Some(settings),
            ..Default::default()
        })
        .unwrap()
    }

    fn wants(patterns: &[&str], kind: &str) -> bool {
        webhook(|webhook| {
            webhook.event_types = patterns.iter().map(|pattern| pattern.to_string()).collect()
        })
        .wants(&Event {
            r#type: kind.into(),
            ..Event::default()
        })
    }

    #[test]
    fn an_empty_list_of_types_matches_nothing() {
        assert!(!wants(&[], "trip.created"));
        assert!(wants(&["booking.*", "trip.*"], "trip.created"));
    }

    #[test]
    fn hooklines_own_events_must_be_asked_for_by_name() {
        assert!(!wants(&["*", "*.disabled"], event::WEBHOOK_DISABLED));
        assert!(wants(&[event::WEBHOOK_DISABLED], event::WEBHOOK_DISABLED));
        assert!(wants(&["hookline.*"], event::WEBHOOK_DISABLED));
    }

    #[test]
    fn listed_organizations_narrow_what_it_receives() {
        let webhook = webhook(|webhook| {
            webhook.event_types = vec!["*".into()];
            webhook.organizations = vec![v1::Organization {
                id: "biz_1".into(),
                ..Default::default()
            }];
        });
        let event = |account: &str, organization: &str| Event {
            account_id: account.into(),
            organizations: vec![organization.into()],
            ..Event::default()
        };
        assert!(webhook.wants(&event("123", "biz_1")));
        assert!(webhook.wants(&event("biz_1", "biz_2")));
        assert!(!webhook.wants(&event("123", "biz_2")));
    }

    #[test]
    fn only_the_operators_allowance_lifts_a_limit_above_the_plan() {
        let mut webhook = webhook(|webhook| {
            webhook.limits = Some(v1::Limits {
                per_minute: Some(900),
                per_day: Some(20),
                ..Default::default()
            });
        });
        let limits = webhook.limits(Limits::default());
        assert_eq!((limits.per_minute, limits.per_day), (500, 20));
        webhook.allowance.per_minute = Some(900);
        assert_eq!(webhook.limits(Limits::default()).per_minute, 900);
    }
}

//! Which deliveries a list holds.

use hookline_model::{ClientId, Timestamp, TypePattern, WebhookId};
use hookline_proto::v1::webhook_delivery::Status;

use crate::lane::{IndexLane, LaneScope};

/// Every part that is given must hold. No part changes the order of the list.
#[derive(Clone, Debug, Default)]
pub struct DeliveryFilter {
    pub client: Option<ClientId>,
    pub webhook: Option<WebhookId>,
    /// Any of these, in which `*` is a wildcard. Empty for all.
    pub event_types: Vec<String>,
    /// `false` finds those whose latest attempt failed or that ended unsent, and none that is still to be tried.
    pub success: Option<bool>,
    /// Any of these. Empty for all.
    pub statuses: Vec<Status>,
    pub event_id: Option<String>,
    /// First queued at this time or later.
    pub from: Option<Timestamp>,
    /// First queued before this time.
    pub until: Option<Timestamp>,
    /// Only test deliveries, or none of them.
    pub tests: Option<bool>,
}

impl DeliveryFilter {
    /// The narrowest scope that holds every match.
    pub(super) fn scope(&self) -> LaneScope<'_> {
        match (self.webhook, &self.client) {
            (Some(webhook), _) => LaneScope::Webhook(webhook),
            (None, Some(client)) => LaneScope::Client(client.as_str()),
            (None, None) => LaneScope::Everyone,
        }
    }

    /// A function that says of a lane whether its deliveries match.
    pub(super) fn lane_matcher(&self) -> impl Fn(IndexLane) -> bool {
        let patterns: Vec<_> = self
            .event_types
            .iter()
            .map(|pattern| TypePattern::from(pattern.as_str()))
            .collect();
        move |lane| {
            let status_fits = self.statuses.is_empty() || self.statuses.contains(&lane.status);
            let success_fits = self.success.is_none() || self.success == lane.success;
            let test_fits = self.tests.is_none_or(|tests| tests == lane.test);
            let type_fits = patterns.is_empty()
                || patterns
                    .iter()
                    .any(|pattern| pattern.matches(lane.event_type));
            status_fits && success_fits && test_fits && type_fits
        }
    }
}

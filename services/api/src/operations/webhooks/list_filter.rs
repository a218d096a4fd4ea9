//! Which webhooks a list's filter lets through.

use hookline_model::{TypePattern, Webhook};
use hookline_proto::v1;

use super::validate::MAX_EVENT_TYPES;
use crate::ApiError;
use crate::operations::checks;
use crate::operations::time_range::TimeRange;

pub struct WebhookListFilter {
    is_active: Option<bool>,
    /// If there are none, every webhook passes.
    event_types: Vec<TypePattern>,
    created: TimeRange,
    updated: TimeRange,
}

impl WebhookListFilter {
    pub fn of(request: &v1::ListWebhooksRequest) -> Result<Self, ApiError> {
        let filter = request.filter.clone().unwrap_or_default();
        checks::at_most("filter.eventTypes", &filter.event_types, MAX_EVENT_TYPES)?;
        let event_types = filter.event_types.iter().map(|text| text.as_str().into());
        Ok(Self {
            is_active: filter.is_active,
            event_types: event_types.collect(),
            created: TimeRange::read("filter.createdTime", filter.created_time)?,
            updated: TimeRange::read("filter.updatedTime", filter.updated_time)?,
        })
    }

    pub fn passes(&self, webhook: &Webhook) -> bool {
        self.is_active
            .is_none_or(|is_active| is_active == webhook.is_active())
            && (self.event_types.is_empty() || self.shares_a_type_with(webhook))
            && self.created.contains(webhook.created_at())
            && self.updated.contains(webhook.updated_at())
    }

    /// Either side may be a pattern: `trip.*` finds a webhook for `trip.created`, and the reverse.
    fn shares_a_type_with(&self, webhook: &Webhook) -> bool {
        webhook.patterns().iter().any(|own| {
            self.event_types
                .iter()
                .any(|asked| own.matches(asked.as_str()) || asked.matches(own.as_str()))
        })
    }
}

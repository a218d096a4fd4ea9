//! The part of a run's history that concerns one webhook, which is what most checks look at.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use hookline_model::{Timestamp, WebhookId};

use crate::history::{History, SeenRequest};
use crate::workload::{PlannedEvent, PlannedWebhook, UserAction};

/// How long a dispatcher that lags or is frozen may go on acting on what it knew before.
pub const STALENESS: Duration = Duration::from_secs(35);

pub struct WebhookVersion {
    pub since: Timestamp,
    pub settings: PlannedWebhook,
}

pub struct PublishedEvent<'a> {
    pub at: Timestamp,
    pub event: &'a PlannedEvent,
}

pub struct WebhookHistory<'a> {
    pub id: WebhookId,
    pub created_at: Timestamp,
    pub deleted_at: Option<Timestamp>,
    /// Its settings over time, earliest first.
    pub versions: Vec<WebhookVersion>,
    /// The events of its client and type, in the order of their publication. This includes those
    /// from before it was created and after it was deleted.
    pub events: Vec<PublishedEvent<'a>>,
    /// In the order in which they were started.
    pub requests: Vec<&'a SeenRequest>,
}

impl<'a> WebhookHistory<'a> {
    pub fn of_every_webhook(history: &'a History) -> BTreeMap<WebhookId, Self> {
        let mut webhooks = BTreeMap::new();
        for (time, action) in &history.actions {
            if let UserAction::PutWebhook(settings) = action {
                webhooks
                    .entry(settings.id)
                    .or_insert_with(|| Self::gather(history, *time, settings));
            }
        }
        webhooks
    }

    /// The workload never changes a webhook's client or type, so its first settings decide which
    /// events match it.
    fn gather(history: &'a History, created_at: Timestamp, first: &PlannedWebhook) -> Self {
        let mut webhook = Self {
            id: first.id,
            created_at,
            deleted_at: None,
            versions: Vec::new(),
            events: Vec::new(),
            requests: history
                .requests
                .iter()
                .filter(|request| request.webhook == first.id)
                .collect(),
        };
        for (time, action) in &history.actions {
            match action {
                UserAction::PutWebhook(settings) if settings.id == first.id => {
                    webhook.versions.push(WebhookVersion {
                        since: *time,
                        settings: *settings,
                    });
                }
                UserAction::DeleteWebhook(id) if *id == first.id => {
                    webhook.deleted_at = Some(*time)
                }
                UserAction::Publish(event) if wants(first, event) => {
                    webhook.events.push(PublishedEvent { at: *time, event });
                }
                _ => {}
            }
        }
        webhook
    }

    pub fn was_always_active(&self) -> bool {
        self.versions
            .iter()
            .all(|version| version.settings.is_active)
    }

    pub fn requests_for(&self, event: &PlannedEvent) -> impl Iterator<Item = &SeenRequest> {
        self.requests
            .iter()
            .copied()
            .filter(|request| request.event_id == event.id)
    }

    /// The highest value of a limit that a dispatcher could have believed in during a period.
    pub fn highest_limit(
        &self,
        period: RangeInclusive<Timestamp>,
        limit_of: fn(&PlannedWebhook) -> u32,
    ) -> usize {
        let mut highest = 0;
        for version in &self.versions {
            let limit = limit_of(&version.settings);
            if version.since < *period.start() - STALENESS {
                // Every dispatcher has heard of this version, so the earlier ones do not count.
                highest = limit;
            } else if version.since <= *period.end() {
                highest = highest.max(limit);
            }
        }
        highest as usize
    }
}

fn wants(webhook: &PlannedWebhook, event: &PlannedEvent) -> bool {
    let wants_type = webhook.event_type == "*" || webhook.event_type == event.event_type;
    webhook.client == event.client && wants_type
}

//! Stands in for the API and the registry's topic. It writes the facts, and lets each dispatcher's
//! copy of the registry follow them, promptly or with a lag.

use anyhow::Context;
use hookline_model::{Timestamp, WebhookId};
use hookline_proto::log::fact::Kind;
use hookline_proto::log::{self, Fact};
use hookline_proto::v1;
use hookline_registry::Registry;
use hookline_stream::Offset;

use crate::workload::PlannedWebhook;

#[derive(Default)]
pub struct RegistryTopic {
    facts: Vec<Fact>,
    /// The fold of all the facts.
    latest: Registry,
    followers_lag_until: Timestamp,
}

impl RegistryTopic {
    pub fn latest(&self) -> &Registry {
        &self.latest
    }

    pub fn put_client(&mut self, client: &str) -> anyhow::Result<()> {
        let settings = v1::Client {
            id: client.into(),
            ..Default::default()
        };
        self.append(client, Kind::ClientPut(settings))
    }

    pub fn put_webhook(&mut self, planned: PlannedWebhook, now: Timestamp) -> anyhow::Result<()> {
        let created_at = match self.latest.webhook(planned.id) {
            Some((existing, _)) => existing.created_at(),
            None => now,
        };
        let settings = planned.settings(created_at, now);
        let webhook = log::Webhook {
            allowance: settings.limits,
            settings: Some(settings),
            secrets: None,
        };
        self.append(planned.client, Kind::WebhookPut(webhook))
    }

    pub fn delete_webhook(&mut self, id: WebhookId) -> anyhow::Result<()> {
        let (webhook, _) = self
            .latest
            .webhook(id)
            .context("a webhook was deleted twice")?;
        let client = webhook.client.clone();
        let deleted = log::WebhookDeleted { id: id.to_string() };
        self.append(client.as_str(), Kind::WebhookDeleted(deleted))
    }

    fn append(&mut self, client: &str, kind: Kind) -> anyhow::Result<()> {
        let fact = Fact {
            client_id: client.into(),
            based_on: self.latest.version(&client.into()),
            kind: Some(kind),
            ..Fact::default()
        };
        self.latest
            .apply(self.facts.len() as Offset, fact.clone())?;
        self.facts.push(fact);
        Ok(())
    }

    pub fn hold_followers_back(&mut self, until: Timestamp) {
        self.followers_lag_until = until;
    }

    /// Brings a process's copy up to date, unless followers are lagging. A process reads the
    /// registry to its end before it starts, so its first read never lags.
    pub fn update_follower(&self, copy: &mut Registry, now: Timestamp) -> anyhow::Result<()> {
        let next_offset = copy.next_offset();
        let is_first_read = next_offset == 0;
        if now < self.followers_lag_until && !is_first_read {
            return Ok(());
        }
        for (offset, fact) in (next_offset..).zip(&self.facts[next_offset as usize..]) {
            copy.apply(offset, fact.clone())?;
        }
        Ok(())
    }
}

//! Joins a webhook with its client and the operator's settings, to give the terms that it is served on.

use std::sync::Arc;
use std::time::Duration;

use hookline_dialect::{Catalogue, Dialect, Dialects};
use hookline_model::{Client, Limits, Plans, Webhook, egress, from_proto_duration};

/// What the operator has decided for all clients.
#[derive(Clone)]
pub struct Policy {
    pub plans: Plans,
    pub dialects: Dialects,
    pub default_dialect: String,
    pub catalogue: Catalogue,
    pub egress: egress::EgressPolicy,
}

impl Policy {
    /// The webhook's own, else its client's, else the default.
    pub fn dialect_name<'a>(&'a self, own: &'a str, client: &'a Client) -> &'a str {
        [own, &client.settings.dialect]
            .into_iter()
            .find(|name| !name.is_empty())
            .unwrap_or(&self.default_dialect)
    }

    /// `None` if the webhook's dialect is not among this process's.
    pub fn terms(&self, webhook: &Arc<Webhook>, client: &Arc<Client>) -> Option<Terms> {
        let dialect_name = self.dialect_name(&webhook.settings.dialect, client);
        Some(Terms {
            dialect: self.dialects.get(dialect_name)?.clone(),
            limits: webhook.limits(client.limits(&self.plans)),
            webhook: webhook.clone(),
            client: client.clone(),
        })
    }
}

/// Everything that decides how a webhook is served at one moment.
#[derive(Clone)]
pub struct Terms {
    pub webhook: Arc<Webhook>,
    pub client: Arc<Client>,
    pub dialect: Arc<Dialect>,
    pub limits: Limits,
}

impl Terms {
    pub fn timeout(&self) -> Duration {
        self.webhook.timeout().unwrap_or(self.dialect.timeout)
    }

    /// The wait after the given number of attempts have failed, or `None` if that was the last.
    pub fn retry_delay(&self, failed_attempts: u32) -> Option<Duration> {
        let step = failed_attempts.checked_sub(1)? as usize;
        match &self.webhook.settings.retry {
            Some(own) => own.delays.get(step).copied().map(from_proto_duration),
            None => self.dialect.retries.get(step).copied(),
        }
    }
}

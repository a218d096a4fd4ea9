//! Gathers what happened since the last commit, so that each webhook makes one report of it.

use std::collections::BTreeMap;
use std::{iter, mem};

use hookline_model::WebhookId;
use hookline_proto::log::{Change, Report};
use hookline_stream::{Outgoing, Topic};
use prost::Message;

use super::queue::Queue;

/// A report is closed once it has passed this size.
const REPORT_BYTES: usize = 256 << 10;
const STANDING_BYTES: usize = 128;

#[derive(Default)]
pub struct Journal {
    changes: BTreeMap<WebhookId, Vec<Change>>,
    change_bytes: usize,
}

impl Journal {
    /// Notes that the webhook's standing has changed.
    pub fn touch(&mut self, webhook: WebhookId) {
        self.changes.entry(webhook).or_default();
    }

    pub fn record(&mut self, webhook: WebhookId, change: Change) {
        self.change_bytes += change.encoded_len();
        self.changes.entry(webhook).or_default().push(change);
    }

    pub fn mentions(&self, webhook: WebhookId) -> bool {
        self.changes.contains_key(&webhook)
    }

    pub fn bytes(&self) -> usize {
        self.change_bytes + STANDING_BYTES * self.changes.len()
    }

    pub fn take(&mut self) -> BTreeMap<WebhookId, Vec<Change>> {
        mem::take(self).changes
    }
}

/// At least one report, and more where one would outgrow a record.
pub fn reports(queue: &Queue, changes: Vec<Change>) -> impl Iterator<Item = Outgoing> {
    let (mut changes, mut is_first) = (changes.into_iter(), true);
    iter::from_fn(move || {
        let mut report = Report {
            webhook_id: queue.webhook.to_bytes(),
            standing: Some(queue.standing),
            ..Report::default()
        };
        let mut bytes = 0;
        while let Some(change) = (bytes < REPORT_BYTES).then(|| changes.next()).flatten() {
            bytes += change.encoded_len();
            report.changes.push(change);
        }
        report.client_id = queue.client.to_string();
        (mem::take(&mut is_first) || bytes > 0)
            .then(|| Outgoing::new(Topic::Attempts, report.webhook_id.clone(), &report))
    })
}

//! Gathers what has happened to a partition's webhooks: changes until the next commit, so that each
//! webhook makes one report of them, and observations until `observe` takes them.

use std::collections::BTreeMap;
use std::mem;

use hookline_model::{ClientId, DeliveryId, WebhookId};
use hookline_proto::log::{Change, Delivery, Report, Standing};
use hookline_stream::runtime::Observations;
use hookline_stream::{Outgoing, Topic};
use prost::Message;

use super::observation::{Milestone, Observation};

/// A report is closed once it has passed this size, so that it fits in a record.
const REPORT_BYTES: usize = 256 << 10;
/// About what a standing takes.
const STANDING_BYTES: usize = 128;

#[derive(Default)]
pub struct Journal {
    /// A webhook with no changes is here because its standing has to be saved.
    changes: BTreeMap<WebhookId, Vec<Change>>,
    change_bytes: usize,
    observations: Observations<Observation>,
}

impl Journal {
    pub fn standing_changed(&mut self, webhook: WebhookId) {
        self.changes.entry(webhook).or_default();
    }

    /// The webhook's standing is saved with it.
    pub fn record(&mut self, webhook: WebhookId, change: Change) {
        self.change_bytes += change.encoded_len();
        self.changes.entry(webhook).or_default().push(change);
    }

    pub fn mentions(&self, webhook: WebhookId) -> bool {
        self.changes.contains_key(&webhook)
    }

    /// About what the next commit will write of it.
    pub fn bytes(&self) -> usize {
        self.change_bytes + STANDING_BYTES * self.changes.len()
    }

    pub fn take_changes(&mut self) -> BTreeMap<WebhookId, Vec<Change>> {
        self.change_bytes = 0;
        mem::take(&mut self.changes)
    }

    pub fn observe(
        &mut self,
        webhook: WebhookId,
        delivery: DeliveryId,
        payload: &Delivery,
        milestone: Milestone,
    ) {
        self.observations.push(Observation {
            webhook,
            delivery,
            envelope: payload.envelope.clone(),
            milestone,
        });
    }

    pub fn take_observations(&mut self) -> Vec<Observation> {
        self.observations.take()
    }
}

/// Writes one report, even of no changes, and more where one would outgrow a record.
pub fn write_reports(
    webhook: WebhookId,
    client: &ClientId,
    standing: Standing,
    changes: Vec<Change>,
    outputs: &mut Vec<Outgoing>,
) {
    let mut report = Report {
        webhook_id: webhook.to_bytes(),
        client_id: client.to_string(),
        standing: Some(standing),
        changes: Vec::new(),
    };
    let key = report.webhook_id.clone();
    let mut bytes = 0;
    for change in changes {
        if bytes >= REPORT_BYTES {
            outputs.push(Outgoing::new(Topic::Attempts, key.clone(), &report));
            report.changes.clear();
            bytes = 0;
        }
        bytes += change.encoded_len();
        report.changes.push(change);
    }
    outputs.push(Outgoing::new(Topic::Attempts, key, &report));
}

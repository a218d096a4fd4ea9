//! Sums a batch up, so that each row is written once however often it changed. Nothing here does I/O.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::StoredError;
use hookline_proto::log::{Change, DeadLetter, Report, Standing};
use hookline_stream::Offset;

use super::batch::{BatchedRecord, RecordContent};
use crate::Activity;
use crate::entry::DeliveryEntry;
use crate::place::ListPlace;
use crate::query::hour_of;
use crate::row::{DeliveryRow, Loading};

#[derive(Default)]
pub struct BatchSummary {
    /// In the order of the log, which keeps the tables and the lanes' indexes compact.
    pub histories: Vec<DeliveryHistory>,
    /// The latest of each webhook, with the time of its report.
    pub standings: HashMap<WebhookId, (Timestamp, Standing)>,
    /// By webhook and hour.
    pub activity: HashMap<(WebhookId, Timestamp), Activity>,
    /// With the time and the refusal.
    pub receipts: BTreeMap<u64, (Timestamp, String)>,
    pub dead_letters: Vec<(Offset, DeadLetter)>,
    /// Where in `histories` each delivery is.
    history_of: HashMap<DeliveryId, usize>,
}

/// One delivery's changes, in order.
pub struct DeliveryHistory {
    pub id: DeliveryId,
    webhook: Bytes,
    client: Arc<str>,
    changes: Vec<(ListPlace, Change)>,
}

/// A row after its history.
pub struct ChangedRow {
    pub row: DeliveryRow,
    pub changed_at: Timestamp,
    /// The id of the event in the row's envelope. It is set only if that envelope is new.
    pub event_id: Option<String>,
}

impl BatchSummary {
    pub fn of(items: Vec<BatchedRecord>) -> Result<Self, StoredError> {
        let mut summary = Self::default();
        for item in items {
            match item.content {
                RecordContent::Report(report) => {
                    let (_, partition) = item.source;
                    let place = ListPlace {
                        time: item.timestamp,
                        offset: item.offset,
                        partition,
                        index: 0,
                    };
                    summary.add(report, place)?;
                }
                RecordContent::DeadLetter(letter) => {
                    summary.dead_letters.push((item.offset, letter))
                }
            }
        }
        Ok(summary)
    }

    fn add(&mut self, report: Report, record: ListPlace) -> Result<(), StoredError> {
        let webhook = WebhookId::from_stored(&report.webhook_id)?;
        let client = Arc::<str>::from(report.client_id);
        if let Some(standing) = report.standing {
            self.standings.insert(webhook, (record.time, standing));
        }
        for (index, change) in (0..).zip(report.changes) {
            let time = Timestamp::from_micros(change.time);
            if change.receipt != 0 {
                self.receipts
                    .insert(change.receipt, (time, change.refusal.clone()));
            }
            // A refused redelivery carries no status, and leaves its delivery as it was.
            if !change.refusal.is_empty() && change.status == 0 {
                continue;
            }
            if let Some(attempt) = &change.attempt {
                let hour = hour_of(Timestamp::from_micros(attempt.started_at));
                let activity = self
                    .activity
                    .entry((webhook, hour))
                    .or_insert_with(|| Activity::none(webhook, hour));
                activity.count(attempt);
            }
            let id = DeliveryId::from_stored(&change.delivery_id)?;
            let history = *self.history_of.entry(id).or_insert_with(|| {
                // Most deliveries are queued and then attempted once.
                let changes = Vec::with_capacity(2);
                self.histories.push(DeliveryHistory {
                    id,
                    webhook: report.webhook_id.clone(),
                    client: client.clone(),
                    changes,
                });
                self.histories.len() - 1
            });
            let place = ListPlace {
                time,
                index,
                ..record
            };
            self.histories[history].changes.push((place, change));
        }
        Ok(())
    }
}

impl DeliveryHistory {
    /// Folding needs the envelope that the row holds only if the delivery is queued again.
    pub fn loading(&self) -> Loading {
        if self
            .changes
            .iter()
            .any(|(_, change)| !change.queued.is_empty())
        {
            Loading::WithEnvelope
        } else {
            Loading::WithoutEnvelope
        }
    }

    /// `None` for a delivery whose start has aged out, and which has not been queued again.
    pub fn fold(self, mut row: Option<DeliveryRow>) -> Result<Option<ChangedRow>, StoredError> {
        let mut changed_at = Timestamp::EPOCH;
        let mut event_id = None;
        for (place, change) in self.changes {
            if !change.queued.is_empty() {
                let row = row.get_or_insert_with(|| DeliveryRow {
                    id: self.id,
                    place,
                    entry: DeliveryEntry::new(self.webhook.clone(), &self.client),
                    envelope: Bytes::new(),
                });
                if row.envelope != change.queued {
                    event_id = Some(row.entry.queue(&row.envelope, &change.queued)?);
                    row.envelope = change.queued.clone();
                }
            }
            if let Some(row) = &mut row {
                row.entry.apply(change)?;
                changed_at = place.time;
            }
        }
        Ok(row.map(|row| ChangedRow {
            row,
            changed_at,
            event_id,
        }))
    }
}

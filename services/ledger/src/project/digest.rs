//! Sums a batch up, so that each row is written once however often it changed. Nothing here does I/O.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::StoredError;
use hookline_proto::log::{Change, DeadLetter, Outcome, Report, Standing};
use hookline_stream::Offset;

use super::batch::{Content, Item};
use crate::Activity;
use crate::entry::Entry;
use crate::place::Place;
use crate::query::hour_of;
use crate::row::Row;

#[derive(Default)]
pub struct Digest {
    /// In the order of the log, which keeps the tables and the lanes' indexes compact.
    pub histories: Vec<History>,
    pub standings: HashMap<WebhookId, (Timestamp, Standing)>,
    pub activity: HashMap<(WebhookId, Timestamp), Activity>,
    /// With the time and the refusal.
    pub receipts: BTreeMap<u64, (Timestamp, String)>,
    pub dead_letters: Vec<(Offset, DeadLetter)>,
    history_of: HashMap<DeliveryId, usize>,
}

/// One delivery's changes, in order.
pub struct History {
    pub id: DeliveryId,
    webhook: Bytes,
    client: Arc<str>,
    changes: Vec<(Place, Change)>,
}

/// A row after its history.
pub struct Folded {
    pub row: Row,
    pub changed_at: Timestamp,
    /// Set if the row has another envelope than before.
    pub event_id: Option<String>,
}

impl Digest {
    pub fn of(items: Vec<Item>) -> Result<Self, StoredError> {
        let mut digest = Self::default();
        for Item {
            source: (_, partition),
            offset,
            timestamp,
            content,
            ..
        } in items
        {
            match content {
                Content::Report(report) => digest.add(
                    report,
                    Place {
                        time: timestamp,
                        offset,
                        partition,
                        index: 0,
                    },
                )?,
                Content::DeadLetter(letter) => digest.dead_letters.push((offset, letter)),
            }
        }
        Ok(digest)
    }

    fn add(&mut self, report: Report, record: Place) -> Result<(), StoredError> {
        let (webhook, client) = (
            WebhookId::from_stored(&report.webhook_id)?,
            Arc::<str>::from(report.client_id),
        );
        self.standings.extend(
            report
                .standing
                .map(|standing| (webhook, (record.time, standing))),
        );
        for (index, change) in (0..).zip(report.changes) {
            let time = Timestamp::from_micros(change.time);
            if change.receipt != 0 {
                self.receipts
                    .insert(change.receipt, (time, change.refusal.clone()));
            }
            if !change.refusal.is_empty() && change.status == 0 {
                continue;
            }
            if let Some(attempt) = &change.attempt {
                let hour = hour_of(Timestamp::from_micros(attempt.started_at));
                let activity = self
                    .activity
                    .entry((webhook, hour))
                    .or_insert_with(|| Activity::none(webhook, hour));
                activity.count(
                    attempt.outcome() == Outcome::Success,
                    attempt.duration_micros,
                );
            }
            let id = DeliveryId::from_stored(&change.delivery_id)?;
            let history = *self.history_of.entry(id).or_insert_with(|| {
                let changes = Vec::with_capacity(2);
                self.histories.push(History {
                    id,
                    webhook: report.webhook_id.clone(),
                    client: client.clone(),
                    changes,
                });
                self.histories.len() - 1
            });
            self.histories[history].changes.push((
                Place {
                    time,
                    index,
                    ..record
                },
                change,
            ));
        }
        Ok(())
    }
}

impl History {
    /// Whether folding needs the envelope that the row holds.
    pub fn queues(&self) -> bool {
        self.changes
            .iter()
            .any(|(_, change)| !change.queued.is_empty())
    }

    /// `None` for a delivery whose start has aged out, and which has not been queued again.
    pub fn fold(self, mut row: Option<Row>) -> Result<Option<Folded>, StoredError> {
        let (mut changed_at, mut event_id) = (Timestamp::EPOCH, None);
        for (place, change) in self.changes {
            if !change.queued.is_empty() {
                let entry = || Entry::new(self.webhook.clone(), &self.client);
                let row = row.get_or_insert_with(|| Row {
                    id: self.id,
                    place,
                    entry: entry(),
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
        Ok(row.map(|row| Folded {
            row,
            changed_at,
            event_id,
        }))
    }
}

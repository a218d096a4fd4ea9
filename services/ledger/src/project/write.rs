//! Writes a batch in one transaction, with a few bulk statements whatever its size.

use std::collections::{BTreeMap, HashMap};

use hookline_proto::Stored;
use hookline_stream::{Offset, Topic};

use super::summary::{BatchSummary, DeliveryHistory};
use super::{TopicPartition, WriteBatch};
use crate::row::{DeliveryRow, Weighed, how_many_fit};
use crate::sql::{Access, BulkStatement, Transaction, Update, values};
use crate::{Ledger, LedgerError, schema};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Written {
    /// Every record is in the ledger, by this call or an earlier one.
    All,
    /// The ledger lacks records that came before, after a rebuild or a restore. Read again from its positions.
    Behind,
}

impl Ledger {
    /// Writes those of the batch's records that no projector has written yet.
    pub async fn write(&self, batch: WriteBatch) -> Result<Written, LedgerError> {
        let sources = batch.sources();
        let mut locks: Vec<_> = sources.keys().copied().map(lock_number).collect();
        locks.sort_unstable();
        let mut transaction = self.begin(Access::Write(locks)).await?;
        let mut positions = read_positions(&mut transaction, sources).await?;
        let Some(items) = batch.unwritten(&mut positions) else {
            transaction.commit().await?;
            return Ok(Written::Behind);
        };
        let mut summary = BatchSummary::of(items)?;
        write_deliveries(&mut transaction, std::mem::take(&mut summary.histories)).await?;
        write_standings(&mut transaction, &summary).await?;
        write_activity(&mut transaction, &summary).await?;
        write_receipts(&mut transaction, &summary).await?;
        write_dead_letters(&mut transaction, &summary).await?;
        write_positions(&mut transaction, positions).await?;
        transaction.commit().await?;
        Ok(Written::All)
    }

    /// The next offset of each of the sources.
    pub(super) async fn positions(
        &self,
        sources: Vec<TopicPartition>,
    ) -> Result<BTreeMap<TopicPartition, Offset>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let at_zero = sources.into_iter().map(|source| (source, 0)).collect();
        let positions = read_positions(&mut transaction, at_zero).await?;
        transaction.commit().await?;
        Ok(positions)
    }

    pub(super) async fn empty(&self) -> Result<(), LedgerError> {
        let mut transaction = self.begin(Access::Exclusive).await?;
        for table in schema::TABLES {
            transaction.empty(table).await?;
        }
        transaction.commit().await
    }
}

/// A partition of `attempts` locks its own number, and one of `dead-letters` a negative one.
fn lock_number((topic, partition): TopicPartition) -> i32 {
    if topic == Topic::Attempts {
        partition
    } else {
        -1 - partition
    }
}

/// Fills in the offsets that are stored.
async fn read_positions(
    transaction: &mut Transaction,
    mut positions: BTreeMap<TopicPartition, Offset>,
) -> Result<BTreeMap<TopicPartition, Offset>, LedgerError> {
    const SQL: &str = "SELECT topic, partition_id, next_offset FROM positions";
    for row in transaction.query(SQL, values![]).await?.iter() {
        let name = row.blob("topic")?;
        let partition = row.int("partition_id")? as i32;
        if let Some(topic) = super::TOPICS.into_iter().find(|topic| name == topic.name())
            && let Some(next) = positions.get_mut(&(topic, partition))
        {
            *next = row.int("next_offset")?;
        }
    }
    Ok(positions)
}

async fn write_positions(
    transaction: &mut Transaction,
    positions: BTreeMap<TopicPartition, Offset>,
) -> Result<(), LedgerError> {
    const MOVE_ON: &str =
        "ON CONFLICT (topic, partition_id) DO UPDATE SET next_offset = excluded.next_offset";
    let rows = positions
        .into_iter()
        .map(|((topic, partition), next)| values![topic.name(), partition, next]);
    transaction
        .upsert("positions", rows.collect(), MOVE_ON)
        .await
}

/// A small change may concern a large row, so the rows that exist are weighed first, and read in parts.
async fn write_deliveries(
    transaction: &mut Transaction,
    histories: Vec<DeliveryHistory>,
) -> Result<(), LedgerError> {
    let mut ids: Vec<_> = histories.iter().map(|history| history.id).collect();
    ids.sort_unstable();
    let ids = ids.into_iter().map(|id| values![id]).collect();
    let weigh =
        BulkStatement::select(|[id]| format!("SELECT id, weight FROM deliveries WHERE id = {id}"));
    let mut weights = HashMap::new();
    for row in transaction.query_each(&weigh, ids).await?.iter() {
        let Weighed { id, weight } = Weighed::read(row)?;
        weights.insert(id, weight);
    }
    let (mut known, new): (Vec<_>, Vec<_>) = histories
        .into_iter()
        .partition(|history| weights.contains_key(&history.id));

    insert_deliveries(transaction, new).await?;
    while !known.is_empty() {
        let count = how_many_fit(known.iter().rev().map(|history| weights[&history.id]));
        let part = known.split_off(known.len() - count);
        update_deliveries(transaction, part).await?;
    }
    Ok(())
}

async fn insert_deliveries(
    transaction: &mut Transaction,
    histories: Vec<DeliveryHistory>,
) -> Result<(), LedgerError> {
    let mut rows = Vec::with_capacity(histories.len());
    for history in histories {
        if let Some(changed) = history.fold(None)? {
            let event_id = changed.event_id.unwrap_or_default();
            rows.push(changed.row.to_insert(changed.changed_at, &event_id)?);
        }
    }
    // Rows of one lane then go to the same pages, of the table and of three indexes, one after another.
    rows.sort_by(|a, b| a.webhook_lane.cmp(&b.webhook_lane));
    let rows = rows.into_iter().map(|row| row.columns).collect();
    transaction.insert("deliveries", rows).await
}

async fn update_deliveries(
    transaction: &mut Transaction,
    histories: Vec<DeliveryHistory>,
) -> Result<(), LedgerError> {
    let wanted = histories
        .iter()
        .map(|history| (history.id, history.loading()))
        .collect();
    let rows = DeliveryRow::load(transaction, wanted).await?;
    let mut rows: HashMap<_, _> = rows.into_iter().map(|row| (row.id, row)).collect();
    let mut updates = Vec::new();
    let mut envelopes = Vec::new();
    for history in histories {
        let before = rows.remove(&history.id);
        if let Some(changed) = history.fold(before)? {
            updates.push(changed.row.to_update(changed.changed_at)?);
            if changed.event_id.is_some() {
                envelopes.push(values![changed.row.id, changed.row.envelope]);
            }
        }
    }
    transaction
        .execute_each(&DeliveryRow::update(), updates)
        .await?;
    let replace_envelope = BulkStatement::update("deliveries", |[id, envelope]| Update {
        set: format!("envelope = {envelope}"),
        condition: format!("id = {id}"),
    });
    transaction.execute_each(&replace_envelope, envelopes).await
}

async fn write_standings(
    transaction: &mut Transaction,
    summary: &BatchSummary,
) -> Result<(), LedgerError> {
    const REPLACE_STANDING: &str = "ON CONFLICT (webhook) DO UPDATE
        SET reported_at = excluded.reported_at, waiting = excluded.waiting, standing = excluded.standing";
    let standings = summary
        .standings
        .iter()
        .map(|(&webhook, &(time, standing))| {
            let waiting = i64::from(standing.waiting);
            values![webhook, time, waiting, standing.to_stored()]
        });
    transaction
        .upsert("standings", standings.collect(), REPLACE_STANDING)
        .await
}

async fn write_activity(
    transaction: &mut Transaction,
    summary: &BatchSummary,
) -> Result<(), LedgerError> {
    const ADD_TO_HOUR: &str = "ON CONFLICT (webhook, hour_start) DO UPDATE
        SET succeeded = activity.succeeded + excluded.succeeded, failed = activity.failed + excluded.failed,
            duration_micros = activity.duration_micros + excluded.duration_micros";
    let activity = summary.activity.values().map(|hour| {
        values![
            hour.webhook,
            hour.start,
            hour.succeeded as i64,
            hour.failed as i64,
            hour.duration.as_micros() as i64
        ]
    });
    transaction
        .upsert("activity", activity.collect(), ADD_TO_HOUR)
        .await
}

async fn write_receipts(
    transaction: &mut Transaction,
    summary: &BatchSummary,
) -> Result<(), LedgerError> {
    const REPLACE_RECEIPT: &str = "ON CONFLICT (receipt) DO UPDATE
        SET issued_at = excluded.issued_at, refusal = excluded.refusal";
    let receipts = summary
        .receipts
        .iter()
        .map(|(&receipt, (time, refusal))| values![receipt as i64, *time, refusal.as_str()]);
    transaction
        .upsert("receipts", receipts.collect(), REPLACE_RECEIPT)
        .await
}

async fn write_dead_letters(
    transaction: &mut Transaction,
    summary: &BatchSummary,
) -> Result<(), LedgerError> {
    // A router that replays its input sets the same record aside again. The first letter stays.
    const KEEP_FIRST: &str = "ON CONFLICT DO NOTHING";
    let letters = summary.dead_letters.iter().map(|(id, letter)| {
        let stored = letter.to_stored();
        values![
            *id,
            letter.time,
            stored.len(),
            &*letter.topic,
            letter.partition,
            letter.offset,
            stored
        ]
    });
    transaction
        .upsert("dead_letters", letters.collect(), KEEP_FIRST)
        .await
}

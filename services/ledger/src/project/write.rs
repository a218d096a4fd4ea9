//! Writes a batch in one transaction, with a few bulk statements whatever its size.

use std::collections::{BTreeMap, HashMap};

use hookline_model::DeliveryId;
use hookline_proto::Stored;
use hookline_stream::{Offset, Topic};

use super::digest::{Digest, Folded, History};
use super::{Batch, Source};
use crate::row::{Row, fitting};
use crate::sql::{Access, Transaction, values};
use crate::{Activity, Ledger, LedgerError, schema};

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
    pub async fn write(&self, batch: Batch) -> Result<Written, LedgerError> {
        let sources = batch.sources();
        let mut locks: Vec<_> = sources.keys().copied().map(lock_number).collect();
        locks.sort_unstable();
        let mut transaction = self.begin(Access::Write(locks)).await?;
        let mut positions = read_positions(&mut transaction, sources).await?;
        let Some(items) = batch.unwritten(&mut positions) else {
            return transaction.commit().await.map(|()| Written::Behind);
        };
        let mut digest = Digest::of(items)?;
        write_deliveries(&mut transaction, std::mem::take(&mut digest.histories)).await?;
        write_the_rest(&mut transaction, digest).await?;

        const MOVE_ON: &str = "INSERT INTO positions VALUES (?1, ?2, ?3)
            ON CONFLICT (topic, partition_id) DO UPDATE SET next_offset = excluded.next_offset";
        let positions = positions
            .into_iter()
            .map(|((topic, partition), next)| values![topic.name(), partition, next]);
        transaction
            .execute_each(MOVE_ON, positions.collect())
            .await?;
        transaction.commit().await.map(|()| Written::All)
    }

    /// The next offset of each of the sources.
    pub(super) async fn positions(
        &self,
        sources: Vec<Source>,
    ) -> Result<BTreeMap<Source, Offset>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let positions = read_positions(
            &mut transaction,
            sources.into_iter().map(|source| (source, 0)).collect(),
        )
        .await?;
        transaction.commit().await.map(|()| positions)
    }

    pub(super) async fn empty(&self) -> Result<(), LedgerError> {
        let mut transaction = self.begin(Access::Exclusive).await?;
        for table in schema::TABLES {
            transaction.empty(table).await?;
        }
        transaction.commit().await
    }
}

fn lock_number((topic, partition): Source) -> i32 {
    if topic == Topic::Attempts {
        partition
    } else {
        -1 - partition
    }
}

/// Fills in the offsets that are stored.
async fn read_positions(
    transaction: &mut Transaction,
    mut positions: BTreeMap<Source, Offset>,
) -> Result<BTreeMap<Source, Offset>, LedgerError> {
    for row in transaction
        .query(
            "SELECT topic, partition_id, next_offset FROM positions",
            values![],
        )
        .await?
    {
        let topic = super::TOPICS
            .into_iter()
            .find(|topic| row.blob(0) == topic.name());
        if let Some(next) = topic.and_then(|topic| positions.get_mut(&(topic, row.int(1) as i32))) {
            *next = row.int(2);
        }
    }
    Ok(positions)
}

/// A small change may concern a large row, so the rows that exist are weighed first, and read in parts.
async fn write_deliveries(
    transaction: &mut Transaction,
    histories: Vec<History>,
) -> Result<(), LedgerError> {
    let mut ids: Vec<_> = histories.iter().map(|history| history.id).collect();
    ids.sort_unstable();
    let ids = ids.into_iter().map(|id| values![id]).collect();
    let mut weights = HashMap::new();
    for row in transaction
        .query_each("SELECT id, weight FROM deliveries WHERE id = ?1", ids)
        .await?
    {
        weights.insert(DeliveryId::from_stored(&row.blob(0))?, row.int(1));
    }
    let (mut known, new): (Vec<_>, Vec<_>) = histories
        .into_iter()
        .partition(|history| weights.contains_key(&history.id));

    let mut rows = Vec::with_capacity(new.len());
    for history in new {
        if let Some(Folded {
            row,
            changed_at,
            event_id,
        }) = history.fold(None)?
        {
            rows.push(row.to_insert(changed_at, &event_id.unwrap_or_default())?);
        }
    }
    // Rows of one lane then go to the same pages, of the table and of three indexes, one after another.
    rows.sort_by_cached_key(|row| row.blob(Row::WEBHOOK_LANE));
    transaction.insert("deliveries", rows).await?;

    while !known.is_empty() {
        let count = fitting(known.iter().rev().map(|history| weights[&history.id]));
        update_deliveries(transaction, known.split_off(known.len() - count)).await?;
    }
    Ok(())
}

async fn update_deliveries(
    transaction: &mut Transaction,
    histories: Vec<History>,
) -> Result<(), LedgerError> {
    let ids = histories
        .iter()
        .map(|history| (history.id, history.queues()))
        .collect();
    let mut rows: HashMap<_, _> = Row::load(transaction, ids)
        .await?
        .into_iter()
        .map(|row| (row.id, row))
        .collect();
    let (mut updates, mut envelopes) = (Vec::new(), Vec::new());
    for history in histories {
        let before = rows.remove(&history.id);
        if let Some(Folded {
            row,
            changed_at,
            event_id,
        }) = history.fold(before)?
        {
            updates.push(row.to_update(changed_at)?);
            envelopes.extend(event_id.map(|_| values![row.id, row.envelope]));
        }
    }
    transaction.execute_each(Row::UPDATE, updates).await?;
    transaction
        .execute_each(
            "UPDATE deliveries SET envelope = ?2 WHERE id = ?1",
            envelopes,
        )
        .await
}

async fn write_the_rest(transaction: &mut Transaction, digest: Digest) -> Result<(), LedgerError> {
    const STANDING: &str = "INSERT INTO standings VALUES (?1, ?2, ?3, ?4) ON CONFLICT (webhook) DO UPDATE
        SET reported_at = excluded.reported_at, waiting = excluded.waiting, standing = excluded.standing";
    let standings = digest
        .standings
        .into_iter()
        .map(|(webhook, (time, standing))| {
            values![
                webhook,
                time,
                i64::from(standing.waiting),
                standing.to_stored()
            ]
        });
    transaction
        .execute_each(STANDING, standings.collect())
        .await?;

    const ACTIVITY: &str =
        "INSERT INTO activity VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (webhook, hour_start) DO UPDATE
        SET succeeded = activity.succeeded + excluded.succeeded, failed = activity.failed + excluded.failed,
            duration_micros = activity.duration_micros + excluded.duration_micros";
    let activity = digest.activity.into_values().map(
        |Activity {
             webhook,
             start,
             succeeded,
             failed,
             duration,
         }| {
            values![
                webhook,
                start,
                succeeded as i64,
                failed as i64,
                duration.as_micros() as i64
            ]
        },
    );
    transaction
        .execute_each(ACTIVITY, activity.collect())
        .await?;

    const RECEIPT: &str = "INSERT INTO receipts VALUES (?1, ?2, ?3)
        ON CONFLICT (receipt) DO UPDATE SET issued_at = excluded.issued_at, refusal = excluded.refusal";
    let receipts = digest
        .receipts
        .into_iter()
        .map(|(receipt, (time, refusal))| values![receipt as i64, time, &*refusal]);
    transaction
        .execute_each(RECEIPT, receipts.collect())
        .await?;

    // A router that replays its input sets the same record aside again. The first letter stays.
    const DEAD_LETTER: &str =
        "INSERT INTO dead_letters VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO NOTHING";
    let letters = digest.dead_letters.into_iter().map(|(id, letter)| {
        let stored = letter.to_stored();
        values![
            id,
            letter.time,
            stored.len(),
            &*letter.topic,
            letter.partition,
            letter.offset,
            stored
        ]
    });
    transaction
        .execute_each(DEAD_LETTER, letters.collect())
        .await
}

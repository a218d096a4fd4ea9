//! Removes what is old, in steps so short that the projector hardly waits.
//!
//! A delivery that is waiting is never removed. It is kept while the dispatcher may hold it, then
//! ended as expired, and removed by a later sweep like any other.

use std::time::Duration;

use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp};
use hookline_proto::log::Change;
use hookline_proto::v1::webhook_delivery::Status;

use crate::entry::is_waiting;
use crate::lane::Scope;
use crate::place::Place;
use crate::query::hour_of;
use crate::row::{Row, fitting};
use crate::sql::{Access, values};
use crate::{Ledger, LedgerError};

const DAY: Duration = Duration::from_secs(86_400);
const STEP_ROWS: usize = 1000;
/// A day more than the dispatcher keeps a delivery. One that has not changed for so long has lost its end.
const ABANDONED_AFTER: Duration = DAY.saturating_mul(8);
const ABANDONED: &str =
    "Hookline has no record of how this delivery ended. Replay it if it did not arrive";
/// Far longer than the API waits for a receipt.
const RECEIPTS_KEPT: Duration = Duration::from_secs(600);
/// A standing holds the month's usage, so it outlives a month whatever the retention.
const STANDINGS_KEPT: Duration = DAY.saturating_mul(32);

/// What a sweep did to deliveries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Swept {
    pub removed: usize,
    pub ended: usize,
}

impl Ledger {
    /// Applies `retention` once. The role does so every minute.
    pub async fn sweep(&self, now: Timestamp, retention: Duration) -> Result<Swept, LedgerError> {
        let (cutoff, mut swept) = (now - retention, Swept::default());
        let mut waiting = Vec::new();
        for lane in self.lanes_with_any_before(cutoff).await? {
            if is_waiting(Scope::Everyone.lane(&lane)?.status) {
                waiting.push(lane);
            } else {
                swept.removed += self.remove_before(lane, cutoff).await?;
            }
        }
        for lane in waiting {
            swept.ended += self.end_abandoned(lane, cutoff, now).await?;
        }
        if swept.ended > 0 {
            tracing::warn!(
                deliveries = swept.ended,
                "ended as expired, since the log has no end for them"
            );
        }
        for (table, key, time, before) in [
            ("dead_letters", "id", "set_aside_at", cutoff),
            (
                "activity",
                "webhook, hour_start",
                "hour_start",
                hour_of(cutoff),
            ),
            ("receipts", "receipt", "issued_at", now - RECEIPTS_KEPT),
            (
                "standings",
                "webhook",
                "reported_at",
                cutoff.min(now - STANDINGS_KEPT),
            ),
        ] {
            let sql = format!(
                "DELETE FROM {table} WHERE ({key}) IN (SELECT {key} FROM {table} WHERE {time} < ?1 LIMIT ?2)"
            );
            while self.remove_some(&sql, before).await? == STEP_ROWS {}
        }
        Ok(swept)
    }

    async fn lanes_with_any_before(&self, cutoff: Timestamp) -> Result<Vec<Bytes>, LedgerError> {
        const SQL: &str = "SELECT lane FROM deliveries WHERE lane = ?1 AND place < ?2 ORDER BY place DESC LIMIT 1";
        let mut transaction = self.begin(Access::Read).await?;
        let lanes = Scope::Everyone.keys(&mut transaction).await?;
        let sets = lanes
            .into_iter()
            .map(|lane| values![lane, Place::boundary(cutoff)])
            .collect();
        let found = transaction.query_each(SQL, sets).await?;
        transaction.commit().await?;
        Ok(found.iter().map(|row| row.blob(0)).collect())
    }

    /// Each step excludes the projectors, so that no row goes between being read and being updated.
    async fn remove_before(&self, lane: Bytes, cutoff: Timestamp) -> Result<usize, LedgerError> {
        const RANGE: &str = "FROM deliveries WHERE lane = ?1 AND place >= ?2 AND place < ?3";
        let (find, delete) = (
            format!("SELECT place {RANGE} ORDER BY place LIMIT 1 OFFSET ?4"),
            format!("DELETE {RANGE}"),
        );
        let (mut start, end, mut removed) = (Bytes::new(), Place::boundary(cutoff), 0);
        while start < end {
            let mut transaction = self.begin(Access::Exclusive).await?;
            let next = transaction
                .query(
                    &find,
                    values![lane.clone(), start.clone(), end.clone(), STEP_ROWS],
                )
                .await?;
            let next = next.first().map_or(end.clone(), |row| row.blob(0));
            removed += transaction
                .execute(&delete, values![lane.clone(), start, next.clone()])
                .await?;
            transaction.commit().await?;
            start = next;
        }
        Ok(removed)
    }

    async fn end_abandoned(
        &self,
        lane: Bytes,
        cutoff: Timestamp,
        now: Timestamp,
    ) -> Result<usize, LedgerError> {
        const SQL: &str = "SELECT id, weight FROM deliveries WHERE lane = ?1 AND place < ?2 AND changed_at < ?3 ORDER BY place LIMIT ?4";
        let silent_since = now - ABANDONED_AFTER;
        let parameters = values![
            lane,
            Place::boundary(cutoff.min(silent_since)),
            silent_since,
            STEP_ROWS
        ];
        let expired = Change {
            status: Status::Expired.into(),
            error: ABANDONED.into(),
            ..Change::default()
        };
        let mut ended = 0;
        loop {
            let mut transaction = self.begin(Access::Exclusive).await?;
            let found = transaction.query(SQL, parameters.clone()).await?;
            let ids = found[..fitting(found.iter().map(|row| row.int(1)))].iter();
            let ids = ids
                .map(|row| Ok((DeliveryId::from_stored(&row.blob(0))?, false)))
                .collect::<Result<_, LedgerError>>()?;
            let mut updates = Vec::new();
            for mut row in Row::load(&mut transaction, ids).await? {
                row.entry.apply(expired.clone())?;
                updates.push(row.to_update(now)?);
            }
            ended += updates.len();
            transaction.execute_each(Row::UPDATE, updates).await?;
            transaction.commit().await?;
            if found.is_empty() {
                return Ok(ended);
            }
        }
    }

    async fn remove_some(&self, sql: &str, before: Timestamp) -> Result<usize, LedgerError> {
        let mut transaction = self.begin(Access::Exclusive).await?;
        let removed = transaction.execute(sql, values![before, STEP_ROWS]).await?;
        transaction.commit().await.map(|()| removed)
    }
}

//! Removes what is old, in steps so short that the projector hardly waits.
//!
//! A delivery that is waiting is never removed. It is kept while the dispatcher may hold it, then
//! ended as expired, and removed by a later sweep like any other.

use std::time::Duration;

use bytes::Bytes;
use hookline_model::Timestamp;
use hookline_proto::log::Change;
use hookline_proto::v1::webhook_delivery::Status;

use crate::entry::is_waiting;
use crate::lane::LaneScope;
use crate::place::ListPlace;
use crate::query::hour_of;
use crate::row::{DeliveryRow, Loading, Weighed, how_many_fit};
use crate::sql::{Access, BulkStatement, values};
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
pub struct SweepCounts {
    pub removed: usize,
    /// Those that were still waiting, and were ended as expired.
    pub ended: usize,
}

/// A table whose rows are removed by their age alone.
struct AgingTable {
    name: &'static str,
    /// The columns of its primary key.
    key: &'static str,
    /// The column that says how old a row is.
    time: &'static str,
}

const DEAD_LETTERS: AgingTable = AgingTable {
    name: "dead_letters",
    key: "id",
    time: "set_aside_at",
};
const ACTIVITY: AgingTable = AgingTable {
    name: "activity",
    key: "webhook, hour_start",
    time: "hour_start",
};
const RECEIPTS: AgingTable = AgingTable {
    name: "receipts",
    key: "receipt",
    time: "issued_at",
};
const STANDINGS: AgingTable = AgingTable {
    name: "standings",
    key: "webhook",
    time: "reported_at",
};

impl Ledger {
    /// Applies `retention` once. The role does so every minute.
    pub async fn sweep(
        &self,
        now: Timestamp,
        retention: Duration,
    ) -> Result<SweepCounts, LedgerError> {
        let cutoff = now - retention;
        let mut swept = SweepCounts::default();
        let mut waiting = Vec::new();
        for lane in self.lanes_with_any_before(cutoff).await? {
            if is_waiting(LaneScope::Everyone.lane(&lane)?.status) {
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
        self.remove_aged(DEAD_LETTERS, cutoff).await?;
        self.remove_aged(ACTIVITY, hour_of(cutoff)).await?;
        self.remove_aged(RECEIPTS, now - RECEIPTS_KEPT).await?;
        self.remove_aged(STANDINGS, cutoff.min(now - STANDINGS_KEPT))
            .await?;
        Ok(swept)
    }

    async fn lanes_with_any_before(&self, cutoff: Timestamp) -> Result<Vec<Bytes>, LedgerError> {
        let select = BulkStatement::select(|[lane, end]| {
            format!(
                "SELECT lane FROM deliveries WHERE lane = {lane} AND place < {end}
                 ORDER BY place DESC LIMIT 1"
            )
        });
        let mut transaction = self.begin(Access::Read).await?;
        let lanes = LaneScope::Everyone.keys(&mut transaction).await?;
        let sets = lanes
            .into_iter()
            .map(|lane| values![lane, ListPlace::boundary(cutoff)])
            .collect();
        let found = transaction.query_each(&select, sets).await?;
        transaction.commit().await?;
        found.read(|row| row.blob("lane"))
    }

    /// Each step excludes the projectors, so that no row goes between being read and being updated.
    async fn remove_before(&self, lane: Bytes, cutoff: Timestamp) -> Result<usize, LedgerError> {
        const END_OF_STEP: &str = "SELECT place FROM deliveries
            WHERE lane = $1 AND place >= $2 AND place < $3 ORDER BY place LIMIT 1 OFFSET $4";
        const DELETE: &str =
            "DELETE FROM deliveries WHERE lane = $1 AND place >= $2 AND place < $3";
        let end = ListPlace::boundary(cutoff);
        let mut start = Bytes::new();
        let mut removed = 0;
        while start < end {
            let mut transaction = self.begin(Access::Exclusive).await?;
            let remaining = values![lane.clone(), start.clone(), end.clone(), STEP_ROWS];
            let next = match transaction.query(END_OF_STEP, remaining).await?.first() {
                Some(row) => row.blob("place")?,
                None => end.clone(),
            };
            let step = values![lane.clone(), start, next.clone()];
            removed += transaction.execute(DELETE, step).await?;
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
        const SQL: &str = "SELECT id, weight FROM deliveries
            WHERE lane = $1 AND place < $2 AND changed_at < $3 ORDER BY place LIMIT $4";
        let silent_since = now - ABANDONED_AFTER;
        let parameters = values![
            lane,
            ListPlace::boundary(cutoff.min(silent_since)),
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
            let found = found.read(Weighed::read)?;
            let count = how_many_fit(found.iter().map(|row| row.weight));
            let ids = found[..count]
                .iter()
                .map(|row| (row.id, Loading::WithoutEnvelope))
                .collect();
            let mut updates = Vec::new();
            for mut row in DeliveryRow::load(&mut transaction, ids).await? {
                row.entry.apply(expired.clone())?;
                updates.push(row.to_update(now)?);
            }
            ended += updates.len();
            transaction
                .execute_each(&DeliveryRow::update(), updates)
                .await?;
            transaction.commit().await?;
            if found.is_empty() {
                return Ok(ended);
            }
        }
    }

    async fn remove_aged(&self, table: AgingTable, before: Timestamp) -> Result<(), LedgerError> {
        let AgingTable { name, key, time } = table;
        let sql = format!(
            "DELETE FROM {name} WHERE ({key}) IN (SELECT {key} FROM {name} WHERE {time} < $1 LIMIT $2)"
        );
        loop {
            let mut transaction = self.begin(Access::Exclusive).await?;
            let removed = transaction
                .execute(&sql, values![before, STEP_ROWS])
                .await?;
            transaction.commit().await?;
            if removed < STEP_ROWS {
                return Ok(());
            }
        }
    }
}

//! How webhooks stand, and what they have done hour by hour.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use hookline_model::{Timestamp, WebhookId};
use hookline_proto::Stored;
use hookline_proto::log::Standing;

use crate::sql::{Access, Transaction, Values, values};
use crate::{Ledger, LedgerError};

const MICROS_PER_HOUR: i64 = 3_600_000_000;

pub type Standings = HashMap<WebhookId, Standing>;

/// A webhook's attempts in one hour or, from [`Ledger::most_failing`], in all hours from `start` on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Activity {
    pub webhook: WebhookId,
    /// On the hour.
    pub start: Timestamp,
    pub succeeded: u64,
    pub failed: u64,
    /// Of all those attempts together.
    pub duration: Duration,
}

pub fn hour_of(time: Timestamp) -> Timestamp {
    Timestamp::from_micros(
        time.micros()
            .saturating_sub(time.micros().rem_euclid(MICROS_PER_HOUR)),
    )
}

impl Activity {
    pub(crate) fn none(webhook: WebhookId, start: Timestamp) -> Self {
        Self {
            webhook,
            start,
            succeeded: 0,
            failed: 0,
            duration: Duration::ZERO,
        }
    }

    pub(crate) fn count(&mut self, success: bool, duration_micros: u64) {
        *if success {
            &mut self.succeeded
        } else {
            &mut self.failed
        } += 1;
        // No request takes an hour. With the cap, no sum overflows its column.
        self.duration += Duration::from_micros(duration_micros.min(MICROS_PER_HOUR.unsigned_abs()));
    }

    fn read(row: &Values) -> Result<Self, LedgerError> {
        let [succeeded, failed, micros] = [2, 3, 4].map(|column| row.int(column).unsigned_abs());
        let (webhook, start) = (
            WebhookId::from_stored(&row.blob(0))?,
            Timestamp::from_micros(row.int(1)),
        );
        Ok(Self {
            webhook,
            start,
            succeeded,
            failed,
            duration: Duration::from_micros(micros),
        })
    }
}

impl Ledger {
    /// The latest standing of each of the webhooks that has one.
    pub async fn standings(
        &self,
        webhooks: &[WebhookId],
    ) -> Result<HashMap<WebhookId, Standing>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let standings = read_standings(&mut transaction, webhooks).await?;
        transaction.commit().await.map(|()| standings)
    }

    /// The webhooks with the most deliveries waiting, if they have any. Some may have been deleted.
    pub async fn most_backlogged(
        &self,
        limit: usize,
    ) -> Result<Vec<(WebhookId, Standing)>, LedgerError> {
        const SQL: &str = "SELECT webhook, standing FROM standings WHERE waiting > 0 ORDER BY waiting DESC, webhook LIMIT ?1";
        self.ask(SQL, values![limit])
            .await?
            .iter()
            .map(read_standing)
            .collect()
    }

    /// By webhook and then by hour, from the hour that `since` is in. An hour without attempts is left out.
    pub async fn activity(
        &self,
        webhooks: &[WebhookId],
        since: Timestamp,
    ) -> Result<Vec<Activity>, LedgerError> {
        const SQL: &str =
            "SELECT webhook, hour_start, succeeded, failed, duration_micros FROM activity
            WHERE webhook = ?1 AND hour_start >= ?2";
        let sets = BTreeSet::from_iter(webhooks)
            .into_iter()
            .map(|webhook| values![*webhook, hour_of(since)])
            .collect();
        let mut transaction = self.begin(Access::Read).await?;
        let rows = transaction.query_each(SQL, sets).await?;
        transaction.commit().await?;
        let mut activity = rows
            .iter()
            .map(Activity::read)
            .collect::<Result<Vec<_>, _>>()?;
        activity.sort_by_key(|hour| (hour.webhook, hour.start));
        Ok(activity)
    }

    /// The webhooks with the most failed attempts from the hour that `since` is in, if they have any.
    /// Some may have been deleted.
    pub async fn most_failing(
        &self,
        since: Timestamp,
        limit: usize,
    ) -> Result<Vec<Activity>, LedgerError> {
        const SQL: &str =
            "SELECT webhook, ?1, CAST(sum(succeeded) AS BIGINT), CAST(sum(failed) AS BIGINT),
              CAST(sum(duration_micros) AS BIGINT)
            FROM activity WHERE hour_start >= ?1
            GROUP BY webhook HAVING sum(failed) > 0 ORDER BY sum(failed) DESC, webhook LIMIT ?2";
        self.ask(SQL, values![hour_of(since), limit])
            .await?
            .iter()
            .map(Activity::read)
            .collect()
    }
}

pub async fn read_standings(
    transaction: &mut Transaction,
    webhooks: &[WebhookId],
) -> Result<Standings, LedgerError> {
    let sets = BTreeSet::from_iter(webhooks)
        .into_iter()
        .map(|webhook| values![*webhook])
        .collect();
    let rows = transaction
        .query_each(
            "SELECT webhook, standing FROM standings WHERE webhook = ?1",
            sets,
        )
        .await?;
    rows.iter().map(read_standing).collect()
}

fn read_standing(row: &Values) -> Result<(WebhookId, Standing), LedgerError> {
    Ok((
        WebhookId::from_stored(&row.blob(0))?,
        Standing::from_stored(row.blob(1))?,
    ))
}

//! How webhooks stand, and what they have done hour by hour.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use hookline_model::{Timestamp, WebhookId};
use hookline_proto::Stored;
use hookline_proto::log::{Attempt, Outcome, Standing};

use crate::sql::{Access, BulkStatement, Row, Transaction, values};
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
    let past_the_hour = time.micros().rem_euclid(MICROS_PER_HOUR);
    Timestamp::from_micros(time.micros().saturating_sub(past_the_hour))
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

    pub(crate) fn count(&mut self, attempt: &Attempt) {
        if attempt.outcome() == Outcome::Success {
            self.succeeded += 1;
        } else {
            self.failed += 1;
        }
        // No request takes an hour. With the cap, no sum overflows its column.
        let micros = attempt.duration_micros.min(MICROS_PER_HOUR.unsigned_abs());
        self.duration += Duration::from_micros(micros);
    }

    fn read(row: Row) -> Result<Self, LedgerError> {
        Ok(Self {
            webhook: WebhookId::from_stored(&row.blob("webhook")?)?,
            start: Timestamp::from_micros(row.int("hour_start")?),
            succeeded: row.int("succeeded")?.unsigned_abs(),
            failed: row.int("failed")?.unsigned_abs(),
            duration: Duration::from_micros(row.int("duration_micros")?.unsigned_abs()),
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
        transaction.commit().await?;
        Ok(standings)
    }

    /// The webhooks with the most deliveries waiting, if they have any. Some may have been deleted.
    pub async fn most_backlogged(
        &self,
        limit: usize,
    ) -> Result<Vec<(WebhookId, Standing)>, LedgerError> {
        const SQL: &str = "SELECT webhook, standing FROM standings
            WHERE waiting > 0 ORDER BY waiting DESC, webhook LIMIT $1";
        self.ask(SQL, values![limit]).await?.read(read_standing)
    }

    /// By webhook and then by hour, from the hour that `since` is in. An hour without attempts is left out.
    pub async fn activity(
        &self,
        webhooks: &[WebhookId],
        since: Timestamp,
    ) -> Result<Vec<Activity>, LedgerError> {
        let select = BulkStatement::select(|[webhook, since]| {
            format!(
                "SELECT webhook, hour_start, succeeded, failed, duration_micros FROM activity
                 WHERE webhook = {webhook} AND hour_start >= {since}"
            )
        });
        let sets = BTreeSet::from_iter(webhooks)
            .into_iter()
            .map(|webhook| values![*webhook, hour_of(since)])
            .collect();
        let mut transaction = self.begin(Access::Read).await?;
        let rows = transaction.query_each(&select, sets).await?;
        transaction.commit().await?;
        let mut activity = rows.read(Activity::read)?;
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
        const SQL: &str = "SELECT webhook, $1 AS hour_start,
              CAST(sum(succeeded) AS BIGINT) AS succeeded,
              CAST(sum(failed) AS BIGINT) AS failed,
              CAST(sum(duration_micros) AS BIGINT) AS duration_micros
            FROM activity WHERE activity.hour_start >= $1
            GROUP BY webhook HAVING sum(activity.failed) > 0
            ORDER BY sum(activity.failed) DESC, webhook LIMIT $2";
        let found = self.ask(SQL, values![hour_of(since), limit]).await?;
        found.read(Activity::read)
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
    let select = BulkStatement::select(|[webhook]| {
        format!("SELECT webhook, standing FROM standings WHERE webhook = {webhook}")
    });
    let rows = transaction.query_each(&select, sets).await?;
    rows.iter().map(read_standing).collect()
}

fn read_standing(row: Row) -> Result<(WebhookId, Standing), LedgerError> {
    let webhook = WebhookId::from_stored(&row.blob("webhook")?)?;
    let standing = Standing::from_stored(row.blob("standing")?)?;
    Ok((webhook, standing))
}

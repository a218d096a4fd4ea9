//! Deliveries: as the API shows them, and as a redelivery or a replay needs them.

use bytes::Bytes;
use hookline_model::{ClientId, DeliveryId, Timestamp, WebhookId};
use hookline_proto::StoredError;
use hookline_proto::v1::WebhookDelivery;
use hookline_proto::v1::webhook_delivery::Status;

use super::search::{Order, Search};
use super::webhooks::{Standings, read_standings};
use super::{DeliveryFilter, Page, Paged, view};
use crate::entry::is_waiting;
use crate::row::Row;
use crate::sql::{Access, Transaction, values};
use crate::{Ledger, LedgerError};

/// What it takes to queue a delivery again.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredDelivery {
    pub id: DeliveryId,
    pub webhook: WebhookId,
    pub client: ClientId,
    /// A stored `Envelope`: the one that the delivery was last queued with.
    pub envelope: Bytes,
    /// All that were made, also those that are no longer kept.
    pub attempts: u32,
    pub status: Status,
}

/// The sign that a test or a redelivery has ended, and that the ledger shows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Receipt {
    /// Why nothing was sent.
    pub refusal: Option<String>,
}

impl Ledger {
    pub async fn delivery(
        &self,
        id: DeliveryId,
        now: Timestamp,
    ) -> Result<Option<WebhookDelivery>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let mut rows = Row::load(&mut transaction, vec![(id, true)]).await?;
        let standings = standings_of_waiting(&mut transaction, &rows).await?;
        transaction.commit().await?;
        Ok(rows
            .pop()
            .map(|row| view::delivery(row, &standings, now))
            .transpose()?)
    }

    /// Newest first.
    pub async fn deliveries(
        &self,
        filter: &DeliveryFilter,
        page: Page,
        now: Timestamp,
    ) -> Result<Paged<WebhookDelivery>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let rows = Search::new(filter, &page, Order::NewestFirst)
            .run(&mut transaction)
            .await?;
        let standings = standings_of_waiting(&mut transaction, &rows.items).await?;
        transaction.commit().await?;
        Ok(rows.try_map(|row| view::delivery(row, &standings, now))?)
    }

    pub async fn stored(&self, id: DeliveryId) -> Result<Option<StoredDelivery>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let mut rows = Row::load(&mut transaction, vec![(id, true)]).await?;
        transaction.commit().await?;
        Ok(rows.pop().map(stored).transpose()?)
    }

    pub async fn stored_oldest_first(
        &self,
        filter: &DeliveryFilter,
        page: Page,
    ) -> Result<Paged<StoredDelivery>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let rows = Search::new(filter, &page, Order::OldestFirst)
            .run(&mut transaction)
            .await?;
        transaction.commit().await?;
        Ok(rows.try_map(stored)?)
    }

    /// `None` until the change that carries it is in the ledger, and again ten minutes later.
    pub async fn receipt(&self, receipt: u64) -> Result<Option<Receipt>, LedgerError> {
        let found = self
            .ask(
                "SELECT refusal FROM receipts WHERE receipt = ?1",
                values![receipt as i64],
            )
            .await?;
        let refusal = found
            .first()
            .map(|row| String::from_utf8_lossy(&row.blob(0)).into_owned());
        Ok(refusal.map(|refusal| Receipt {
            refusal: Some(refusal).filter(|refusal| !refusal.is_empty()),
        }))
    }
}

async fn standings_of_waiting(
    transaction: &mut Transaction,
    rows: &[Row],
) -> Result<Standings, LedgerError> {
    let waiting = rows.iter().filter(|row| is_waiting(row.entry.status()));
    let webhooks: Vec<_> = waiting.map(Row::webhook).collect::<Result<_, _>>()?;
    read_standings(transaction, &webhooks).await
}

fn stored(row: Row) -> Result<StoredDelivery, StoredError> {
    let (
        webhook,
        Row {
            id,
            entry,
            envelope,
            ..
        },
    ) = (row.webhook()?, row);
    let client = entry.client.as_str().into();
    Ok(StoredDelivery {
        id,
        webhook,
        client,
        envelope,
        attempts: entry.attempt_count(),
        status: entry.status(),
    })
}

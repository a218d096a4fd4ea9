//! Deliveries: as the API shows them, and as a redelivery or a replay needs them.

use bytes::Bytes;
use hookline_model::{ClientId, DeliveryId, Refusal, Timestamp, WebhookId};
use hookline_proto::StoredError;
use hookline_proto::v1::WebhookDelivery;
use hookline_proto::v1::webhook_delivery::Status;

use super::search::{Order, PageSearch};
use super::webhooks::{Standings, read_standings};
use super::{DeliveryFilter, Page, Paged, view};
use crate::entry::is_waiting;
use crate::row::DeliveryRow;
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
    pub refusal: Option<Refusal>,
}

impl Ledger {
    pub async fn delivery(
        &self,
        id: DeliveryId,
        now: Timestamp,
    ) -> Result<Option<WebhookDelivery>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let row = DeliveryRow::load_one(&mut transaction, id).await?;
        let standings = standings_of_waiting(&mut transaction, row.as_slice()).await?;
        transaction.commit().await?;
        Ok(row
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
        let rows = PageSearch::new(filter, &page, Order::NewestFirst)
            .run(&mut transaction)
            .await?;
        let standings = standings_of_waiting(&mut transaction, &rows.items).await?;
        transaction.commit().await?;
        Ok(rows.try_map(|row| view::delivery(row, &standings, now))?)
    }

    pub async fn stored(&self, id: DeliveryId) -> Result<Option<StoredDelivery>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let row = DeliveryRow::load_one(&mut transaction, id).await?;
        transaction.commit().await?;
        Ok(row.map(stored).transpose()?)
    }

    pub async fn stored_oldest_first(
        &self,
        filter: &DeliveryFilter,
        page: Page,
    ) -> Result<Paged<StoredDelivery>, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let rows = PageSearch::new(filter, &page, Order::OldestFirst)
            .run(&mut transaction)
            .await?;
        transaction.commit().await?;
        Ok(rows.try_map(stored)?)
    }

    /// `None` until the change that carries it is in the ledger, and again ten minutes later.
    pub async fn receipt(&self, receipt: u64) -> Result<Option<Receipt>, LedgerError> {
        let found = self
            .ask(
                "SELECT refusal FROM receipts WHERE receipt = $1",
                values![receipt as i64],
            )
            .await?;
        let Some(row) = found.first() else {
            return Ok(None);
        };
        let refusal = match String::from_utf8_lossy(&row.blob("refusal")?).as_ref() {
            "" => None,
            stored => Some(Refusal::from(stored)),
        };
        Ok(Some(Receipt { refusal }))
    }
}

async fn standings_of_waiting(
    transaction: &mut Transaction,
    rows: &[DeliveryRow],
) -> Result<Standings, LedgerError> {
    let waiting = rows.iter().filter(|row| is_waiting(row.entry.status()));
    let webhooks: Vec<_> = waiting
        .map(DeliveryRow::webhook)
        .collect::<Result<_, _>>()?;
    read_standings(transaction, &webhooks).await
}

fn stored(row: DeliveryRow) -> Result<StoredDelivery, StoredError> {
    Ok(StoredDelivery {
        id: row.id,
        webhook: row.webhook()?,
        client: row.entry.client.as_str().into(),
        attempts: row.entry.attempt_count(),
        status: row.entry.status(),
        envelope: row.envelope,
    })
}

//! A row of `deliveries`: how it is read, and the columns that follow from its entry.

use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::{Stored, StoredError};

use crate::LedgerError;
use crate::entry::DeliveryEntry;
use crate::lane::{LaneScope, indexed};
use crate::place::ListPlace;
use crate::sql::{BulkStatement, Row, Transaction, Update, Values, values};

/// The most weight that is read at once, unless a single item has more. It is also a page's size.
const MAX_WEIGHT: i64 = 3 << 20;

#[derive(Debug)]
pub struct DeliveryRow {
    pub id: DeliveryId,
    pub place: ListPlace,
    pub entry: DeliveryEntry,
    /// Empty if it was not asked for.
    pub envelope: Bytes,
}

/// Whether to read a row's envelope, which holds the event and is most of the row's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loading {
    WithEnvelope,
    WithoutEnvelope,
}

/// A delivery's id, and about its size as the API shows it.
pub struct Weighed {
    pub id: DeliveryId,
    pub weight: i64,
}

/// A row that is ready to be inserted.
pub struct NewRow {
    pub webhook_lane: Bytes,
    /// Every column, in the table's order.
    pub columns: Values,
}

/// The keys of the three lanes that a delivery is in.
struct LaneKeys {
    everyone: Bytes,
    client: Bytes,
    webhook: Bytes,
}

/// How many of the items with these weights to read at once. At least one, if there is any.
pub fn how_many_fit(weights: impl Iterator<Item = i64>) -> usize {
    let mut count = 0;
    let mut total = 0;
    for weight in weights {
        total += weight;
        if count > 0 && total > MAX_WEIGHT {
            break;
        }
        count += 1;
    }
    count
}

impl Weighed {
    pub fn read(row: Row) -> Result<Self, LedgerError> {
        Ok(Self {
            id: DeliveryId::from_stored(&row.blob("id")?)?,
            weight: row.int("weight")?,
        })
    }
}

impl DeliveryRow {
    /// The rows that exist, in no stated order.
    pub async fn load(
        transaction: &mut Transaction,
        wanted: Vec<(DeliveryId, Loading)>,
    ) -> Result<Vec<Self>, LedgerError> {
        let select = BulkStatement::select(|[id, with_envelope, no_bytes]| {
            format!(
                "SELECT id, place, entry,
                   CASE WHEN {with_envelope} = 1 THEN envelope ELSE {no_bytes} END AS envelope
                 FROM deliveries WHERE id = {id}"
            )
        });
        let sets = wanted.into_iter().map(|(id, loading)| {
            let with_envelope = i64::from(loading == Loading::WithEnvelope);
            values![id, with_envelope, Bytes::new()]
        });
        let found = transaction.query_each(&select, sets.collect()).await?;
        found.read(Self::read)
    }

    /// One row, with its envelope.
    pub async fn load_one(
        transaction: &mut Transaction,
        id: DeliveryId,
    ) -> Result<Option<Self>, LedgerError> {
        let mut rows = Self::load(transaction, vec![(id, Loading::WithEnvelope)]).await?;
        Ok(rows.pop())
    }

    fn read(row: Row) -> Result<Self, LedgerError> {
        Ok(Self {
            id: DeliveryId::from_stored(&row.blob("id")?)?,
            place: ListPlace::from_stored(&row.blob("place")?)?,
            entry: DeliveryEntry::from_stored(row.blob("entry")?)?,
            envelope: row.blob("envelope")?,
        })
    }

    pub fn webhook(&self) -> Result<WebhookId, StoredError> {
        WebhookId::from_stored(&self.entry.webhook)
    }

    pub fn to_insert(&self, changed_at: Timestamp, event_id: &str) -> Result<NewRow, StoredError> {
        let lanes = self.lanes()?;
        Ok(NewRow {
            webhook_lane: lanes.webhook.clone(),
            columns: values![
                self.id,
                changed_at,
                self.entry.weight(),
                self.place.to_bytes(),
                lanes.everyone,
                lanes.client,
                lanes.webhook,
                indexed(event_id),
                self.entry.to_stored(),
                self.envelope.clone()
            ],
        })
    }

    /// Stores an entry that has changed, and the columns that follow from it.
    pub fn update() -> BulkStatement {
        BulkStatement::update(
            "deliveries",
            |[
                id,
                changed_at,
                weight,
                lane,
                client_lane,
                webhook_lane,
                entry,
            ]| Update {
                set: format!(
                    "changed_at = {changed_at}, weight = {weight}, lane = {lane},
                     client_lane = {client_lane}, webhook_lane = {webhook_lane}, entry = {entry}"
                ),
                condition: format!("id = {id}"),
            },
        )
    }

    /// The parameters of [`Self::update`].
    pub fn to_update(&self, changed_at: Timestamp) -> Result<Values, StoredError> {
        let lanes = self.lanes()?;
        Ok(values![
            self.id,
            changed_at,
            self.entry.weight(),
            lanes.everyone,
            lanes.client,
            lanes.webhook,
            self.entry.to_stored()
        ])
    }

    fn lanes(&self) -> Result<LaneKeys, StoredError> {
        let lane = self.entry.lane();
        Ok(LaneKeys {
            everyone: LaneScope::Everyone.key(lane),
            client: LaneScope::Client(&self.entry.client).key(lane),
            webhook: LaneScope::Webhook(self.webhook()?).key(lane),
        })
    }
}

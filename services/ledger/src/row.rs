//! A row of `deliveries`: how it is read, and the columns that follow from its entry.

use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::{Stored, StoredError};

use crate::LedgerError;
use crate::entry::Entry;
use crate::lane::{Scope, indexed};
use crate::place::Place;
use crate::sql::{Transaction, Values, values};

/// The most weight that is read at once, unless a single item has more. It is also a page's size.
const MAX_WEIGHT: i64 = 3 << 20;

#[derive(Debug)]
pub struct Row {
    pub id: DeliveryId,
    pub place: Place,
    pub entry: Entry,
    /// Empty if it was not asked for.
    pub envelope: Bytes,
}

/// How many of the items with these weights to read at once. At least one, if there is any.
pub fn fitting(weights: impl Iterator<Item = i64>) -> usize {
    let mut total = 0;
    let fits = |(index, weight): &(usize, i64)| {
        total += weight;
        *index == 0 || total <= MAX_WEIGHT
    };
    weights.enumerate().take_while(fits).count()
}

impl Row {
    /// The rows that exist, in no stated order. With each id comes whether to read its envelope.
    pub async fn load(
        transaction: &mut Transaction,
        ids: Vec<(DeliveryId, bool)>,
    ) -> Result<Vec<Self>, LedgerError> {
        const SQL: &str = "SELECT id, place, entry, CASE WHEN ?2 = 1 THEN envelope ELSE ?3 END FROM deliveries WHERE id = ?1";
        let sets = ids
            .into_iter()
            .map(|(id, envelope)| values![id, i64::from(envelope), Bytes::new()])
            .collect();
        let read = |row: &Values| {
            let (id, place) = (
                DeliveryId::from_stored(&row.blob(0))?,
                Place::from_stored(&row.blob(1))?,
            );
            Ok(Self {
                id,
                place,
                entry: Entry::from_stored(row.blob(2))?,
                envelope: row.blob(3),
            })
        };
        transaction
            .query_each(SQL, sets)
            .await?
            .iter()
            .map(read)
            .collect()
    }

    pub fn webhook(&self) -> Result<WebhookId, StoredError> {
        WebhookId::from_stored(&self.entry.webhook)
    }

    /// Its place among the columns.
    pub const WEBHOOK_LANE: usize = 6;

    /// Every column, in the table's order.
    pub fn to_insert(&self, changed_at: Timestamp, event_id: &str) -> Result<Values, StoredError> {
        let Self {
            id,
            place,
            entry,
            envelope,
        } = self;
        let ([lane, client_lane, webhook_lane], place) = (self.lanes()?, place.to_bytes());
        let (event_id, weight, entry) = (indexed(event_id), entry.weight(), entry.to_stored());
        Ok(values![
            *id,
            changed_at,
            weight,
            place,
            lane,
            client_lane,
            webhook_lane,
            event_id,
            entry,
            envelope.clone()
        ])
    }

    pub const UPDATE: &str = "UPDATE deliveries
        SET changed_at = ?2, weight = ?3, lane = ?4, client_lane = ?5, webhook_lane = ?6, entry = ?7 WHERE id = ?1";

    /// The parameters of [`Self::UPDATE`].
    pub fn to_update(&self, changed_at: Timestamp) -> Result<Values, StoredError> {
        let [lane, client_lane, webhook_lane] = self.lanes()?;
        Ok(values![
            self.id,
            changed_at,
            self.entry.weight(),
            lane,
            client_lane,
            webhook_lane,
            self.entry.to_stored()
        ])
    }

    fn lanes(&self) -> Result<[Bytes; 3], StoredError> {
        let scopes = [
            Scope::Everyone,
            Scope::Client(&self.entry.client),
            Scope::Webhook(self.webhook()?),
        ];
        Ok(scopes.map(|scope| scope.key(self.entry.lane())))
    }
}

//! The records that could not be read as events. A letter's id is its offset in `dead-letters`.

use hookline_proto::Stored;
use hookline_proto::log::DeadLetter;

use super::{Page, Paged};
use crate::place::Place;
use crate::row::fitting;
use crate::sql::{Access, values};
use crate::{Cursor, Ledger, LedgerError};

impl Ledger {
    /// Newest first, each with its id.
    pub async fn dead_letters(&self, page: Page) -> Result<Paged<(i64, DeadLetter)>, LedgerError> {
        const NEWEST: &str = "FROM dead_letters WHERE id < ?1 ORDER BY id DESC LIMIT ?2";
        let before = page
            .after
            .as_ref()
            .map_or(i64::MAX, |Cursor(place)| place.offset);
        let mut transaction = self.begin(Access::Read).await?;
        let weights = transaction
            .query(
                &format!("SELECT weight {NEWEST}"),
                values![before, page.size() + 1],
            )
            .await?;
        let count = fitting(weights.iter().take(page.size()).map(|row| row.int(0)));
        let items = transaction
            .query(
                &format!("SELECT id, letter {NEWEST}"),
                values![before, count],
            )
            .await?;
        transaction.commit().await?;
        let last = items.last().filter(|_| weights.len() > count);
        let next = last.map(|row| {
            Cursor(Place {
                offset: row.int(0),
                ..Place::default()
            })
        });
        Paged { items, next }.try_map(|row| Ok((row.int(0), DeadLetter::from_stored(row.blob(1))?)))
    }

    pub async fn dead_letter(&self, id: i64) -> Result<Option<DeadLetter>, LedgerError> {
        let found = self
            .ask("SELECT letter FROM dead_letters WHERE id = ?1", values![id])
            .await?;
        Ok(found
            .first()
            .map(|row| DeadLetter::from_stored(row.blob(0)))
            .transpose()?)
    }
}

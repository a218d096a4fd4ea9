//! The records that could not be read as events. A letter's id is its offset in `dead-letters`.

use hookline_proto::Stored;
use hookline_proto::log::DeadLetter;

use super::{Page, Paged};
use crate::place::ListPlace;
use crate::row::how_many_fit;
use crate::sql::{Access, Row, values};
use crate::{Cursor, Ledger, LedgerError};

impl Ledger {
    /// Newest first, each with its id.
    pub async fn dead_letters(&self, page: Page) -> Result<Paged<(i64, DeadLetter)>, LedgerError> {
        const WEIGHTS: &str =
            "SELECT weight FROM dead_letters WHERE id < $1 ORDER BY id DESC LIMIT $2";
        const LETTERS: &str =
            "SELECT id, letter FROM dead_letters WHERE id < $1 ORDER BY id DESC LIMIT $2";
        let before = match &page.after {
            Some(Cursor(place)) => place.offset,
            None => i64::MAX,
        };
        let mut transaction = self.begin(Access::Read).await?;
        // One more than the page is weighed, to tell whether there is another.
        let weights = transaction
            .query(WEIGHTS, values![before, page.size() + 1])
            .await?;
        let weights = weights.read(|row| row.int("weight"))?;
        let count = how_many_fit(weights.iter().copied().take(page.size()));
        let letters = transaction.query(LETTERS, values![before, count]).await?;
        transaction.commit().await?;

        let items = letters.read(|row| Ok((row.int("id")?, read_letter(row)?)))?;
        let next = match items.last() {
            Some((id, _)) if weights.len() > count => Some(Cursor(ListPlace {
                offset: *id,
                ..ListPlace::default()
            })),
            _ => None,
        };
        Ok(Paged { items, next })
    }

    pub async fn dead_letter(&self, id: i64) -> Result<Option<DeadLetter>, LedgerError> {
        const SQL: &str = "SELECT letter FROM dead_letters WHERE id = $1";
        let found = self.ask(SQL, values![id]).await?;
        found.first().map(read_letter).transpose()
    }
}

fn read_letter(row: Row) -> Result<DeadLetter, LedgerError> {
    Ok(DeadLetter::from_stored(row.blob("letter")?)?)
}

//! The questions that the ledger answers. Each is answered from one snapshot.

mod dead_letters;
mod deliveries;
mod filter;
mod search;
mod view;
mod webhooks;

pub use deliveries::{Receipt, StoredDelivery};
pub use filter::DeliveryFilter;
pub use webhooks::{Activity, hour_of};

use crate::sql::{Access, Rows, Values};
use crate::{Cursor, Ledger, LedgerError};

/// Twice the API's limit.
const MAX_PAGE_SIZE: usize = 1000;

/// Which page of a list is asked for.
#[derive(Clone, Debug)]
pub struct Page {
    /// From 1 to 1,000. Any other is taken as the nearer of those.
    pub size: usize,
    pub after: Option<Cursor>,
}

/// A page may end early, to stay under about 3 MiB. It is never empty if it has a `next`.
#[derive(Clone, Debug, PartialEq)]
pub struct Paged<T> {
    pub items: Vec<T>,
    pub next: Option<Cursor>,
}

impl Page {
    fn size(&self) -> usize {
        self.size.clamp(1, MAX_PAGE_SIZE)
    }
}

impl<T> Paged<T> {
    fn try_map<U, E>(self, convert: impl FnMut(T) -> Result<U, E>) -> Result<Paged<U>, E> {
        Ok(Paged {
            items: self
                .items
                .into_iter()
                .map(convert)
                .collect::<Result<_, _>>()?,
            next: self.next,
        })
    }
}

impl Ledger {
    /// For a question that one statement answers.
    async fn ask(&self, sql: &str, parameters: Values) -> Result<Rows, LedgerError> {
        let mut transaction = self.begin(Access::Read).await?;
        let rows = transaction.query(sql, parameters).await?;
        transaction.commit().await?;
        Ok(rows)
    }
}

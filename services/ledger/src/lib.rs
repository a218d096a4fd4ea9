//! The delivery log: the topics `attempts` and `dead-letters`, projected into SQLite or PostgreSQL.
//!
//! The log is the truth, and the ledger only a view of it. Rows, their order and page tokens depend
//! on the log alone, so [`rebuild`] gives the same ledger again. [`run`] is the role that writes it,
//! and [`Ledger`] answers the API's questions.

mod entry;
mod error;
mod lane;
mod ledger;
mod location;
mod place;
mod project;
mod query;
mod retention;
mod row;
mod schema;
mod sql;

pub use error::LedgerError;
pub use ledger::Ledger;
pub use location::Location;
pub use place::{BadCursor, Cursor};
pub use project::{WriteBatch, Written, rebuild, run};
pub use query::{Activity, DeliveryFilter, Page, Paged, Receipt, StoredDelivery};
pub use retention::SweepCounts;

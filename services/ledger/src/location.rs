//! Which database holds the ledger.

use std::path::PathBuf;

/// Where a ledger is kept. It has no `Debug`, since a URL may hold a password.
#[derive(Clone)]
pub enum Location {
    /// The database's file.
    Sqlite(PathBuf),
    /// A `postgres://` URL.
    Postgres(String),
}

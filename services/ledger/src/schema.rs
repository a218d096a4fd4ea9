//! The tables' versions. A migration that has been released never changes: add another.

use crate::LedgerError;
use crate::sql::{Spellings, Transaction, values};

const MIGRATIONS: [Spellings<&str>; 1] = [Spellings {
    sqlite: include_str!("../migrations/1.sqlite.sql"),
    postgres: include_str!("../migrations/1.postgres.sql"),
}];

pub const VERSION: i64 = MIGRATIONS.len() as i64;

/// All that is projected from the log. A reader that uses two of them does so in this order.
pub const TABLES: [&str; 6] = [
    "positions",
    "deliveries",
    "standings",
    "activity",
    "receipts",
    "dead_letters",
];

/// 0 for a database without tables. Fails for a version that this release does not know.
pub async fn version(transaction: &mut Transaction) -> Result<i64, LedgerError> {
    if transaction.has_table("schema_versions").await? {
        recorded_version(transaction).await
    } else {
        Ok(0)
    }
}

pub async fn recorded_version(transaction: &mut Transaction) -> Result<i64, LedgerError> {
    const SQL: &str = "SELECT coalesce(max(version), 0) AS version FROM schema_versions";
    let found = transaction.query(SQL, values![]).await?;
    match found.only()?.int("version")? {
        known @ 0..=VERSION => Ok(known),
        later => Err(LedgerError::Fatal(format!(
            "the ledger's tables have version {later}, and this release knows versions up to {VERSION}: \
             upgrade Hookline, or set ledger.url to an empty database"
        ))),
    }
}

pub fn require_current(version: i64) -> Result<(), LedgerError> {
    const NOT_YET: &str =
        "the ledger's tables are not ready: start the ledger role, or run `hookline setup`";
    if version == VERSION {
        Ok(())
    } else {
        Err(LedgerError::Unavailable(NOT_YET.into()))
    }
}

/// The transaction must be exclusive, so that of two replicas that race the second finds nothing to do.
pub async fn migrate(transaction: &mut Transaction) -> Result<(), LedgerError> {
    const VERSIONS: &str =
        "CREATE TABLE IF NOT EXISTS schema_versions (version BIGINT NOT NULL PRIMARY KEY)";
    transaction
        .define(&Spellings {
            sqlite: VERSIONS,
            postgres: VERSIONS,
        })
        .await?;
    let recorded = recorded_version(transaction).await?;
    for (version, migration) in (1..).zip(&MIGRATIONS) {
        if version > recorded {
            transaction.define(migration).await?;
            transaction
                .execute("INSERT INTO schema_versions VALUES ($1)", values![version])
                .await?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The words of each statement that creates something, with SQLite's name for bytes.
    fn created(script: &str) -> Vec<Vec<String>> {
        let lines = script.lines().map(|line| line.split("--").next().unwrap());
        let without_comments = lines.collect::<Vec<_>>().join(" ");
        let statements = without_comments.split(';').map(|statement| {
            let words = statement.split_whitespace();
            words
                .map(|word| word.replace("BYTEA", "BLOB"))
                .collect::<Vec<_>>()
        });
        statements
            .filter(|words| words.first().is_some_and(|word| word == "CREATE"))
            .collect()
    }

    #[test]
    fn both_databases_get_the_same_tables_and_indexes() {
        assert!(created(MIGRATIONS[0].sqlite).len() > TABLES.len());
        for migration in &MIGRATIONS {
            assert_eq!(created(migration.postgres), created(migration.sqlite));
        }
    }
}

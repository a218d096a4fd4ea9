//! One way to talk to both databases, so that every statement is written once.
//!
//! Statements are in the SQL that the two share, with `?1` for a parameter. The `_each` calls run a
//! statement for many sets of parameters: SQLite in a loop, and PostgreSQL as one statement over
//! arrays. A transaction that is dropped is rolled back.

mod bulk;
mod postgres;
mod sqlite;
mod tls;
mod value;

pub(crate) use value::values;
pub use value::{Value, Values};

use crate::{LedgerError, Location};

/// What a transaction is for, which decides whom it waits for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Access {
    /// Sees one snapshot, and waits for no writer.
    Read,
    /// Excludes the writers that name any of the same numbers, which must be sorted.
    Write(Vec<i32>),
    /// Excludes every writer.
    Exclusive,
}

pub enum Database {
    Sqlite(sqlite::Database),
    Postgres(postgres::Database),
}

pub enum Transaction {
    Sqlite(sqlite::Transaction),
    Postgres(Box<postgres::Transaction>),
}

impl Database {
    pub fn open(location: Location) -> Result<Self, LedgerError> {
        match location {
            Location::Sqlite(path) => Ok(Self::Sqlite(sqlite::Database::new(path))),
            Location::Postgres(url) => postgres::Database::new(&url).map(Self::Postgres),
        }
    }

    /// SQLite's file is made by its first writer.
    pub fn exists(&self) -> bool {
        match self {
            Self::Sqlite(database) => database.exists(),
            Self::Postgres(_) => true,
        }
    }

    pub async fn begin(&self, access: Access) -> Result<Transaction, LedgerError> {
        Ok(match self {
            Self::Sqlite(database) => Transaction::Sqlite(database.begin(access).await?),
            Self::Postgres(database) => {
                Transaction::Postgres(Box::new(database.begin(access).await?))
            }
        })
    }
}

impl Transaction {
    pub async fn query(
        &mut self,
        sql: &str,
        parameters: Values,
    ) -> Result<Vec<Values>, LedgerError> {
        match self {
            Self::Sqlite(transaction) => transaction.query_each(sql, vec![parameters]).await,
            Self::Postgres(transaction) => transaction.query(sql, parameters).await,
        }
    }

    /// The rows for all the sets of parameters, in no stated order.
    pub async fn query_each(
        &mut self,
        sql: &str,
        sets: Vec<Values>,
    ) -> Result<Vec<Values>, LedgerError> {
        match self {
            _ if sets.is_empty() => Ok(Vec::new()),
            Self::Sqlite(transaction) => transaction.query_each(sql, sets).await,
            Self::Postgres(transaction) => transaction.query_each(sql, sets).await,
        }
    }

    /// Gives the number of rows that were changed.
    pub async fn execute(&mut self, sql: &str, parameters: Values) -> Result<usize, LedgerError> {
        match self {
            Self::Sqlite(transaction) => transaction.execute_each(sql, vec![parameters]).await,
            Self::Postgres(transaction) => transaction.execute(sql, parameters).await,
        }
    }

    /// For an INSERT or an UPDATE. No two of the sets may update the same row.
    pub async fn execute_each(&mut self, sql: &str, sets: Vec<Values>) -> Result<(), LedgerError> {
        match self {
            _ if sets.is_empty() => Ok(()),
            Self::Sqlite(transaction) => transaction.execute_each(sql, sets).await.map(drop),
            Self::Postgres(transaction) => transaction.query_each(sql, sets).await.map(drop),
        }
    }

    /// The quickest way to add whole rows that are known to be new.
    pub async fn insert(&mut self, table: &str, rows: Vec<Values>) -> Result<(), LedgerError> {
        match self {
            _ if rows.is_empty() => Ok(()),
            Self::Sqlite(transaction) => transaction.insert(table, rows).await,
            Self::Postgres(transaction) => transaction.insert(table, rows).await,
        }
    }

    /// Runs scripts that define tables.
    pub async fn define(&mut self, shared: &str, postgres_only: &str) -> Result<(), LedgerError> {
        match self {
            Self::Sqlite(transaction) => transaction.script(shared).await,
            Self::Postgres(transaction) => {
                transaction
                    .script(&(shared.replace("BLOB", "BYTEA") + postgres_only))
                    .await
            }
        }
    }

    pub async fn has_table(&mut self, table: &str) -> Result<bool, LedgerError> {
        let sql = match self {
            Self::Sqlite(_) => format!("SELECT count(*) FROM sqlite_schema WHERE name = '{table}'"),
            Self::Postgres(_) => format!("SELECT count(to_regclass('{table}'))"),
        };
        Ok(self
            .query(&sql, values![])
            .await?
            .iter()
            .any(|count| count.int(0) > 0))
    }

    pub async fn empty(&mut self, table: &str) -> Result<(), LedgerError> {
        match self {
            Self::Sqlite(transaction) => transaction.script(&format!("DELETE FROM {table}")).await,
            Self::Postgres(transaction) => transaction.script(&format!("TRUNCATE {table}")).await,
        }
    }

    pub async fn commit(self) -> Result<(), LedgerError> {
        match self {
            Self::Sqlite(transaction) => transaction.commit().await,
            Self::Postgres(transaction) => transaction.commit().await,
        }
    }
}

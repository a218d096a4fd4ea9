//! One way to talk to both databases, so that every statement but the migrations is written once.
//!
//! Statements are in the SQL that the two share, with `$1` for a parameter, and reach the database
//! as they are written. The `_each` calls run a [`BulkStatement`] for many sets of parameters. What
//! comes back is read by the names of its columns. A transaction that is dropped is rolled back.

mod access;
mod bulk;
mod postgres;
mod rows;
mod sqlite;
mod tls;
mod value;

pub use access::Access;
pub use bulk::{BulkStatement, Spellings, Update};
pub use rows::{Row, Rows};
pub(crate) use value::values;
pub use value::{Value, Values};

use crate::{LedgerError, Location};
use postgres::{PostgresDatabase, PostgresTransaction};
use sqlite::{SqliteDatabase, SqliteTransaction};

pub enum Database {
    Sqlite(SqliteDatabase),
    Postgres(PostgresDatabase),
}

pub enum Transaction {
    Sqlite(SqliteTransaction),
    Postgres(Box<PostgresTransaction>),
}

impl Database {
    pub fn open(location: Location) -> Result<Self, LedgerError> {
        match location {
            Location::Sqlite(path) => Ok(Self::Sqlite(SqliteDatabase::new(path))),
            Location::Postgres(url) => PostgresDatabase::new(&url).map(Self::Postgres),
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
    pub async fn query(&mut self, sql: &str, parameters: Values) -> Result<Rows, LedgerError> {
        match self {
            Self::Sqlite(transaction) => transaction.query_each(sql, vec![parameters]).await,
            Self::Postgres(transaction) => transaction.query(sql, parameters).await,
        }
    }

    /// The rows for all the sets of parameters, in no stated order.
    pub async fn query_each(
        &mut self,
        select: &BulkStatement,
        sets: Vec<Values>,
    ) -> Result<Rows, LedgerError> {
        if sets.is_empty() {
            return Ok(Rows::default());
        }
        match self {
            Self::Sqlite(transaction) => transaction.query_each(&select.sqlite, sets).await,
            Self::Postgres(transaction) => transaction.query_arrays(&select.postgres, sets).await,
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
    pub async fn execute_each(
        &mut self,
        statement: &BulkStatement,
        sets: Vec<Values>,
    ) -> Result<(), LedgerError> {
        if sets.is_empty() {
            return Ok(());
        }
        match self {
            Self::Sqlite(transaction) => transaction
                .execute_each(&statement.sqlite, sets)
                .await
                .map(drop),
            Self::Postgres(transaction) => transaction
                .query_arrays(&statement.postgres, sets)
                .await
                .map(drop),
        }
    }

    /// Adds whole rows. `on_conflict` is the clause that says what becomes of one that is there already.
    pub async fn upsert(
        &mut self,
        table: &str,
        rows: Vec<Values>,
        on_conflict: &str,
    ) -> Result<(), LedgerError> {
        let Some(Values(first)) = rows.first() else {
            return Ok(());
        };
        let insert = BulkStatement::insert(table, first.len(), on_conflict);
        self.execute_each(&insert, rows).await
    }

    /// The quickest way to add whole rows that are known to be new.
    pub async fn insert(&mut self, table: &str, rows: Vec<Values>) -> Result<(), LedgerError> {
        let Some(Values(first)) = rows.first() else {
            return Ok(());
        };
        match self {
            Self::Sqlite(transaction) => {
                let insert = BulkStatement::insert(table, first.len(), "");
                transaction
                    .execute_each(&insert.sqlite, rows)
                    .await
                    .map(drop)
            }
            Self::Postgres(transaction) => transaction.copy(table, rows).await,
        }
    }

    /// Runs a script that defines tables.
    pub async fn define(&mut self, script: &Spellings<&str>) -> Result<(), LedgerError> {
        match self {
            Self::Sqlite(transaction) => transaction.script(script.sqlite).await,
            Self::Postgres(transaction) => transaction.script(script.postgres).await,
        }
    }

    pub async fn has_table(&mut self, table: &str) -> Result<bool, LedgerError> {
        let sql = match self {
            Self::Sqlite(_) => {
                format!("SELECT count(*) AS found FROM sqlite_schema WHERE name = '{table}'")
            }
            Self::Postgres(_) => format!("SELECT count(to_regclass('{table}')) AS found"),
        };
        let answer = self.query(&sql, values![]).await?;
        Ok(answer.only()?.int("found")? > 0)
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

//! SQLite, in WAL mode: one writer and a few readers, whose calls run on Tokio's blocking threads.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags, ToSql, params_from_iter};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Access, Value, Values};
use crate::LedgerError;

const READERS: usize = 4;
/// How long to wait for a writer in another process, such as a rebuild.
const BUSY_TIMEOUT: Duration = Duration::from_secs(20);

/// A commit is not synced: a power cut takes rows and positions back together, and the log has the
/// rest. Checkpoints are far apart, so that an index page that many commits changed is copied once.
const WRITER_SETTINGS: &str = "
    PRAGMA synchronous = NORMAL;
    PRAGMA cache_size = -16384;
    PRAGMA wal_autocheckpoint = 32768;
    PRAGMA journal_size_limit = 268435456;";

pub struct Database {
    writer: Arc<Pool>,
    readers: Arc<Pool>,
}

struct Pool {
    path: PathBuf,
    connect: fn(&Path) -> Result<Connection, Failure>,
    idle: Mutex<Vec<Connection>>,
    /// Fair, so that retention and the projector take turns.
    turns: Arc<Semaphore>,
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub struct Transaction {
    /// Absent before the first call, and while one runs. Closing it rolls back.
    connection: Option<Connection>,
    pool: Arc<Pool>,
    _turn: OwnedSemaphorePermit,
}

impl Database {
    pub fn new(path: PathBuf) -> Self {
        let pool = |connect, size| {
            Arc::new(Pool {
                path: path.clone(),
                connect,
                idle: Mutex::default(),
                turns: Arc::new(Semaphore::new(size)),
            })
        };
        Self {
            writer: pool(connect_writer, 1),
            readers: pool(connect_reader, READERS),
        }
    }

    pub fn exists(&self) -> bool {
        // If it cannot be told, opening the file says why.
        self.writer.path.try_exists().unwrap_or(true)
    }

    pub async fn begin(&self, access: Access) -> Result<Transaction, LedgerError> {
        let (pool, begin) = match access {
            Access::Read => (self.readers.clone(), "BEGIN"),
            Access::Write(_) | Access::Exclusive => (self.writer.clone(), "BEGIN IMMEDIATE"),
        };
        let turn = pool
            .turns
            .clone()
            .acquire_owned()
            .await
            .map_err(|error| pool.unavailable(error))?;
        let connection = pool.idle.lock().pop();
        let mut transaction = Transaction {
            connection,
            pool,
            _turn: turn,
        };
        transaction.script(begin).await?;
        Ok(transaction)
    }
}

fn connect_reader(path: &Path) -> Result<Connection, Failure> {
    let connection =
        Connection::open_with_flags(path, OpenFlags::default() - OpenFlags::SQLITE_OPEN_CREATE)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(32);
    Ok(connection)
}

fn connect_writer(path: &Path) -> Result<Connection, Failure> {
    path.parent().map(fs::create_dir_all).transpose()?;
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(32);
    // Of two processes that switch a new file to WAL at once, one is refused without waiting.
    let switch = || connection.execute_batch("PRAGMA journal_mode = WAL");
    for _ in 0..100 {
        match switch() {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                std::thread::sleep(Duration::from_millis(10));
            }
            _ => break,
        }
    }
    switch()?;
    connection.execute_batch(WRITER_SETTINGS)?;
    Ok(connection)
}

impl Pool {
    fn unavailable(&self, cause: impl Display) -> LedgerError {
        LedgerError::Unavailable(format!(
            "could not use the ledger in {}: {cause}",
            self.path.display()
        ))
    }
}

impl Transaction {
    pub async fn query_each(
        &mut self,
        sql: &str,
        sets: Vec<Values>,
    ) -> Result<Vec<Values>, LedgerError> {
        self.call(sql, |connection, sql| {
            let mut statement = connection.prepare_cached(sql)?;
            let (columns, mut found) = (statement.column_count(), Vec::new());
            for Values(parameters) in sets {
                let mut rows = statement.query(params_from_iter(parameters))?;
                while let Some(row) = rows.next()? {
                    let values = (0..columns).map(|column| row.get_ref(column).map(read_value));
                    found.push(Values(values.collect::<Result<_, _>>()?));
                }
            }
            Ok(found)
        })
        .await
    }

    pub async fn execute_each(
        &mut self,
        sql: &str,
        sets: Vec<Values>,
    ) -> Result<usize, LedgerError> {
        self.call(sql, |connection, sql| {
            let mut statement = connection.prepare_cached(sql)?;
            sets.into_iter()
                .map(|Values(parameters)| statement.execute(params_from_iter(parameters)))
                .sum()
        })
        .await
    }

    pub async fn insert(&mut self, table: &str, rows: Vec<Values>) -> Result<(), LedgerError> {
        let parameters = vec!["?"; rows.first().map_or(0, |row| row.0.len())].join(", ");
        self.execute_each(&format!("INSERT INTO {table} VALUES ({parameters})"), rows)
            .await
            .map(drop)
    }

    pub async fn script(&mut self, sql: &str) -> Result<(), LedgerError> {
        self.call(sql, Connection::execute_batch).await
    }

    pub async fn commit(mut self) -> Result<(), LedgerError> {
        self.script("COMMIT").await?;
        self.pool.idle.lock().extend(self.connection.take());
        Ok(())
    }

    /// After a failure the connection is closed, and the transaction must be dropped.
    async fn call<T: Send + 'static>(
        &mut self,
        sql: &str,
        work: impl FnOnce(&Connection, &str) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, LedgerError> {
        let (sql, pool, connection) = (sql.to_owned(), self.pool.clone(), self.connection.take());
        let ended = tokio::task::spawn_blocking(move || {
            let connection = connection.map_or_else(|| (pool.connect)(&pool.path), Ok)?;
            Ok::<_, Failure>((work(&connection, &sql)?, connection))
        });
        let ended = ended.await.unwrap_or_else(|error| Err(error.into()));
        let (output, connection) = ended.map_err(|error| self.pool.unavailable(error))?;
        self.connection = Some(connection);
        Ok(output)
    }
}

impl ToSql for Value {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Int(int) => int.to_sql(parameter),
            Self::Blob(blob) => blob[..].to_sql(parameter),
        }
    }
}

fn read_value(value: ValueRef) -> Value {
    match value {
        ValueRef::Integer(int) => Value::Int(int),
        other => Value::Blob(Bytes::copy_from_slice(other.as_bytes().unwrap_or_default())),
    }
}

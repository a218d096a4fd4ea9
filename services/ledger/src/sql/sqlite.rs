//! SQLite, in WAL mode: one writer and a few readers, whose calls run on Tokio's blocking threads.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags, Statement, ToSql};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::access::Access;
use super::bulk::parameter;
use super::rows::{Cell, Rows};
use super::value::{Value, Values};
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

pub struct SqliteDatabase {
    writer: Arc<Pool>,
    readers: Arc<Pool>,
}

struct Pool {
    path: PathBuf,
    connect: fn(&Path) -> Result<Connection, BoxedError>,
    idle: Mutex<Vec<Connection>>,
    /// Fair, so that retention and the projector take turns.
    turns: Arc<Semaphore>,
}

type BoxedError = Box<dyn std::error::Error + Send + Sync>;

pub struct SqliteTransaction {
    /// Absent before the first call, and while one runs. Closing it rolls back.
    connection: Option<Connection>,
    pool: Arc<Pool>,
    _turn: OwnedSemaphorePermit,
}

impl SqliteDatabase {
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

    pub async fn begin(&self, access: Access) -> Result<SqliteTransaction, LedgerError> {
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
        let mut transaction = SqliteTransaction {
            connection,
            pool,
            _turn: turn,
        };
        transaction.script(begin).await?;
        Ok(transaction)
    }
}

fn connect_reader(path: &Path) -> Result<Connection, BoxedError> {
    let connection =
        Connection::open_with_flags(path, OpenFlags::default() - OpenFlags::SQLITE_OPEN_CREATE)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(32);
    Ok(connection)
}

fn connect_writer(path: &Path) -> Result<Connection, BoxedError> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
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

impl SqliteTransaction {
    pub async fn query_each(&mut self, sql: &str, sets: Vec<Values>) -> Result<Rows, LedgerError> {
        self.call(sql, |connection, sql| {
            let mut statement = connection.prepare_cached(sql)?;
            let indexes = parameter_indexes(&statement)?;
            let columns: Vec<_> = statement.column_names().map(String::from).collect();
            let mut rows = Vec::new();
            for parameters in sets {
                bind(&mut statement, &indexes, parameters)?;
                let mut found = statement.raw_query();
                while let Some(row) = found.next()? {
                    let cells = (0..columns.len()).map(|column| row.get_ref(column).map(read_cell));
                    rows.push(cells.collect::<Result<_, _>>()?);
                }
            }
            Ok(Rows { columns, rows })
        })
        .await
    }

    /// Gives the number of rows that were changed.
    pub async fn execute_each(
        &mut self,
        sql: &str,
        sets: Vec<Values>,
    ) -> Result<usize, LedgerError> {
        self.call(sql, |connection, sql| {
            let mut statement = connection.prepare_cached(sql)?;
            let indexes = parameter_indexes(&statement)?;
            let mut changed = 0;
            for parameters in sets {
                bind(&mut statement, &indexes, parameters)?;
                changed += statement.raw_execute()?;
            }
            Ok(changed)
        })
        .await
    }

    pub async fn script(&mut self, sql: &str) -> Result<(), LedgerError> {
        self.call(sql, Connection::execute_batch).await
    }

    pub async fn commit(mut self) -> Result<(), LedgerError> {
        self.script("COMMIT").await?;
        if let Some(connection) = self.connection.take() {
            self.pool.idle.lock().push(connection);
        }
        Ok(())
    }

    /// After a failure the connection is closed, and the transaction must be dropped.
    async fn call<T: Send + 'static>(
        &mut self,
        sql: &str,
        work: impl FnOnce(&Connection, &str) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, LedgerError> {
        let sql = sql.to_owned();
        let pool = self.pool.clone();
        let connection = self.connection.take();
        let ended = tokio::task::spawn_blocking(move || {
            let connection = match connection {
                Some(connection) => connection,
                None => (pool.connect)(&pool.path)?,
            };
            let output = work(&connection, &sql)?;
            Ok::<_, BoxedError>((output, connection))
        });
        let ended = ended.await.unwrap_or_else(|error| Err(error.into()));
        let (output, connection) = ended.map_err(|error| self.pool.unavailable(error))?;
        self.connection = Some(connection);
        Ok(output)
    }
}

/// Where `$1`, `$2` and so on are to be bound. To SQLite they are only names, which it numbers in
/// the order in which they first appear.
fn parameter_indexes(statement: &Statement) -> rusqlite::Result<Vec<usize>> {
    let mut indexes = Vec::new();
    for name in (0..statement.parameter_count()).map(parameter) {
        let index = statement.parameter_index(&name)?;
        indexes.push(index.ok_or(rusqlite::Error::InvalidParameterName(name))?);
    }
    Ok(indexes)
}

fn bind(
    statement: &mut Statement,
    indexes: &[usize],
    Values(values): Values,
) -> rusqlite::Result<()> {
    if values.len() != indexes.len() {
        return Err(rusqlite::Error::InvalidParameterCount(
            values.len(),
            indexes.len(),
        ));
    }
    for (index, value) in indexes.iter().zip(values) {
        statement.raw_bind_parameter(*index, value)?;
    }
    Ok(())
}

impl ToSql for Value {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Int(int) => int.to_sql(parameter),
            Self::Blob(blob) => blob[..].to_sql(parameter),
        }
    }
}

fn read_cell(value: ValueRef) -> Cell {
    match value {
        ValueRef::Integer(int) => Some(Value::Int(int)),
        ValueRef::Blob(blob) => Some(Value::Blob(Bytes::copy_from_slice(blob))),
        ValueRef::Null | ValueRef::Real(_) | ValueRef::Text(_) => None,
    }
}

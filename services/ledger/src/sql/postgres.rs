//! PostgreSQL, through a pool. Every call has a deadline, and no error holds any part of the URL.

use std::error::Error;
use std::pin::pin;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use deadpool_postgres::{Client, Manager, Object, Pool, PoolError};
use futures_util::SinkExt;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Row, Statement};

use super::access::Access;
use super::rows::{Cell, Rows};
use super::tls;
use super::value::{Value, Values};
use crate::LedgerError;

const CONNECTIONS: usize = 8;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const CALL_TIMEOUT: Duration = Duration::from_secs(60);
const COPY_CHUNK_BYTES: usize = 64 << 10;
/// The signature of COPY's binary format, then no flags and no extension.
const COPY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
/// Stands where the next row's number of columns would.
const COPY_TRAILER: i16 = -1;
/// The first half of each advisory lock's key: "Hkln".
const LOCKS: i32 = 0x486b_6c6e;

/// - A commit is not synced: a crash takes rows and positions back together, and the log has the rest.
/// - A process that freezes in a transaction loses its locks.
/// - Each statement was written for one index. The planner is held to that, because its statistics
///   trail a table that grows by thousands of rows a second.
const SESSION_SETTINGS: &str = "
    SET synchronous_commit = off;
    SET idle_in_transaction_session_timeout = '20s';
    SET plan_cache_mode = force_custom_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET enable_sort = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET max_parallel_workers_per_gather = 0;
    SET jit = off;
    SET client_min_messages = warning;";

pub struct PostgresDatabase(Pool);

pub struct PostgresTransaction {
    /// Absent once it has gone back to the pool.
    client: Option<Client>,
}

type Parameter = Box<dyn ToSql + Send + Sync>;

impl PostgresDatabase {
    pub fn new(url: &str) -> Result<Self, LedgerError> {
        let (mut config, tls) = tls::read_url(url)?;
        if config.get_application_name().is_none() {
            config.application_name("hookline");
        }
        let pool = Pool::builder(Manager::new(config, tls))
            .max_size(CONNECTIONS)
            .build();
        pool.map(Self)
            .map_err(|error| LedgerError::Fatal(error.to_string()))
    }

    pub async fn begin(&self, access: Access) -> Result<PostgresTransaction, LedgerError> {
        let client = match tokio::time::timeout(CONNECT_TIMEOUT, self.0.get()).await {
            Ok(Ok(client)) => client,
            Ok(Err(PoolError::Backend(error))) => return Err(failed(error)),
            Ok(Err(other)) => return Err(unavailable(&other.to_string())),
            Err(_) => {
                return Err(unavailable(&format!(
                    "no connection within {} s",
                    CONNECT_TIMEOUT.as_secs()
                )));
            }
        };
        let is_new = Object::metrics(&client).recycled.is_none();
        let transaction = PostgresTransaction {
            client: Some(client),
        };
        if is_new {
            transaction.script(SESSION_SETTINGS).await?;
        }
        transaction.script(&begin_sql(access)).await?;
        Ok(transaction)
    }
}

/// A writer must read what was committed while it waited for its locks, so it takes no snapshot.
fn begin_sql(access: Access) -> String {
    const WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT";
    match access {
        Access::Read => "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY".into(),
        Access::Exclusive => format!("{WRITE} pg_advisory_xact_lock({LOCKS})"),
        Access::Write(numbers) => {
            let own: String = numbers
                .iter()
                .map(|number| format!(", pg_advisory_xact_lock({LOCKS}, {number})"))
                .collect();
            format!("{WRITE} pg_advisory_xact_lock_shared({LOCKS}){own}")
        }
    }
}

impl PostgresTransaction {
    pub async fn query(&self, sql: &str, parameters: Values) -> Result<Rows, LedgerError> {
        self.rows(sql, scalars(parameters)).await
    }

    /// Runs a statement that takes an array for each parameter, with an element from each set.
    pub async fn query_arrays(&self, sql: &str, sets: Vec<Values>) -> Result<Rows, LedgerError> {
        self.rows(sql, arrays(&sets)?).await
    }

    pub async fn execute(&self, sql: &str, parameters: Values) -> Result<usize, LedgerError> {
        let parameters = scalars(parameters);
        let statement = self.prepare(sql, &parameters).await?;
        let changed = in_time(self.client()?.execute(&statement, &borrow(&parameters))).await?;
        Ok(changed as usize)
    }

    /// Adds rows by COPY, in its binary format.
    pub async fn copy(&self, table: &str, rows: Vec<Values>) -> Result<(), LedgerError> {
        let statement = self
            .prepare(&format!("COPY {table} FROM STDIN (FORMAT binary)"), &[])
            .await?;
        let mut sink = pin!(in_time(self.client()?.copy_in::<_, Bytes>(&statement)).await?);
        let mut chunk = COPY_HEADER.to_vec();
        for row in rows {
            put_row(&mut chunk, &row);
            if chunk.len() >= COPY_CHUNK_BYTES {
                let full = std::mem::replace(&mut chunk, Vec::with_capacity(2 * COPY_CHUNK_BYTES));
                in_time(sink.send(full.into())).await?;
            }
        }
        chunk.put_i16(COPY_TRAILER);
        in_time(sink.send(chunk.into())).await?;
        in_time(sink.finish()).await.map(drop)
    }

    pub async fn script(&self, sql: &str) -> Result<(), LedgerError> {
        in_time(self.client()?.batch_execute(sql)).await
    }

    pub async fn commit(mut self) -> Result<(), LedgerError> {
        self.script("COMMIT").await?;
        self.client = None;
        Ok(())
    }

    async fn rows(
        &self,
        sql: &str,
        parameters: Vec<(Type, Parameter)>,
    ) -> Result<Rows, LedgerError> {
        let statement = self.prepare(sql, &parameters).await?;
        let found = in_time(self.client()?.query(&statement, &borrow(&parameters))).await?;
        let names = statement.columns().iter().map(|column| column.name());
        let rows: Result<_, _> = found.into_iter().map(read_cells).collect();
        Ok(Rows {
            columns: names.map(String::from).collect(),
            rows: rows.map_err(failed)?,
        })
    }

    async fn prepare(
        &self,
        sql: &str,
        parameters: &[(Type, Parameter)],
    ) -> Result<Statement, LedgerError> {
        let types: Vec<_> = parameters.iter().map(|(kind, _)| kind.clone()).collect();
        in_time(self.client()?.prepare_typed_cached(sql, &types)).await
    }

    fn client(&self) -> Result<&Client, LedgerError> {
        self.client
            .as_ref()
            .ok_or_else(|| unavailable("the transaction has ended"))
    }
}

/// Nothing is known of a connection whose transaction was abandoned, so it is closed, which rolls back.
impl Drop for PostgresTransaction {
    fn drop(&mut self) {
        if let Some(client) = self.client.take() {
            drop(Object::take(client));
        }
    }
}

fn scalars(Values(values): Values) -> Vec<(Type, Parameter)> {
    let typed = values.into_iter().map(|value| match value {
        Value::Int(int) => (Type::INT8, Box::new(int) as Parameter),
        Value::Blob(blob) => (Type::BYTEA, Box::new(blob.to_vec()) as Parameter),
    });
    typed.collect()
}

/// An array for each parameter, of the type that the parameter has in the first set.
fn arrays(sets: &[Values]) -> Result<Vec<(Type, Parameter)>, LedgerError> {
    let Some(Values(first)) = sets.first() else {
        return Ok(Vec::new());
    };
    let mut arrays = Vec::new();
    for (index, value) in first.iter().enumerate() {
        arrays.push(match value {
            Value::Int(_) => (Type::INT8_ARRAY, array(sets, index, Value::as_int)?),
            Value::Blob(_) => {
                let to_vec = |value: &Value| value.as_blob().map(<[u8]>::to_vec);
                (Type::BYTEA_ARRAY, array(sets, index, to_vec)?)
            }
        });
    }
    Ok(arrays)
}

fn array<T: ToSql + Send + Sync + 'static>(
    sets: &[Values],
    index: usize,
    convert: impl Fn(&Value) -> Option<T>,
) -> Result<Parameter, LedgerError> {
    let mut elements = Vec::with_capacity(sets.len());
    for Values(set) in sets {
        let Some(element) = set.get(index).and_then(&convert) else {
            return Err(LedgerError::Fatal(format!(
                "a statement of the ledger was given values of different types for ${}",
                index + 1
            )));
        };
        elements.push(element);
    }
    Ok(Box::new(elements))
}

fn borrow(parameters: &[(Type, Parameter)]) -> Vec<&(dyn ToSql + Sync)> {
    parameters
        .iter()
        .map(|(_, parameter)| &**parameter as _)
        .collect()
}

fn put_row(chunk: &mut Vec<u8>, Values(values): &Values) {
    chunk.put_i16(values.len() as i16);
    for value in values {
        let bytes = match value {
            Value::Int(int) => &int.to_be_bytes()[..],
            Value::Blob(blob) => blob,
        };
        chunk.put_i32(bytes.len() as i32);
        chunk.extend_from_slice(bytes);
    }
}

fn read_cells(row: Row) -> Result<Vec<Cell>, tokio_postgres::Error> {
    let mut cells = Vec::with_capacity(row.len());
    for (index, column) in row.columns().iter().enumerate() {
        cells.push(match *column.type_() {
            Type::INT8 => row.try_get::<_, Option<i64>>(index)?.map(Value::Int),
            Type::BYTEA => {
                let blob: Option<&[u8]> = row.try_get(index)?;
                blob.map(Bytes::copy_from_slice).map(Value::Blob)
            }
            _ => None,
        });
    }
    Ok(cells)
}

async fn in_time<T>(
    call: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, LedgerError> {
    let ended = tokio::time::timeout(CALL_TIMEOUT, call).await;
    ended
        .map_err(|_| unavailable(&format!("no answer within {} s", CALL_TIMEOUT.as_secs())))?
        .map_err(failed)
}

/// The server's detail is left out, since it may quote a row.
fn failed(error: tokio_postgres::Error) -> LedgerError {
    match (error.as_db_error(), error.source()) {
        (Some(from_server), _) => unavailable(from_server.message()),
        (None, Some(cause)) => unavailable(&format!("{error}: {cause}")),
        (None, None) => unavailable(&error.to_string()),
    }
}

fn unavailable(cause: &str) -> LedgerError {
    LedgerError::Unavailable(format!(
        "could not use the PostgreSQL at ledger.url: {cause}"
    ))
}

//! PostgreSQL, through a pool. Every call has a deadline, and no error holds any part of the URL.

use std::error::Error;
use std::pin::pin;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use deadpool_postgres::{Client, Manager, Object, Pool, PoolError};
use futures_util::SinkExt;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Row, Statement};

use super::{Access, Value, Values, bulk, tls};
use crate::LedgerError;

const CONNECTIONS: usize = 8;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const CALL_TIMEOUT: Duration = Duration::from_secs(60);
const COPY_CHUNK_BYTES: usize = 64 << 10;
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

pub struct Database(Pool);

pub struct Transaction {
    /// Absent once it has gone back to the pool.
    client: Option<Client>,
}

type Parameter = Box<dyn ToSql + Send + Sync>;

impl Database {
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

    pub async fn begin(&self, access: Access) -> Result<Transaction, LedgerError> {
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
        let transaction = Transaction {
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

impl Transaction {
    pub async fn query(&self, sql: &str, parameters: Values) -> Result<Vec<Values>, LedgerError> {
        self.rows(&sql.replace('?', "$"), scalars(parameters)).await
    }

    pub async fn query_each(
        &self,
        sql: &str,
        sets: Vec<Values>,
    ) -> Result<Vec<Values>, LedgerError> {
        let arrays = arrays(&sets);
        self.rows(&bulk::over_arrays(sql, arrays.len()), arrays)
            .await
    }

    pub async fn execute(&self, sql: &str, parameters: Values) -> Result<usize, LedgerError> {
        let parameters = scalars(parameters);
        let statement = self.prepare(&sql.replace('?', "$"), &parameters).await?;
        Ok(in_time(self.client()?.execute(&statement, &borrow(&parameters))).await? as usize)
    }

    /// By COPY, in its binary format.
    pub async fn insert(&self, table: &str, rows: Vec<Values>) -> Result<(), LedgerError> {
        let statement = self
            .prepare(&format!("COPY {table} FROM STDIN (FORMAT binary)"), &[])
            .await?;
        let mut sink = pin!(in_time(self.client()?.copy_in::<_, Bytes>(&statement)).await?);
        let mut chunk = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0".to_vec();
        for row in rows {
            put_row(&mut chunk, &row);
            if chunk.len() >= COPY_CHUNK_BYTES {
                let full = std::mem::replace(&mut chunk, Vec::with_capacity(2 * COPY_CHUNK_BYTES));
                in_time(sink.send(full.into())).await?;
            }
        }
        chunk.put_i16(-1);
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
    ) -> Result<Vec<Values>, LedgerError> {
        let statement = self.prepare(sql, &parameters).await?;
        let rows = in_time(self.client()?.query(&statement, &borrow(&parameters))).await?;
        rows.into_iter()
            .map(read_row)
            .collect::<Result<_, _>>()
            .map_err(failed)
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
impl Drop for Transaction {
    fn drop(&mut self) {
        drop(self.client.take().map(Object::take));
    }
}

fn scalars(Values(values): Values) -> Vec<(Type, Parameter)> {
    let typed = values.into_iter().map(|value| match value {
        Value::Int(int) => (Type::INT8, Box::new(int) as Parameter),
        Value::Blob(blob) => (Type::BYTEA, Box::new(blob.to_vec()) as Parameter),
    });
    typed.collect()
}

/// An array for each parameter.
fn arrays(sets: &[Values]) -> Vec<(Type, Parameter)> {
    let typed = sets
        .iter()
        .take(1)
        .flat_map(|first| first.0.iter().enumerate())
        .map(|(column, value)| match value {
            Value::Int(_) => {
                let ints: Vec<_> = sets.iter().map(|set| set.int(column)).collect();
                (Type::INT8_ARRAY, Box::new(ints) as Parameter)
            }
            Value::Blob(_) => {
                let blobs: Vec<_> = sets.iter().map(|set| set.blob(column).to_vec()).collect();
                (Type::BYTEA_ARRAY, Box::new(blobs) as Parameter)
            }
        });
    typed.collect()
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

fn read_row(row: Row) -> Result<Values, tokio_postgres::Error> {
    let values = row
        .columns()
        .iter()
        .enumerate()
        .map(|(index, column)| match *column.type_() {
            Type::INT8 => row.try_get(index).map(Value::Int),
            _ => row
                .try_get(index)
                .map(|blob| Value::Blob(Bytes::copy_from_slice(blob))),
        });
    values.collect::<Result<_, _>>().map(Values)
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
        (Some(refusal), _) => unavailable(refusal.message()),
        (None, Some(cause)) => unavailable(&format!("{error}: {cause}")),
        (None, None) => unavailable(&error.to_string()),
    }
}

fn unavailable(cause: &str) -> LedgerError {
    LedgerError::Unavailable(format!(
        "could not use the PostgreSQL at ledger.url: {cause}"
    ))
}

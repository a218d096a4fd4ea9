//! The file's format, and all of its SQL.
//!
//! Each topic is a table, so that an append only ever adds to the end of a tree. A changelog is a
//! table of the latest value under each key.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use hookline_model::Timestamp;
use rusqlite::{Connection, ErrorCode, OptionalExtension, params};

use crate::seam::{READ_BYTES, READ_RECORDS};
use crate::topic::Retention;
use crate::{Change, Group, Offset, Outgoing, Record, State, StreamError, Topic};

const FILE: &str = "log.sqlite";
const VERSION: i64 = 1;
/// The most that is deleted from a topic at once, so that trimming never holds writes up for long.
const TRIM_RECORDS: i64 = 2000;
/// The write-ahead log starts anew only once all of it has been copied into the file, which the checkpointer's
/// thread never achieves under steady writes. So at 7,000 pages, or 55 MiB, the writer copies the little that is left.
const WRITER_SETTINGS: &str =
    "PRAGMA wal_autocheckpoint = 7000; PRAGMA journal_size_limit = 67108864;";

#[derive(Clone, Debug, thiserror::Error)]
#[error("the embedded log failed: {0}")]
pub(super) struct StoreError(Arc<rusqlite::Error>);

impl StoreError {
    /// The one failure after which it is certain that nothing was written.
    pub fn is_disk_full(&self) -> bool {
        self.0.sqlite_error_code() == Some(ErrorCode::DiskFull)
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self(Arc::new(error))
    }
}

impl From<StoreError> for StreamError {
    fn from(error: StoreError) -> Self {
        match error.0.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                Self::Fatal(format!("{error}: restore {FILE} from a backup"))
            }
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

pub(super) struct Store(Connection);

impl Store {
    pub fn open(directory: &Path) -> Result<Self, StoreError> {
        let connection = Connection::open(directory.join(FILE))?;
        connection.busy_timeout(Duration::from_secs(10))?;
        connection.set_prepared_statement_cache_capacity(64);
        connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;")?;
        Ok(Self(connection))
    }

    /// Opens the one connection that writes.
    pub fn create(directory: &Path) -> Result<Self, StreamError> {
        let store = Self::open(directory)?;
        let version: i64 = store
            .0
            .pragma_query_value(None, "user_version", |row| row.get(0))
            .map_err(StoreError::from)?;
        match version {
            0 => store.create_tables()?,
            VERSION => {}
            newer => {
                return Err(StreamError::Fatal(format!(
                    "{FILE} has format version {newer}, and this release reads version {VERSION}: upgrade Hookline"
                )));
            }
        }
        store
            .0
            .execute_batch(WRITER_SETTINGS)
            .map_err(StoreError::from)?;
        Ok(store)
    }

    /// Copies what it can of the write-ahead log into the file, and makes nobody wait.
    pub fn checkpoint(&self) -> Result<(), StoreError> {
        Ok(self.0.execute_batch("PRAGMA wal_checkpoint(PASSIVE)")?)
    }

    fn create_tables(&self) -> Result<(), StoreError> {
        self.0
            .execute_batch("PRAGMA page_size = 8192; PRAGMA journal_mode = WAL;")?;
        self.transaction(|| {
            for topic in Topic::ALL {
                let columns = match topic.retention() {
                    Retention::Compacted => "key BLOB PRIMARY KEY, value BLOB NOT NULL",
                    _ => "offset INTEGER PRIMARY KEY, time INTEGER NOT NULL, key BLOB NOT NULL, headers BLOB NOT NULL, value BLOB NOT NULL",
                };
                self.0.execute_batch(&format!(r#"CREATE TABLE "{}" ({columns}) STRICT"#, topic.name()))?;
            }
            self.0.execute_batch(
                "CREATE TABLE offsets (reader TEXT, topic TEXT, offset INTEGER NOT NULL, PRIMARY KEY (reader, topic)) STRICT, WITHOUT ROWID",
            )?;
            Ok(self.0.pragma_update(None, "user_version", VERSION)?)
        })
    }

    pub fn transaction(
        &self,
        work: impl FnOnce() -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let transaction = self.0.unchecked_transaction()?;
        work()?;
        Ok(transaction.commit()?)
    }

    /// A topic's last record is never deleted, only emptied, so it always shows where the topic ends.
    /// An emptied record has a `time` of -1, and is never read.
    pub fn ends(&self) -> Result<BTreeMap<Topic, Offset>, StoreError> {
        let mut ends = BTreeMap::new();
        for topic in Topic::ALL {
            if topic.retention() != Retention::Compacted {
                let name = topic.name();
                let sql = format!(r#"SELECT coalesce(max(offset) + 1, 0) FROM "{name}""#);
                ends.insert(topic, self.0.query_row(&sql, [], |row| row.get(0))?);
            }
        }
        Ok(ends)
    }

    /// Adds each record at its topic's end, and moves that end in `ends`.
    pub fn append(
        &self,
        records: &[Outgoing],
        ends: &mut BTreeMap<Topic, Offset>,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        for run in records.chunk_by(|a, b| a.topic == b.topic) {
            let topic = run[0].topic;
            let mut insert = self.0.prepare_cached(&format!(
                r#"INSERT INTO "{}" VALUES (?, ?, ?, ?, ?)"#,
                topic.name()
            ))?;
            let end = ends.entry(topic).or_default();
            for record in run {
                insert.execute(params![
                    *end,
                    now.micros(),
                    record.key.as_ref(),
                    encode_headers(&record.headers),
                    record.value.as_ref()
                ])?;
                *end += 1;
            }
        }
        Ok(())
    }

    /// Reads from `from` and short of `end`, up to a bounded size. Returns the offset to go on from.
    pub fn read(
        &self,
        topic: Topic,
        from: Offset,
        end: Offset,
        batch: &mut impl Extend<Record>,
    ) -> Result<Offset, StoreError> {
        let sql = format!(
            r#"SELECT * FROM "{}" WHERE offset >= ? AND offset < ? AND time >= 0 ORDER BY offset"#,
            topic.name()
        );
        let mut select = self.0.prepare_cached(&sql)?;
        let mut rows = select.query([from, end])?;
        let topic_name = Arc::<str>::from(topic.name());
        let mut records = 0;
        let mut bytes = 0;
        while let Some(row) = rows.next()? {
            let offset = row.get(0)?;
            if records >= READ_RECORDS || bytes >= READ_BYTES {
                return Ok(offset);
            }
            let record = Record {
                topic: Some(topic),
                topic_name: topic_name.clone(),
                partition: 0,
                offset,
                timestamp: Timestamp::from_micros(row.get(1)?),
                key: row.get::<_, Vec<u8>>(2)?.into(),
                headers: decode_headers(row.get::<_, Vec<u8>>(3)?.into()),
                value: Some(row.get::<_, Vec<u8>>(4)?.into()),
            };
            records += 1;
            bytes += record.size();
            batch.extend([record]);
        }
        Ok(end)
    }

    pub fn offset(&self, group: Group, topic: Topic) -> Result<Offset, StoreError> {
        let mut select = self
            .0
            .prepare_cached("SELECT offset FROM offsets WHERE reader = ? AND topic = ?")?;
        Ok(select
            .query_row([group.name(), topic.name()], |row| row.get(0))
            .optional()?
            .unwrap_or(0))
    }

    pub fn set_offset(&self, group: Group, topic: Topic, offset: Offset) -> Result<(), StoreError> {
        let mut upsert = self
            .0
            .prepare_cached("REPLACE INTO offsets VALUES (?, ?, ?)")?;
        upsert.execute(params![group.name(), topic.name(), offset])?;
        Ok(())
    }

    pub fn change(&self, changelog: Topic, changes: &[Change]) -> Result<(), StoreError> {
        let name = changelog.name();
        let mut put = self.0.prepare_cached(&format!(
            r#"INSERT INTO "{name}" VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value"#
        ))?;
        let mut delete = self
            .0
            .prepare_cached(&format!(r#"DELETE FROM "{name}" WHERE key = ?"#))?;
        for (key, value) in changes {
            match value {
                Some(value) => put.execute(params![key, value.as_ref()])?,
                None => delete.execute([key])?,
            };
        }
        Ok(())
    }

    pub fn restore(&self, changelog: Topic, state: &mut State) -> Result<(), StreamError> {
        let mut select = self
            .0
            .prepare(&format!(
                r#"SELECT * FROM "{}" ORDER BY key"#,
                changelog.name()
            ))
            .map_err(StoreError::from)?;
        let entries = select.query_map([], |row| {
            Ok((row.get::<_, Vec<u8>>(0)?, row.get::<_, Vec<u8>>(1)?))
        });
        let mut gathered = Vec::new();
        let mut bytes = 0;
        for entry in entries.map_err(StoreError::from)? {
            let (key, value) = entry.map_err(StoreError::from)?;
            bytes += key.len() + value.len();
            gathered.push((key, Some(value.into())));
            if bytes >= READ_BYTES {
                state.restore(&std::mem::take(&mut gathered))?;
                bytes = 0;
            }
        }
        state.restore(&gathered)
    }

    /// Deletes some of what has been consumed or has grown old. Returns whether more may be left.
    pub fn trim(&self, topic: Topic, end: Offset, now: Timestamp) -> Result<bool, StoreError> {
        // A record may go if its offset is below `passed` and its time is below `before`.
        let (passed, before) = match (topic.consumed_by(), topic.retention()) {
            (Some(group), _) => (self.offset(group, topic)?, i64::MAX),
            (None, Retention::For(time)) => (end, (now - time).micros()),
            (None, Retention::ForEver | Retention::Compacted) => return Ok(false),
        };
        let name = topic.name();
        let oldest = format!(r#"SELECT offset, time FROM "{name}" ORDER BY offset LIMIT 1"#);
        let oldest: Option<(Offset, i64)> = self
            .0
            .prepare_cached(&oldest)?
            .query_row([], |row| row.try_into())
            .optional()?;
        let Some((first, _)) = oldest.filter(|(_, time)| *time < before) else {
            return Ok(false);
        };
        let until = passed.min(first + TRIM_RECORDS);
        let mut delete = self.0.prepare_cached(&format!(
            r#"DELETE FROM "{name}" WHERE offset < ? AND time < ?"#
        ))?;
        let deleted = delete.execute([until.min(end - 1), before])?;
        // The last record is emptied instead, since it marks the topic's end.
        if until == end {
            let empty = format!(
                r#"UPDATE "{name}" SET time = -1, key = x'', headers = x'', value = x'' WHERE offset = ? AND time BETWEEN 0 AND ? - 1"#
            );
            self.0.prepare_cached(&empty)?.execute([end - 1, before])?;
        }
        Ok(deleted as i64 == TRIM_RECORDS)
    }
}

/// Each name and then its value, both after their length in four bytes.
fn encode_headers(headers: &[(String, Bytes)]) -> Vec<u8> {
    let mut encoded = Vec::new();
    for (name, value) in headers {
        for part in [name.as_bytes(), value] {
            encoded.put_u32(part.len() as u32);
            encoded.put_slice(part);
        }
    }
    encoded
}

fn decode_headers(mut encoded: Bytes) -> Vec<(String, Bytes)> {
    let mut headers = Vec::new();
    while let Some(name) = take_part(&mut encoded)
        && let Some(value) = take_part(&mut encoded)
    {
        headers.push((String::from_utf8_lossy(&name).into_owned(), value));
    }
    headers
}

/// Takes one name or value off the front.
fn take_part(encoded: &mut Bytes) -> Option<Bytes> {
    let length = encoded.try_get_u32().ok()? as usize;
    (length <= encoded.len()).then(|| encoded.split_to(length))
}

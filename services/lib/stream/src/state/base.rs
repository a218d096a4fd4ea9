//! Where the state lies between commits: in memory while it is small, and then in a disposable file.

use std::collections::BTreeMap;
use std::iter;
use std::ops::Bound;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use redb::{Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition};

use super::scratch::ScratchFile;
use super::{Change, Entry};
use crate::StreamError;

const SPILL_BYTES: usize = 512 << 10;
/// Per partition. The operating system caches the rest.
const CACHE_BYTES: usize = 1 << 20;
const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("state");

type Bounds<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

pub(super) enum Base {
    Memory {
        entries: BTreeMap<Vec<u8>, Bytes>,
        bytes: usize,
        spill_to: Option<PathBuf>,
    },
    /// The snapshot is replaced after every write, so it holds no page back for long.
    Disk {
        snapshot: Box<ReadOnlyTable<&'static [u8], &'static [u8]>>,
        database: Database,
    },
}

impl Default for Base {
    fn default() -> Self {
        Self::Memory { entries: BTreeMap::new(), bytes: 0, spill_to: None }
    }
}

impl Base {
    pub fn spilling_to(directory: &Path) -> Self {
        Self::Memory { entries: BTreeMap::new(), bytes: 0, spill_to: Some(directory.into()) }
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StreamError> {
        match self {
            Self::Memory { entries, .. } => Ok(entries.get(key).cloned()),
            Self::Disk { snapshot, .. } => {
                Ok(snapshot.get(key).map_err(failed)?.map(|value| Bytes::copy_from_slice(value.value())))
            }
        }
    }

    pub fn contains(&self, key: &[u8]) -> Result<bool, StreamError> {
        match self {
            Self::Memory { entries, .. } => Ok(entries.contains_key(key)),
            Self::Disk { snapshot, .. } => Ok(snapshot.get(key).map_err(failed)?.is_some()),
        }
    }

    pub fn range<'a>(&'a self, bounds: Bounds<'a>) -> Box<dyn Iterator<Item = Result<Entry, StreamError>> + 'a> {
        match self {
            Self::Memory { entries, .. } => {
                Box::new(entries.range::<[u8], _>(bounds).map(|(key, value)| Ok((key.clone(), value.clone()))))
            }
            Self::Disk { snapshot, .. } => match snapshot.range(bounds) {
                Ok(entries) => Box::new(entries.map(|entry| {
                    let (key, value) = entry.map_err(failed)?;
                    Ok((key.value().to_vec(), Bytes::copy_from_slice(value.value())))
                })),
                Err(error) => Box::new(iter::once(Err(failed(error)))),
            },
        }
    }

    pub fn apply(&mut self, changes: &[Change]) -> Result<(), StreamError> {
        match self {
            _ if changes.is_empty() => {}
            Self::Disk { snapshot, database } => {
                let changes = changes.iter().map(|(key, value)| (key, value.as_ref()));
                **snapshot = write(database, changes).map_err(failed)?;
            }
            Self::Memory { entries, bytes, spill_to } => {
                for (key, value) in changes {
                    let size = |value: &Bytes| key.len() + value.len();
                    *bytes += value.as_ref().map_or(0, size);
                    let replaced = match value {
                        Some(value) => entries.insert(key.clone(), value.clone()),
                        None => entries.remove(key),
                    };
                    *bytes -= replaced.as_ref().map_or(0, size);
                }
                if let Some(directory) = spill_to.as_ref().filter(|_| *bytes > SPILL_BYTES) {
                    *self = spill(directory, entries).map_err(failed)?;
                }
            }
        }
        Ok(())
    }
}

fn spill(directory: &Path, entries: &BTreeMap<Vec<u8>, Bytes>) -> Result<Base, redb::Error> {
    let file = ScratchFile::create_in(directory)?;
    let database = Database::builder().set_cache_size(CACHE_BYTES).create_with_backend(file)?;
    let snapshot = write(&database, entries.iter().map(|(key, value)| (key, Some(value))))?;
    Ok(Base::Disk { snapshot: Box::new(snapshot), database })
}

/// Returns a snapshot with the changes in it.
fn write<'a>(
    database: &Database,
    changes: impl Iterator<Item = (&'a Vec<u8>, Option<&'a Bytes>)>,
) -> Result<ReadOnlyTable<&'static [u8], &'static [u8]>, redb::Error> {
    let transaction = database.begin_write()?;
    let mut table = transaction.open_table(TABLE)?;
    for (key, value) in changes {
        match value {
            Some(value) => table.insert(key.as_slice(), value.as_ref())?,
            None => table.remove(key.as_slice())?,
        };
    }
    drop(table);
    transaction.commit()?;
    Ok(database.begin_read()?.open_table(TABLE)?)
}

fn failed(error: impl Into<redb::Error>) -> StreamError {
    StreamError::unavailable("use the state's file in data_dir", error.into())
}

//! A state's entries in a scratch file. Every write brings the account of the scratch disk up to date.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use redb::{CompactionMode, Database, ReadOnlyTable, ReadableDatabase, TableDefinition};

use super::entry::Change;
use super::scratch::{Footprint, Scratch, ScratchShare};
use super::scratch_file::ScratchFile;
use crate::StreamError;

/// Each partition has a cache of this size. The operating system caches the rest.
const CACHE_BYTES: usize = 1 << 20;
const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("state");

type Snapshot = ReadOnlyTable<&'static [u8], &'static [u8]>;

pub(super) struct Disk {
    /// It is replaced after every write, so it holds no page back for long.
    snapshot: Snapshot,
    database: Database,
    file: ScratchFile,
    sizes: Sizes,
    share: ScratchShare,
}

impl Disk {
    pub fn create(
        scratch: &Arc<Scratch>,
        entries: &BTreeMap<Vec<u8>, Bytes>,
    ) -> Result<Self, StreamError> {
        let file = ScratchFile::create_in(&scratch.directory()).map_err(failed)?;
        let database = Database::builder()
            .set_cache_size(CACHE_BYTES)
            .create_with_backend(file.clone())
            .map_err(failed)?;
        let mut sizes = Sizes::default();
        let entries = entries.iter().map(|(key, value)| (key, Some(value)));
        let snapshot = write(&database, entries, &mut sizes).map_err(failed)?;
        let mut disk = Self {
            snapshot,
            database,
            file,
            sizes,
            share: ScratchShare::new(scratch.clone()),
        };
        disk.update_share()?;
        Ok(disk)
    }

    pub fn entries(&self) -> &Snapshot {
        &self.snapshot
    }

    pub fn apply(&mut self, changes: &[Change]) -> Result<(), StreamError> {
        let changes = changes.iter().map(|(key, value)| (key, value.as_ref()));
        self.snapshot = write(&self.database, changes, &mut self.sizes).map_err(failed)?;
        self.update_share()
    }

    pub fn should_shrink(&self) -> bool {
        self.share.should_shrink()
    }

    /// Moves the entries to the start of the file, and cuts off the rest.
    pub fn shrink(self) -> Result<Self, StreamError> {
        let Self {
            snapshot,
            mut database,
            file,
            sizes,
            share,
        } = self;
        drop(snapshot);
        database.compact(CompactionMode::Balanced).map_err(failed)?;
        let snapshot = read(&database).map_err(failed)?;
        let sizes = Sizes {
            entries: sizes.entries,
            ..Sizes::default()
        };
        let mut disk = Self {
            snapshot,
            database,
            file,
            sizes,
            share,
        };
        disk.update_share()?;
        Ok(disk)
    }

    fn update_share(&mut self) -> Result<(), StreamError> {
        let on_disk = self.file.bytes_on_disk().map_err(failed)?;
        self.share.update(self.sizes.footprint(on_disk))
    }
}

/// Estimates how much of the file holds entries. redb can tell exactly, but only by reading all of it.
#[derive(Default)]
struct Sizes {
    /// The bytes of the keys and values.
    entries: u64,
    most_entries: u64,
    most_on_disk: u64,
}

impl Sizes {
    /// Takes it that a byte of entries needs as much of the file as it did when both were at their largest.
    fn footprint(&mut self, on_disk: u64) -> Footprint {
        self.most_entries = self.most_entries.max(self.entries);
        self.most_on_disk = self.most_on_disk.max(on_disk);
        let fraction = if self.most_entries == 0 {
            1.0
        } else {
            self.entries as f64 / self.most_entries as f64
        };
        let in_use = (fraction * self.most_on_disk as f64) as u64;
        Footprint {
            on_disk,
            in_use: in_use.min(on_disk),
        }
    }
}

/// Returns a snapshot with the changes in it.
fn write<'a>(
    database: &Database,
    changes: impl Iterator<Item = (&'a Vec<u8>, Option<&'a Bytes>)>,
    sizes: &mut Sizes,
) -> Result<Snapshot, redb::Error> {
    let transaction = database.begin_write()?;
    let mut table = transaction.open_table(TABLE)?;
    for (key, value) in changes {
        let replaced = match value {
            Some(value) => {
                sizes.entries += (key.len() + value.len()) as u64;
                table.insert(key.as_slice(), value.as_ref())?
            }
            None => table.remove(key.as_slice())?,
        };
        if let Some(replaced) = replaced {
            sizes.entries -= (key.len() + replaced.value().len()) as u64;
        }
    }
    drop(table);
    transaction.commit()?;
    read(database)
}

fn read(database: &Database) -> Result<Snapshot, redb::Error> {
    Ok(database.begin_read()?.open_table(TABLE)?)
}

pub(super) fn failed(error: impl Into<redb::Error>) -> StreamError {
    StreamError::unavailable("use the state's file in data_dir", error.into())
}

//! A state's entries as of the start of the last commit: in memory while they are few, and then in a
//! disposable file.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::{iter, mem};

use bytes::Bytes;
use redb::ReadableTable;

use super::disk::{Disk, failed};
use super::entry::{Change, Entry};
use super::scratch::Scratch;
use crate::StreamError;

/// Past this, the entries move to a file.
const SPILL_BYTES: usize = 512 << 10;

type KeyBounds<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

pub(super) enum Baseline {
    Memory {
        entries: BTreeMap<Vec<u8>, Bytes>,
        bytes: usize,
        spill_to: Option<Arc<Scratch>>,
    },
    Disk(Box<Disk>),
}

impl Default for Baseline {
    fn default() -> Self {
        Self::Memory {
            entries: BTreeMap::new(),
            bytes: 0,
            spill_to: None,
        }
    }
}

impl Baseline {
    pub fn spilling_to(scratch: Arc<Scratch>) -> Self {
        Self::Memory {
            entries: BTreeMap::new(),
            bytes: 0,
            spill_to: Some(scratch),
        }
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StreamError> {
        match self {
            Self::Memory { entries, .. } => Ok(entries.get(key).cloned()),
            Self::Disk(disk) => {
                let found = disk.entries().get(key).map_err(failed)?;
                Ok(found.map(|value| Bytes::copy_from_slice(value.value())))
            }
        }
    }

    pub fn contains(&self, key: &[u8]) -> Result<bool, StreamError> {
        match self {
            Self::Memory { entries, .. } => Ok(entries.contains_key(key)),
            Self::Disk(disk) => Ok(disk.entries().get(key).map_err(failed)?.is_some()),
        }
    }

    pub fn range<'a>(
        &'a self,
        bounds: KeyBounds<'a>,
    ) -> Box<dyn Iterator<Item = Result<Entry, StreamError>> + 'a> {
        match self {
            Self::Memory { entries, .. } => Box::new(
                entries
                    .range::<[u8], _>(bounds)
                    .map(|(key, value)| Ok((key.clone(), value.clone()))),
            ),
            Self::Disk(disk) => match disk.entries().range(bounds) {
                Ok(entries) => Box::new(entries.map(|entry| {
                    let (key, value) = entry.map_err(failed)?;
                    Ok((key.value().to_vec(), Bytes::copy_from_slice(value.value())))
                })),
                Err(error) => Box::new(iter::once(Err(failed(error)))),
            },
        }
    }

    /// It is called for every commit, also with no changes, so an idle state gives back room too.
    pub fn apply(&mut self, changes: &[Change]) -> Result<(), StreamError> {
        *self = match mem::take(self) {
            Self::Disk(disk) if disk.should_shrink() => Self::Disk(Box::new(disk.shrink()?)),
            unchanged => unchanged,
        };
        if changes.is_empty() {
            return Ok(());
        }
        match self {
            Self::Disk(disk) => disk.apply(changes)?,
            Self::Memory {
                entries,
                bytes,
                spill_to,
            } => {
                for (key, value) in changes {
                    let size = |value: &Bytes| key.len() + value.len();
                    *bytes += value.as_ref().map_or(0, size);
                    let replaced = match value {
                        Some(value) => entries.insert(key.clone(), value.clone()),
                        None => entries.remove(key),
                    };
                    *bytes -= replaced.as_ref().map_or(0, size);
                }
                if let Some(scratch) = spill_to
                    && *bytes > SPILL_BYTES
                {
                    *self = Self::Disk(Box::new(Disk::create(scratch, entries)?));
                }
            }
        }
        Ok(())
    }
}

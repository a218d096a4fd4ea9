//! A partition's state: an ordered map whose changes are collected for the next commit.
//!
//! A key that is put and deleted between two commits never reaches the changelog or the disk, which
//! is the life of nearly every delivery.

mod baseline;
mod disk;
mod entry;
mod scratch;
mod scratch_file;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::Arc;
use std::{iter, mem};

use bytes::Bytes;
use hookline_proto::Stored;

use self::baseline::Baseline;
pub use self::entry::Change;
use self::entry::Entry;
pub use self::scratch::MIN_SCRATCH_BYTES;
pub(crate) use self::scratch::Scratch;
use crate::StreamError;

/// About what a change takes beside its value: its key, and its place in the map.
const CHANGE_OVERHEAD_BYTES: usize = 64;

/// Keys that start with a zero byte belong to the runtime. The default state stays in memory.
#[derive(Default)]
pub struct State {
    baseline: Baseline,
    /// What differs from `baseline`. A `None` hides a key that `baseline` has.
    changes: BTreeMap<Vec<u8>, Option<Bytes>>,
    /// The size of the values in `changes`.
    changed_bytes: usize,
}

impl State {
    /// A state that moves to a file on the scratch disk when it grows.
    pub(crate) fn spilling_to(scratch: Arc<Scratch>) -> Self {
        Self {
            baseline: Baseline::spilling_to(scratch),
            ..Self::default()
        }
    }

    /// Applies changes that are already in the changelog.
    pub fn restore(&mut self, changes: &[Change]) -> Result<(), StreamError> {
        self.baseline.apply(changes)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StreamError> {
        match self.changes.get(key) {
            Some(changed) => Ok(changed.clone()),
            None => self.baseline.get(key),
        }
    }

    pub fn load<M: Stored>(&self, key: &[u8]) -> Result<Option<M>, StreamError> {
        Ok(self.get(key)?.map(M::from_stored).transpose()?)
    }

    pub fn put(&mut self, key: Vec<u8>, value: Bytes) {
        self.changed_bytes += value.len();
        let replaced = self.changes.insert(key, Some(value));
        self.forget(replaced);
    }

    pub fn delete(&mut self, key: &[u8]) -> Result<(), StreamError> {
        let replaced = if self.baseline.contains(key)? {
            self.changes.insert(key.to_vec(), None)
        } else {
            self.changes.remove(key)
        };
        self.forget(replaced);
        Ok(())
    }

    /// Stops counting the bytes of a change that has been replaced.
    fn forget(&mut self, replaced: Option<Option<Bytes>>) {
        self.changed_bytes -= replaced.flatten().map_or(0, |value| value.len());
    }

    /// The entries in a range, in order. Each key deleted since the last commit costs a step, so a
    /// caller that eats a queue from its front should remember where it is.
    pub fn range<'a>(
        &'a self,
        range: Range<&'a [u8]>,
    ) -> impl Iterator<Item = Result<Entry, StreamError>> + 'a {
        let bounds = (
            Bound::Included(range.start),
            Bound::Excluded(range.end.max(range.start)),
        );
        let mut changes = self.changes.range::<[u8], _>(bounds).peekable();
        let mut baseline = self.baseline.range(bounds).peekable();
        iter::from_fn(move || {
            loop {
                let Some((changed, _)) = changes.peek() else {
                    return baseline.next();
                };
                // An error counts as earlier than any key, so that it is passed on at once.
                let earlier = baseline.next_if(|entry| match entry {
                    Ok((key, _)) => key < *changed,
                    Err(_) => true,
                });
                if earlier.is_some() {
                    return earlier;
                }
                // The change hides the baseline's entry for its key, and a deletion yields nothing.
                baseline.next_if(|entry| matches!(entry, Ok((key, _)) if key == *changed));
                if let Some((key, Some(value))) = changes.next() {
                    return Some(Ok((key.clone(), value.clone())));
                }
            }
        })
    }

    pub fn first(&self, range: Range<&[u8]>) -> Result<Option<Entry>, StreamError> {
        self.range(range).next().transpose()
    }

    /// Roughly the size of what [`Self::take_changes`] would return. Zero only if that is nothing.
    pub(crate) fn changed_bytes(&self) -> usize {
        self.changed_bytes + CHANGE_OVERHEAD_BYTES * self.changes.len()
    }

    /// The changes since the last call, for the changelog.
    pub fn take_changes(&mut self) -> Result<Vec<Change>, StreamError> {
        let changes: Vec<_> = mem::take(&mut self.changes).into_iter().collect();
        self.changed_bytes = 0;
        self.baseline.apply(&changes)?;
        Ok(changes)
    }
}

//! A partition's state: an ordered map whose changes are collected for the next commit.
//!
//! A key that is put and deleted between two commits never reaches the changelog or the disk, which
//! is the life of nearly every delivery.

mod base;
mod disk;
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

use self::base::Base;
pub use self::scratch::MIN_SCRATCH_BYTES;
pub(crate) use self::scratch::Scratch;
use crate::StreamError;

/// A key and its new value, or `None` where it was deleted.
pub type Change = (Vec<u8>, Option<Bytes>);

type Entry = (Vec<u8>, Bytes);

/// Keys that start with a zero byte belong to the runtime. The default state stays in memory.
#[derive(Default)]
pub struct State {
    base: Base,
    /// What differs from `base`. A `None` hides a key that `base` has.
    changes: BTreeMap<Vec<u8>, Option<Bytes>>,
    changed_bytes: usize,
}

impl State {
    /// A state that moves to a file on the scratch disk when it grows.
    pub(crate) fn spilling_to(scratch: Arc<Scratch>) -> Self {
        Self {
            base: Base::spilling_to(scratch),
            ..Self::default()
        }
    }

    /// Applies changes that are already in the changelog.
    pub fn restore(&mut self, changes: &[Change]) -> Result<(), StreamError> {
        self.base.apply(changes)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StreamError> {
        self.changes
            .get(key)
            .map_or_else(|| self.base.get(key), |changed| Ok(changed.clone()))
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
        let replaced = match self.base.contains(key)? {
            true => self.changes.insert(key.to_vec(), None),
            false => self.changes.remove(key),
        };
        self.forget(replaced);
        Ok(())
    }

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
        let mut base = self.base.range(bounds).peekable();
        iter::from_fn(move || {
            loop {
                let Some((changed, _)) = changes.peek() else {
                    return base.next();
                };
                if let Some(earlier) =
                    base.next_if(|entry| !matches!(entry, Ok((key, _)) if key >= *changed))
                {
                    return Some(earlier);
                }
                base.next_if(|entry| matches!(entry, Ok((key, _)) if key == *changed));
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
        self.changed_bytes + 64 * self.changes.len()
    }

    /// The changes since the last call, for the changelog.
    pub fn take_changes(&mut self) -> Result<Vec<Change>, StreamError> {
        let changes: Vec<_> = mem::take(&mut self.changes).into_iter().collect();
        self.changed_bytes = 0;
        self.base.apply(&changes)?;
        Ok(changes)
    }
}

//! The disk that a process's large states share, and the account of how much of it they take.
//!
//! The disk counts as full well before it is. The roles then stop reading their input, which waits in the log, and
//! go on working off what they have. The rest of the disk is room for that work, and for input that is at hand.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytesize::ByteSize;
use hookline_telemetry::Throttle;
use hookline_telemetry::metrics::{SCRATCH_CAPACITY, SCRATCH_FULL, SCRATCH_USED};
use parking_lot::Mutex;

use super::scratch_file;
use crate::StreamError;

/// The fraction of the capacity at which reading stops.
const FULL_AT: f64 = 0.75;
/// The fraction of the capacity at which files give their empty pages back. Those are of no use to another file.
const CROWDED_AT: f64 = 0.875;
/// With less, the room that is left when the disk is full could not hold the input that is at hand.
pub const MIN_SCRATCH_BYTES: u64 = 64 << 20;

/// What files take of the disk, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Footprint {
    pub on_disk: u64,
    /// The part of `on_disk` that holds entries. A file keeps the pages of deleted entries, and fills them again.
    pub in_use: u64,
}

pub(crate) struct Scratch {
    data_dir: PathBuf,
    limit: Option<u64>,
    /// The sum of every [`ScratchShare`].
    total: Mutex<Footprint>,
    was_full: AtomicBool,
    was_crowded: AtomicBool,
}

impl Scratch {
    /// Without a `limit`, the files may take what the disk has. Removes those that a killed process left behind.
    pub fn open(data_dir: &Path, limit: Option<u64>) -> Arc<Self> {
        let scratch = Self {
            data_dir: data_dir.into(),
            limit,
            total: Mutex::default(),
            was_full: AtomicBool::new(false),
            was_crowded: AtomicBool::new(false),
        };
        if let Ok(entries) = fs::read_dir(scratch.directory()) {
            for entry in entries.flatten() {
                scratch_file::remove_if_abandoned(&entry.path());
            }
        }
        scratch.update_fullness(Footprint::default());
        Arc::new(scratch)
    }

    pub(super) fn directory(&self) -> PathBuf {
        self.data_dir.join("scratch")
    }

    /// Whether input must wait. The disk is asked only while it is full, to notice room that an operator has made.
    pub fn is_full(&self) -> bool {
        if self.was_full.load(Relaxed) {
            self.update_fullness(*self.total.lock());
        }
        self.was_full.load(Relaxed)
    }

    /// Works out whether the disk is full or crowded, and tells the metrics and the log.
    fn update_fullness(&self, total: Footprint) {
        static LINES: Throttle = Throttle::per_minute(1);
        let disk = rustix::fs::statvfs(&self.data_dir);
        let free = disk.map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
        let capacity = total
            .on_disk
            .saturating_add(free)
            .min(self.limit.unwrap_or(u64::MAX));
        let is_full = total.in_use as f64 > FULL_AT * capacity as f64;
        self.was_full.store(is_full, Relaxed);
        self.was_crowded
            .store(total.on_disk as f64 > CROWDED_AT * capacity as f64, Relaxed);

        SCRATCH_USED.set(total.in_use as f64);
        SCRATCH_CAPACITY.set(capacity as f64);
        SCRATCH_FULL.set(f64::from(is_full));
        if is_full && LINES.admit().is_some() {
            tracing::warn!(
                "the scratch disk is full, so new input waits in the log: what is queued takes {} of {}. \
                 Raise scratch_size, or make room in data_dir",
                ByteSize(total.in_use),
                ByteSize(capacity),
            );
        }
    }
}

/// One file's part of the account. Dropping it gives that part back.
pub(super) struct ScratchShare {
    scratch: Arc<Scratch>,
    footprint: Footprint,
}

impl ScratchShare {
    pub fn new(scratch: Arc<Scratch>) -> Self {
        Self {
            scratch,
            footprint: Footprint::default(),
        }
    }

    /// Whether the file should be compacted. That holds up the whole role, so it is put off until the disk is crowded.
    /// Only a file that is over an eighth empty is worth it, and a disk that is crowded but not full always has one.
    pub fn should_shrink(&self) -> bool {
        let Footprint { on_disk, in_use } = self.footprint;
        self.scratch.was_crowded.load(Relaxed) && on_disk - in_use > on_disk / 8
    }

    /// Fails once the files are past the limit, as after the restore of more than fits. The caller must then drop
    /// its state, which loses nothing, since the changelog has it.
    pub fn update(&mut self, footprint: Footprint) -> Result<(), StreamError> {
        let on_disk = self.replace(footprint).on_disk;
        match self.scratch.limit {
            Some(limit) if on_disk > limit => Err(StreamError::Unavailable(format!(
                "what is queued in this replica's partitions does not fit in {}: raise scratch_size, or add replicas",
                ByteSize(limit)
            ))),
            _ => Ok(()),
        }
    }

    /// Returns the new total.
    fn replace(&mut self, footprint: Footprint) -> Footprint {
        let mut total = self.scratch.total.lock();
        total.on_disk = total.on_disk - self.footprint.on_disk + footprint.on_disk;
        total.in_use = total.in_use - self.footprint.in_use + footprint.in_use;
        self.footprint = footprint;
        self.scratch.update_fullness(*total);
        *total
    }
}

impl Drop for ScratchShare {
    fn drop(&mut self) {
        self.replace(Footprint::default());
    }
}

//! The file under a large state. It is never opened a second time, and is removed when its state is dropped.
//!
//! It has a name only so that whatever measures `data_dir`, such as the kubelet, counts it.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

use redb::{BackendError, StorageBackend};
use tempfile::NamedTempFile;

const NAME_PREFIX: &str = "state-";
/// The unit in which a file's blocks are counted, whatever the file system's own.
const BLOCK_BYTES: u64 = 512;

/// It is never synced, since the changelog is what outlives a crash. redb's `Durability::None` would
/// skip the syncs too, but then lists every page in memory, which grows with the state.
#[derive(Clone, Debug)]
pub(super) struct ScratchFile(Arc<NamedTempFile>);

impl ScratchFile {
    /// The file is locked while it is in use, since several processes may share one `data_dir`.
    pub fn create_in(directory: &Path) -> io::Result<Self> {
        fs::create_dir_all(directory)?;
        let file = NamedTempFile::with_prefix_in(NAME_PREFIX, directory)?;
        // A file that could not be locked may lose its name to another process, and works without one.
        let _ = file.as_file().try_lock();
        Ok(Self(Arc::new(file)))
    }

    /// This is less than its length, since redb lengthens a file ahead of what it writes.
    pub fn bytes_on_disk(&self) -> io::Result<u64> {
        Ok(self.0.as_file().metadata()?.blocks() * BLOCK_BYTES)
    }
}

/// Removes a scratch file that no process is using.
pub(super) fn remove_if_abandoned(path: &Path) {
    let is_ours = path
        .file_name()
        .is_some_and(|name| name.to_string_lossy().starts_with(NAME_PREFIX));
    if is_ours
        && File::open(path).is_ok_and(|file| file.try_lock().is_ok())
        && let Err(error) = fs::remove_file(path)
    {
        tracing::warn!(
            "{} is no longer needed, and could not be removed: {error}",
            path.display()
        );
    }
}

impl StorageBackend for ScratchFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.as_file().metadata()?.len())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        Ok(self.0.as_file().read_exact_at(out, offset)?)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        Ok(self.0.as_file().write_all_at(data, offset)?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        Ok(self.0.as_file().set_len(len)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }
}

//! The nameless file under a large state.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use redb::{BackendError, StorageBackend};

/// It is never synced, since the changelog is what outlives a crash. redb's `Durability::None` would
/// skip the syncs too, but then lists every page in memory, which grows with the state.
#[derive(Debug)]
pub(super) struct ScratchFile(File);

impl ScratchFile {
    pub fn create_in(directory: &Path) -> io::Result<Self> {
        tempfile::tempfile_in(directory).map(Self)
    }
}

impl StorageBackend for ScratchFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.metadata()?.len())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        Ok(self.0.read_exact_at(out, offset)?)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        Ok(self.0.write_all_at(data, offset)?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        Ok(self.0.set_len(len)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }
}

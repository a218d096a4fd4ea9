//! The thread that copies SQLite's write-ahead log into the file. Left to the writer, that would hold up every append.

use std::io;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::store::Store;

const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Checkpointer(Option<(SyncSender<()>, JoinHandle<()>)>);

impl Checkpointer {
    pub fn start(store: Store) -> io::Result<Self> {
        let (nudge, nudges) = sync_channel(1);
        let thread = thread::Builder::new()
            .name("log-checkpoint".into())
            .spawn(move || {
                for () in nudges {
                    // Nothing is lost by a failure, and if its cause lasts, the writes report it.
                    if let Err(error) = store.checkpoint() {
                        tracing::debug!("a checkpoint will be tried again: {error}");
                    }
                    thread::sleep(PAUSE);
                }
            })?;
        Ok(Self(Some((nudge, thread))))
    }

    /// Says that something may have been written. It never waits.
    pub fn nudge(&self) {
        let _ = self.0.as_ref().map(|(nudge, _)| nudge.try_send(()));
    }
}

impl Drop for Checkpointer {
    /// The file must be closed before the directory's lock is let go.
    fn drop(&mut self) {
        if let Some((nudge, thread)) = self.0.take() {
            drop(nudge);
            let _ = thread.join();
        }
    }
}

//! The thread that copies SQLite's write-ahead log into the file. Left to the writer, that would hold up every append.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::store::Store;
use crate::StreamError;
use crate::threads::spawn_thread;

const PAUSE: Duration = Duration::from_millis(100);

/// Its fields are `None` only during the drop.
pub(super) struct Checkpointer {
    nudges: Option<SyncSender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Checkpointer {
    pub fn start(store: Store) -> Result<Self, StreamError> {
        let (nudges, nudged) = sync_channel(1);
        let thread = spawn_thread("log-checkpoint", move || {
            for () in nudged {
                // Nothing is lost by a failure, and if its cause lasts, the writes report it.
                if let Err(error) = store.checkpoint() {
                    tracing::debug!("a checkpoint will be tried again: {error}");
                }
                thread::sleep(PAUSE);
            }
        })?;
        Ok(Self {
            nudges: Some(nudges),
            thread: Some(thread),
        })
    }

    /// Says that something may have been written. It never waits.
    pub fn nudge(&self) {
        if let Some(nudges) = &self.nudges {
            let _ = nudges.try_send(());
        }
    }
}

impl Drop for Checkpointer {
    /// The file must be closed before the directory's lock is let go.
    fn drop(&mut self) {
        // Closing the channel ends the thread.
        self.nudges = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

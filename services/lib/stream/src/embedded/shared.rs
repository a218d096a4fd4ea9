//! What the log's writer, readers and sessions share.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use parking_lot::{Condvar, Mutex};

use super::store::StoreError;
use crate::state::Scratch;
use crate::{Commit, Group, Offset, Outgoing, Stateful, Topic, Waker};

pub(super) struct SharedLog {
    pub directory: PathBuf,
    pub scratch: Arc<Scratch>,
    /// The channel needs no bound: appends wait for room before they are sent, and a session has only one
    /// commit open.
    pub jobs: Sender<WriterJob>,
    /// The end of each topic, which moves only once the records are durable.
    pub ends: Mutex<BTreeMap<Topic, Offset>>,
    /// Notified when `ends` has moved.
    pub appended: Condvar,
    /// Wakes the session that has the topic as its input.
    pub wakers: Mutex<BTreeMap<Topic, Waker>>,
    /// Readers' offsets. They are not worth a sync of their own, and go with the next write.
    pub unsaved_offsets: Mutex<BTreeMap<(Group, Topic), Offset>>,
}

pub(super) enum WriterJob {
    Write(LogWrite, AfterWrite),
    Stop,
}

pub(super) enum LogWrite {
    Append(Vec<Outgoing>),
    Commit(Stateful, Commit),
}

/// Called on the writer's thread with what came of a write. It gets the write back, so that a refused commit
/// can be tried again.
type AfterWrite = Box<dyn FnOnce(LogWrite, Result<(), StoreError>) + Send>;

impl SharedLog {
    pub fn end(&self, topic: Topic) -> Offset {
        self.ends.lock().get(&topic).copied().unwrap_or_default()
    }

    /// Queues a write. If the writer has stopped, `after` is dropped uncalled.
    pub fn write(
        &self,
        write: LogWrite,
        after: impl FnOnce(LogWrite, Result<(), StoreError>) + Send + 'static,
    ) {
        let _ = self.jobs.send(WriterJob::Write(write, Box::new(after)));
    }
}

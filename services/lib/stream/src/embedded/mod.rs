//! The log in one SQLite file, for one machine.
//!
//! It is durable before it acknowledges, wakes its readers without polling, and locks its directory
//! against a second process. Every topic has one partition, and every group one member.

mod checkpointer;
mod reader;
mod session;
mod shared;
mod store;
#[cfg(test)]
mod tests;
mod writer;

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::channel;
use std::thread::JoinHandle;

use futures_util::future::BoxFuture;
use parking_lot::{Condvar, Mutex};
use tokio::sync::{Semaphore, oneshot};

use self::checkpointer::Checkpointer;
use self::reader::EmbeddedReader;
use self::session::EmbeddedSession;
use self::shared::{LogWrite, SharedLog, WriterJob};
use self::store::Store;
use crate::state::Scratch;
use crate::threads::spawn_thread;
use crate::{
    Log, Offset, Outgoing, Partition, Reader, Session, Stateful, StreamError, Subscription, Topic,
    Waker,
};

/// The most that may be waiting for the writer.
const QUEUED_BYTES: usize = 64 << 20;

pub struct EmbeddedLog {
    shared: Arc<SharedLog>,
    /// A permit for each byte that may wait for the writer.
    room: Arc<Semaphore>,
    writer: Option<JoinHandle<()>>,
    _lock: File,
}

impl EmbeddedLog {
    pub fn open(directory: &Path) -> Result<Self, StreamError> {
        Self::open_with_scratch_size(directory, None)
    }

    /// `scratch_size` is the most bytes that large state may take in `directory`, beside the log.
    pub fn open_with_scratch_size(
        directory: &Path,
        scratch_size: Option<u64>,
    ) -> Result<Self, StreamError> {
        let lock = lock(directory)?;
        let store = Store::create(directory)?;
        let (jobs, queued) = channel();
        let shared = Arc::new(SharedLog {
            directory: directory.into(),
            scratch: Scratch::open(directory, scratch_size),
            jobs,
            ends: Mutex::new(store.ends()?),
            appended: Condvar::new(),
            wakers: Mutex::default(),
            unsaved_offsets: Mutex::default(),
        });
        let checkpointer = Checkpointer::start(Store::open(directory)?)?;
        let write = {
            let shared = shared.clone();
            move || writer::run(store, &checkpointer, &shared, &queued)
        };
        let writer = spawn_thread("log-writer", write)?;
        Ok(Self {
            shared,
            room: Arc::new(Semaphore::new(QUEUED_BYTES)),
            writer: Some(writer),
            _lock: lock,
        })
    }
}

fn lock(directory: &Path) -> Result<File, StreamError> {
    let unusable = |error| {
        StreamError::Fatal(format!(
            "data_dir {} cannot be used: {error}",
            directory.display()
        ))
    };
    let file = fs::create_dir_all(directory)
        .and_then(|()| File::create(directory.join("lock")))
        .map_err(unusable)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::Error(error)) => Err(unusable(error)),
        Err(TryLockError::WouldBlock) => Err(StreamError::Fatal(format!(
            "another Hookline is using {}. The embedded log is for one process: stop it, or set another data_dir",
            directory.display()
        ))),
    }
}

impl Log for EmbeddedLog {
    fn append(&self, records: Vec<Outgoing>) -> BoxFuture<'_, Result<(), StreamError>> {
        Box::pin(async move {
            let size = records
                .iter()
                .map(Outgoing::size)
                .sum::<usize>()
                .min(QUEUED_BYTES);
            let room = self.room.clone().acquire_many_owned(size as u32).await;
            let (done, durable) = oneshot::channel();
            self.shared
                .write(LogWrite::Append(records), move |_, result| {
                    let _ = done.send(result);
                    drop(room);
                });
            let stopped = StreamError::Unavailable("the log has been closed".into());
            Ok(durable.await.map_err(|_| stopped)??)
        })
    }

    fn partitions(&self, _: Topic) -> i32 {
        1
    }

    fn end_offset(&self, topic: Topic, _: Partition) -> Result<Offset, StreamError> {
        Ok(self.shared.end(topic))
    }

    fn read(&self, subscription: Subscription) -> Result<Box<dyn Reader>, StreamError> {
        Ok(Box::new(EmbeddedReader::new(
            self.shared.clone(),
            subscription,
        )?))
    }

    fn join(&self, stateful: Stateful, waker: Waker) -> Result<Box<dyn Session>, StreamError> {
        Ok(Box::new(EmbeddedSession::join(
            self.shared.clone(),
            stateful,
            waker,
        )?))
    }
}

impl Drop for EmbeddedLog {
    fn drop(&mut self) {
        let _ = self.shared.jobs.send(WriterJob::Stop);
        if let Some(writer) = self.writer.take() {
            let _ = writer.join();
        }
    }
}

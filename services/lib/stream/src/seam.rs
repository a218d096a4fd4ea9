//! What the roles need of a log, and no more.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use crate::{
    Change, Group, Offset, Outgoing, Partition, Record, State, Stateful, StreamError, Topic,
};

/// A durable, partitioned log. Apart from `append`, every call may block: keep them off Tokio's workers.
pub trait Log: Send + Sync {
    /// Succeeds once every record is durable. After a failure, any of them may have been written.
    fn append(&self, records: Vec<Outgoing>) -> BoxFuture<'_, Result<(), StreamError>>;

    fn partitions(&self, topic: Topic) -> i32;

    /// An offset before which no record is left. If the end lies beyond it, a reader will get there.
    fn start_offset(&self, _: Topic, _: Partition) -> Result<Offset, StreamError> {
        Ok(0)
    }

    /// The offset that the next record will get. On a topic that is written in transactions, the
    /// offsets just before it may hold no record: [`Reader::positions`] steps over those.
    fn end_offset(&self, topic: Topic, partition: Partition) -> Result<Offset, StreamError>;

    fn read(&self, subscription: Subscription) -> Result<Box<dyn Reader>, StreamError>;

    /// Joins a group that keeps state. `waker` is called whenever the session has something new.
    fn join(&self, stateful: Stateful, waker: Waker) -> Result<Box<dyn Session>, StreamError>;
}

/// Wakes the thread that polls a [`Session`]. Any thread may call it.
pub type Waker = Arc<dyn Fn() + Send + Sync>;

/// Says where to start in a partition, for a reader that keeps its own offsets. It is called on the
/// reading thread, within [`Log::read`] or [`Reader::read`], whenever a partition is taken on.
pub type Resume = Box<dyn Fn(Topic, Partition) -> Result<Offset, StreamError> + Send + Sync>;

/// What to read.
#[derive(Default)]
pub struct Subscription {
    /// With `Events` come the producers' own topics.
    pub topics: Vec<Topic>,
    /// Shares the partitions with the group's other members. Without a group, all are read.
    pub group: Option<Group>,
    /// By default, reading starts where the group left off, or else at the start.
    pub resume: Option<Resume>,
}

/// Reads committed records, at least once. After an error, drop it and make another.
pub trait Reader: Send {
    /// Waits up to `wait` for a record, and then adds those that are at hand, up to a bounded size.
    /// An empty batch does not mean that the end was reached.
    fn read(&mut self, wait: Duration) -> Result<Vec<Record>, StreamError>;

    /// Lets the group move past every record that has been returned.
    fn done(&mut self);

    /// For each partition that has been read from, the offset before which nothing is left to return.
    fn positions(&self) -> Result<Vec<(Topic, Partition, Offset)>, StreamError>;
}

/// One membership of a stateful group. No call waits for the broker. An error means that ownership
/// is in doubt: drop the session, with all state that came from it.
pub trait Session {
    /// The next event, if there is one. Records come only if `want_records`.
    fn poll(&mut self, want_records: bool) -> Result<Option<SessionEvent>, StreamError>;

    /// Starts to commit atomically, fenced against later owners. The answer is `Accepted` or
    /// `Refused`, and until it comes there must be no other commit.
    fn commit(&mut self, commit: Commit);

    /// Lets go of the partitions that were `Revoked`. No commit may be open.
    fn release(&mut self) -> Result<(), StreamError>;
}

/// What a [`Session`] has to tell the runtime.
pub enum SessionEvent {
    /// The partitions are ours, and are being restored. There may be none.
    Assigned(Vec<Partition>),
    /// The partition's state, as of the input's `offset`. Its records follow.
    Restored {
        partition: Partition,
        offset: Offset,
        state: State,
    },
    Record(Record),
    /// The partitions are ours until [`Session::release`], and no more of their records will come.
    Revoked(Vec<Partition>),
    /// The open commit is durable.
    Accepted,
    /// Nothing was written, and the commit may be tried again.
    Refused {
        commit: Commit,
        reason: String,
    },
}

/// A batch for every partition that is owned, changed or not: the offsets are the fence.
pub type Commit = Vec<(Partition, Batch)>;

/// What one partition has done since the last commit.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    /// The next offset of the input.
    pub offset: Offset,
    pub changes: Vec<Change>,
    pub outputs: Vec<Outgoing>,
}

/// The most that one call to [`Reader::read`] gathers.
pub(crate) const READ_RECORDS: usize = 4096;
pub(crate) const READ_BYTES: usize = 4 << 20;

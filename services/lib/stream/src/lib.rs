//! The log, and the runtime that keeps state in it.
//!
//! [`Log`] is the seam: the roles cannot tell whether [`kafka`] or [`embedded`] is behind it. A
//! role with state is a pure [`runtime::Machine`], which the one [`runtime`] drives. Every role
//! outlasts an outage through the loop in [`retry`].

pub mod embedded;
mod error;
pub mod kafka;
mod observe;
mod record;
pub mod retry;
pub mod runtime;
mod seam;
mod state;
mod threads;
mod topic;

pub use error::StreamError;
pub use record::{Outgoing, Record, partition_of};
pub use seam::{Batch, Commit, Log, Reader, Resume, Session, SessionEvent, Subscription, Waker};
pub use state::{Change, MIN_SCRATCH_BYTES, State};
pub use topic::{Group, MAX_RECORD_BYTES, Stateful, Topic};

/// A partition's number.
pub type Partition = i32;
/// A record's place in its partition.
pub type Offset = i64;

//! From the log into the tables, exactly once.
//!
//! Each partition's next offset is stored in the transaction that stores its rows, under a lock. A
//! projector therefore passes over what another has written, and notices when the ledger has gone
//! back. It does not matter how many run, or whether the group thinks that they should.

mod batch;
mod projector;
mod rebuild;
mod role;
mod summary;
mod write;

pub use batch::WriteBatch;
pub use rebuild::rebuild;
pub use role::run;
pub use write::Written;

use hookline_stream::{Partition, Topic};

const TOPICS: [Topic; 2] = [Topic::Attempts, Topic::DeadLetters];

/// A partition of one of the [`TOPICS`].
type TopicPartition = (Topic, Partition);

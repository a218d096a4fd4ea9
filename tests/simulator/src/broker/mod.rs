//! A model of Kafka, as far as the runtime can tell: committed records, compacted changelogs, and
//! groups that rebalance cooperatively.
//!
//! Like the real broker, it accepts a commit from any member of the group, whether or not that
//! member still owns the partitions in it.

mod coordinator;
mod member;
mod membership;
mod storage;

pub use coordinator::{Broker, CommitFault};
pub use member::MemberId;
pub use membership::{Membership, SharedBroker};
pub use storage::PARTITIONS;

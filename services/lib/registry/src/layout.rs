//! Records the number of partitions once, and refuses any other from then on.

use hookline_model::ClientId;
use hookline_proto::log::Layout;
use hookline_proto::log::fact::Kind;
use hookline_stream::{StreamError, Topic};

use crate::{Follower, Proposal};

impl Follower {
    /// With another count, a webhook's new deliveries and its state would lie in different
    /// partitions, and it would have two owners.
    pub async fn check_layout(&self) -> Result<(), StreamError> {
        let partitions = self.log.partitions(Topic::Deliveries).unsigned_abs();
        let record = || Proposal {
            kind: Kind::Layout(Layout { partitions }),
            summary: String::new(),
        };
        self.write(&ClientId::default(), "hookline", |registry, _| match registry.partitions() {
            None => Ok((Some(record()), ())),
            Some(recorded) if recorded == partitions => Ok((None, ())),
            Some(recorded) => Err(StreamError::Fatal(format!(
                "kafka.partitions is {partitions}, but this deployment was set up with {recorded}. The count cannot \
                 change, since a webhook would get two owners: to have more, start anew with another kafka.prefix"
            ))),
        })
        .await
    }
}

//! Records the number of partitions once, and refuses any other from then on.

use hookline_model::ClientId;
use hookline_proto::log::Layout;
use hookline_proto::log::fact::Kind;
use hookline_stream::{StreamError, Topic};

use crate::{Follower, Proposal, Registry};

impl Follower {
    /// With another count, a webhook's new deliveries and its state would lie in different
    /// partitions, and it would have two owners.
    pub async fn check_layout(&self) -> Result<(), StreamError> {
        let partitions = self.log.partitions(Topic::Deliveries).unsigned_abs();
        let decide = |registry: &Registry, _| match registry.partitions() {
            None => {
                let proposal = Proposal {
                    kind: Kind::Layout(Layout { partitions }),
                    summary: String::new(),
                };
                Ok((Some(proposal), ()))
            }
            Some(recorded) if recorded == partitions => Ok((None, ())),
            Some(recorded) => Err(StreamError::Fatal(format!(
                "kafka.partitions is {partitions}, but this deployment was set up with {recorded}. The count cannot \
                 change, since a webhook would get two owners: to have more, start anew with another kafka.prefix"
            ))),
        };
        // The layout belongs to no client, so it is written under the empty id.
        self.write(&ClientId::default(), "hookline", decide).await
    }
}

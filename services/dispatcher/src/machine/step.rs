//! All that work on one queue may touch, apart from the queue itself.

use std::sync::Arc;

use hookline_model::Timestamp;
use hookline_stream::runtime::{Step, Takeover};
use hookline_stream::{Outgoing, State};

use super::journal::Journal;
use super::recently_finished::RecentlyFinished;
use super::request::Action;
use super::resources::SharedResources;

/// What the queues of one partition share.
pub struct PartitionResources {
    pub shared: Arc<SharedResources>,
    pub takeover: Takeover,
    pub recently_finished: RecentlyFinished,
    pub journal: Journal,
}

/// The runtime's [`Step`] and the [`PartitionResources`] in one, since they always travel together.
pub struct QueueStep<'a> {
    pub now: Timestamp,
    pub state: &'a mut State,
    pub outputs: &'a mut Vec<Outgoing>,
    pub actions: &'a mut Vec<Action>,
    pub shared: &'a SharedResources,
    pub takeover: Takeover,
    pub recently_finished: &'a mut RecentlyFinished,
    pub journal: &'a mut Journal,
}

impl<'a> QueueStep<'a> {
    pub fn new(step: &'a mut Step<'_, Action>, partition: &'a mut PartitionResources) -> Self {
        Self {
            now: step.now,
            state: step.state,
            outputs: step.outputs,
            actions: step.actions,
            shared: &partition.shared,
            takeover: partition.takeover,
            recently_finished: &mut partition.recently_finished,
            journal: &mut partition.journal,
        }
    }
}

//! What a stateful role implements.

use hookline_model::Timestamp;

use crate::{Outgoing, Record, State, Stateful, StreamError};

/// The decisions for one partition. A machine has no clock, socket or task: it is handed the time
/// and an input, and hands back effects and its next deadline.
pub trait Machine: Sized {
    const STATEFUL: Stateful;

    /// What all partitions of a process share.
    type Context;
    /// Something to be done in the world at once, outside any transaction.
    type Action;
    /// What came of an action.
    type Signal;

    /// Takes a partition on, with its restored state.
    fn open(
        context: &Self::Context,
        takeover: Takeover,
        step: &mut Step<'_, Self::Action>,
    ) -> Result<Self, StreamError>;

    /// Takes in a record of the input.
    fn read(
        &mut self,
        record: &Record,
        step: &mut Step<'_, Self::Action>,
    ) -> Result<(), StreamError>;

    fn signal(
        &mut self,
        signal: Self::Signal,
        step: &mut Step<'_, Self::Action>,
    ) -> Result<(), StreamError>;

    /// Does a bounded share of what is due. Only this may act, and it is called only under the lease.
    fn advance(&mut self, step: &mut Step<'_, Self::Action>) -> Result<(), StreamError>;

    /// When `advance` next has something to do, unless an input comes first.
    fn next_deadline(&self) -> Option<Timestamp>;

    /// The size of what `checkpoint` would write. Zero only if that is nothing.
    fn gathered_bytes(&self) -> usize {
        0
    }

    /// Writes out what has been gathered in memory, just before a commit.
    fn checkpoint(&mut self, _step: &mut Step<'_, Self::Action>) -> Result<(), StreamError> {
        Ok(())
    }

    /// Tells the next owner of the actions that are still open. Only `checkpoint` is called after it.
    fn hand_over(&mut self, _step: &mut Step<'_, Self::Action>) -> Result<(), StreamError> {
        Ok(())
    }

    /// The record, if any, by which a signal that outlived its machine reaches the next owner.
    fn forward(_signal: Self::Signal) -> Option<Outgoing> {
        None
    }
}

/// How a machine came by its partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takeover {
    /// Nobody has ever acted for it.
    First,
    /// An earlier owner may have acted up to this time.
    After(Timestamp),
}

/// The time, the state, and where effects go.
pub struct Step<'a, Action> {
    pub now: Timestamp,
    pub state: &'a mut State,
    /// Written with the next commit.
    pub outputs: &'a mut Vec<Outgoing>,
    pub actions: &'a mut Vec<Action>,
}

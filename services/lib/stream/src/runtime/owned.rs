//! One partition while we own it: its machine, its lease, and what it has yet to commit.

use std::mem;
use std::ops::Range;

use hookline_model::Timestamp;
use hookline_proto::Stored;
use hookline_proto::log::Ownership;

use super::inbox::Inbox;
use super::{LEASE, Machine, Step, Takeover};
use crate::{Batch, Offset, Outgoing, Partition, Record, State, StreamError};

const OWNERSHIP_KEY: &[u8] = &[0];

/// Names a machine by its partition and the time at which it took that on. So a signal reaches only the
/// machine whose action it answers, and never a later one for the same partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MachineAddress {
    pub(super) partition: Partition,
    pub(super) opened_at: Timestamp,
}

/// An action, where its signal is to go, and the end of the lease under which it may start.
pub struct Effect<Action> {
    pub action: Action,
    pub address: MachineAddress,
    pub start_by: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Working,
    /// The state says "released", and that is yet to be committed.
    HandedOver,
    /// The open commit carries the release.
    Committing,
    /// The release has been accepted, so the partition may be let go.
    Released,
}

pub(super) struct OwnedPartition<M: Machine> {
    pub address: MachineAddress,
    pub machine: M,
    state: State,
    phase: Phase,
    inbox: Inbox,
    /// What the next commit will carry, apart from the changes that are still in `state`.
    unsent: Batch,
    unsent_bytes: usize,
    /// The input's offset in the last commit that was started.
    committed_offset: Offset,
    in_open_commit: bool,
    /// When the machine may act. It starts once the last owner's lease has run out, and each accepted commit
    /// moves its end. Until the first, it ends at the epoch and so is empty.
    lease: Range<Timestamp>,
}

impl<M: Machine> OwnedPartition<M> {
    pub fn open(
        context: &M::Context,
        address: MachineAddress,
        offset: Offset,
        mut state: State,
    ) -> Result<Self, StreamError> {
        let now = address.opened_at;
        // An owner acts only after committing that it has not released, so the record is a sure guide.
        let (takeover, act_from) = match state.load(OWNERSHIP_KEY)? {
            None => (Takeover::First, now),
            Some(Ownership { released: true }) => (Takeover::After(now), now),
            Some(Ownership { released: false }) => (Takeover::After(now + LEASE), now + LEASE),
        };
        state.put(
            OWNERSHIP_KEY.into(),
            Ownership { released: false }.to_stored(),
        );
        let mut outputs = Vec::new();
        let mut step = Step {
            now,
            state: &mut state,
            outputs: &mut outputs,
            actions: &mut Vec::new(),
        };
        Ok(Self {
            machine: M::open(context, takeover, &mut step)?,
            address,
            state,
            phase: Phase::Working,
            inbox: Inbox::default(),
            unsent: Batch {
                offset,
                changes: Vec::new(),
                outputs,
            },
            unsent_bytes: 0,
            committed_offset: offset,
            in_open_commit: false,
            lease: act_from..Timestamp::EPOCH,
        })
    }

    /// Runs one call of the machine, and returns its actions.
    fn step(
        &mut self,
        now: Timestamp,
        call: impl FnOnce(&mut M, &mut Step<'_, M::Action>) -> Result<(), StreamError>,
    ) -> Result<Vec<M::Action>, StreamError> {
        let outputs = &mut self.unsent.outputs;
        let before = outputs.len();
        let mut actions = Vec::new();
        let mut step = Step {
            now,
            state: &mut self.state,
            outputs,
            actions: &mut actions,
        };
        call(&mut self.machine, &mut step)?;
        self.unsent_bytes += outputs[before..].iter().map(Outgoing::size).sum::<usize>();
        Ok(actions)
    }

    pub fn is_working(&self) -> bool {
        self.phase == Phase::Working
    }

    pub fn is_released(&self) -> bool {
        self.phase == Phase::Released
    }

    pub fn has_committed(&self) -> bool {
        self.lease.end > Timestamp::EPOCH
    }

    /// After a handover, a record is left for the next owner.
    pub fn receive(&mut self, record: Record) {
        if self.is_working() {
            self.inbox.push(record);
        }
    }

    pub fn inbox_bytes(&self) -> usize {
        self.inbox.bytes()
    }

    pub fn has_input(&self) -> bool {
        self.inbox.bytes() > 0
    }

    /// Gives the machine its next record, if there is one, and returns its size.
    pub fn read(&mut self, now: Timestamp) -> Result<Option<usize>, StreamError> {
        let Some(record) = self.inbox.pop() else {
            return Ok(None);
        };
        if record.offset >= self.unsent.offset {
            self.step(now, |machine, step| machine.read(&record, step))?;
            self.unsent.offset = record.offset + 1;
        }
        Ok(Some(record.size()))
    }

    pub fn signal(&mut self, now: Timestamp, signal: M::Signal) -> Result<(), StreamError> {
        self.step(now, |machine, step| machine.signal(signal, step))?;
        Ok(())
    }

    pub fn advance(
        &mut self,
        now: Timestamp,
        effects: &mut Vec<Effect<M::Action>>,
    ) -> Result<(), StreamError> {
        if self.is_working() && self.lease.contains(&now) {
            let actions = self.step(now, M::advance)?;
            effects.extend(actions.into_iter().map(|action| Effect {
                action,
                address: self.address,
                start_by: self.lease.end,
            }));
        }
        Ok(())
    }

    /// `None` while there is no lease, since the answer to the next commit then wakes the runtime.
    pub fn next_deadline(&self, now: Timestamp) -> Option<Timestamp> {
        if !self.is_working() || now >= self.lease.end {
            return None;
        }
        Some(self.machine.next_deadline()?.max(self.lease.start))
    }

    pub fn hand_over(&mut self, now: Timestamp) -> Result<(), StreamError> {
        if self.is_working() {
            self.step(now, M::hand_over)?;
            self.inbox = Inbox::default();
            // Until the lease of the owner before us has run out, we cannot promise that nobody acts.
            let ownership = Ownership {
                released: now >= self.lease.start,
            };
            self.state.put(OWNERSHIP_KEY.into(), ownership.to_stored());
            self.phase = Phase::HandedOver;
        }
        Ok(())
    }

    pub fn uncommitted_bytes(&self) -> usize {
        self.unsent_bytes + self.state.changed_bytes() + self.machine.gathered_bytes()
    }

    pub fn has_changes(&self) -> bool {
        self.uncommitted_bytes() > 0 || self.unsent.offset != self.committed_offset
    }

    /// Takes what is to be committed.
    pub fn take_batch(&mut self, now: Timestamp) -> Result<Batch, StreamError> {
        self.step(now, M::checkpoint)?;
        let offset = self.unsent.offset;
        let mut batch = mem::take(&mut self.unsent);
        self.unsent.offset = offset;
        batch.changes.append(&mut self.state.take_changes()?);
        self.unsent_bytes = 0;
        self.committed_offset = offset;
        self.in_open_commit = true;
        if self.phase == Phase::HandedOver {
            self.phase = Phase::Committing;
        }
        Ok(batch)
    }

    /// The commit that started at `started` was accepted.
    pub fn accepted(&mut self, started: Timestamp) {
        // A partition that was taken on after the commit started gets no lease from it.
        if self.in_open_commit {
            self.in_open_commit = false;
            self.lease.end = started + LEASE;
            if self.phase == Phase::Committing {
                self.phase = Phase::Released;
            }
        }
    }

    /// Puts a refused batch back, ahead of what has happened since.
    pub fn refused(&mut self, mut batch: Batch) {
        self.in_open_commit = false;
        if self.phase == Phase::Committing {
            self.phase = Phase::HandedOver;
        }
        for (key, value) in &batch.changes {
            self.unsent_bytes += key.len() + value.as_ref().map_or(0, |value| value.len());
        }
        self.unsent_bytes += batch.outputs.iter().map(Outgoing::size).sum::<usize>();
        batch.outputs.append(&mut self.unsent.outputs);
        self.unsent = Batch {
            offset: self.unsent.offset,
            ..batch
        };
    }
}

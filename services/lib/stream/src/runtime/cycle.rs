//! One turn of the runtime: take in events, advance the machines, and commit when it is time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use hookline_model::Timestamp;

use super::owned::Owned;
use super::{Effect, LEASE, Machine, MachineAddress};
use crate::{Outgoing, Partition, Session, SessionEvent, StreamError};

const COMMIT_EVERY: Duration = Duration::from_millis(100);
/// With nothing to write, a commit only renews the lease.
const IDLE_COMMIT_EVERY: Duration = Duration::from_millis(800);
const RETRY_REFUSED_AFTER: Duration = Duration::from_millis(50);
/// A rebalance explains refusals for a moment. After this long, they are a doubt.
const GIVE_UP_AFTER: Duration = Duration::from_secs(10);
/// Past this, input and timers wait for the commit, which keeps a transaction within its timeout.
const MAX_UNCOMMITTED_BYTES: usize = 4 << 20;
/// The input that one turn takes in, so that timers and signals are not kept waiting.
const CYCLE_RECORDS: usize = 256;
/// Kafka hands input over a partition at a time. With this much at hand, the partitions can take turns.
const READ_AHEAD_BYTES: usize = 4 << 20;
/// How soon to look again at input that was held back.
const HELD_FOR: Duration = Duration::from_millis(2);
const CYCLE_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RuntimeStatus {
    Joining,
    Restoring,
    Running,
    /// Commits have been refused for longer than a rebalance explains, the last for this reason.
    Refused(String),
    /// Everything has been handed over, after [`Runtime::stop`].
    Stopped,
}

/// The machines of one session. After any error it must be dropped.
pub struct Runtime<M: Machine> {
    session: Box<dyn Session>,
    owned: BTreeMap<Partition, Owned<M>>,
    /// `None` until the first assignment.
    restoring: Option<BTreeSet<Partition>>,
    /// The partitions that the group is waiting for us to release.
    revoked: Option<Vec<Partition>>,
    stopping: bool,
    committing: bool,
    commit_started: Timestamp,
    /// Since when commits have been refused, and why the last was.
    refused: Option<(Timestamp, String)>,
    /// Where the next round of advancing starts, so that partitions take turns at what they share.
    first_to_advance: usize,
    /// The next round of reading starts after this one.
    last_read: Partition,
    read_limit: usize,
}

impl<M: Machine> Runtime<M> {
    pub fn new(session: Box<dyn Session>) -> Self {
        Self {
            session,
            owned: BTreeMap::new(),
            restoring: None,
            revoked: None,
            stopping: false,
            committing: false,
            commit_started: Timestamp::EPOCH,
            refused: None,
            first_to_advance: 0,
            last_read: 0,
            read_limit: CYCLE_RECORDS,
        }
    }

    /// Does what is due, and returns when to turn again unless woken sooner.
    pub fn run_cycle(
        &mut self,
        now: Timestamp,
        context: &M::Context,
        effects: &mut Vec<Effect<M::Action>>,
    ) -> Result<Timestamp, StreamError> {
        let more_events = self.take_events(now, context)?;
        let has_room = self.has_room();
        if has_room {
            self.read_in_turns(now)?;
            self.first_to_advance = (self.first_to_advance + 1) % self.owned.len().max(1);
            let first = self.first_to_advance;
            self.owned
                .values_mut()
                .skip(first)
                .try_for_each(|owned| owned.advance(now, effects))?;
            self.owned
                .values_mut()
                .take(first)
                .try_for_each(|owned| owned.advance(now, effects))?;
        }
        let released = self.release_revoked()?;
        let committed = self.next_commit().is_some_and(|due| due <= now);
        if committed {
            self.commit(now)?;
        }
        if more_events || released || committed {
            return Ok(now);
        }
        let timers = self
            .owned
            .values()
            .filter(|_| has_room)
            .filter_map(|owned| owned.next_deadline(now));
        let has_input = has_room && self.owned.values().any(Owned::has_input);
        let input = has_input.then(|| {
            if self.read_limit == 0 {
                now + HELD_FOR
            } else {
                now
            }
        });
        Ok(timers
            .chain(input)
            .chain(self.next_commit())
            .min()
            .unwrap_or(now + IDLE_COMMIT_EVERY))
    }

    /// Sets the most records that a turn gives to the machines. It must not stay at zero for long.
    pub fn set_read_limit(&mut self, records: usize) {
        self.read_limit = records.min(CYCLE_RECORDS);
    }

    /// Hands a signal to its machine. If that is gone, returns what to append to the log instead.
    pub fn signal(
        &mut self,
        now: Timestamp,
        address: MachineAddress,
        signal: M::Signal,
    ) -> Result<Option<Outgoing>, StreamError> {
        match self
            .owned
            .get_mut(&address.partition)
            .filter(|owned| owned.address == address && owned.is_working())
        {
            Some(owned) => owned.signal(now, signal).map(|()| None),
            None => Ok(M::forward(signal)),
        }
    }

    /// Hands every partition over. Keep turning until the status is [`RuntimeStatus::Stopped`].
    pub fn stop(&mut self, now: Timestamp) -> Result<(), StreamError> {
        self.stopping = true;
        self.owned
            .values_mut()
            .try_for_each(|owned| owned.hand_over(now))
    }

    pub fn status(&self) -> RuntimeStatus {
        match (&self.refused, &self.restoring) {
            _ if self.stopping
                && !self.committing
                && self.owned.values().all(Owned::is_released) =>
            {
                RuntimeStatus::Stopped
            }
            (Some((since, reason)), _) if self.commit_started.since(*since) >= LEASE => {
                RuntimeStatus::Refused(reason.clone())
            }
            (_, None) => RuntimeStatus::Joining,
            (_, Some(restoring)) if restoring.is_empty() => RuntimeStatus::Running,
            (_, Some(_)) => RuntimeStatus::Restoring,
        }
    }

    pub(super) fn machines(&mut self) -> impl Iterator<Item = &mut M> {
        self.owned.values_mut().map(|owned| &mut owned.machine)
    }

    fn has_room(&self) -> bool {
        self.owned
            .values()
            .map(Owned::uncommitted_bytes)
            .sum::<usize>()
            < MAX_UNCOMMITTED_BYTES
    }

    /// Returns whether events may be left.
    fn take_events(&mut self, now: Timestamp, context: &M::Context) -> Result<bool, StreamError> {
        let mut at_hand: usize = self.owned.values().map(Owned::inbox_bytes).sum();
        let mut just_refused = false;
        for _ in 0..CYCLE_RECORDS {
            // A rebalance arrives among the records, and may be the very reason for a refusal.
            let Some(event) = self
                .session
                .poll(at_hand < READ_AHEAD_BYTES || just_refused)?
            else {
                return Ok(false);
            };
            just_refused = matches!(event, SessionEvent::Refused { .. });
            if let SessionEvent::Record(record) = &event {
                at_hand += record.size();
            }
            self.take_event(now, context, event)?;
        }
        Ok(true)
    }

    /// Gives the machines their input, a record of each partition at a time.
    fn read_in_turns(&mut self, now: Timestamp) -> Result<(), StreamError> {
        let mut waiting: Vec<_> = self
            .owned
            .iter_mut()
            .filter(|(_, owned)| owned.has_input())
            .collect();
        let first = waiting.partition_point(|(partition, _)| **partition <= self.last_read);
        waiting.rotate_left(first);
        let (mut waiting, mut records, mut bytes) = (VecDeque::from(waiting), 0, 0);
        while records < self.read_limit
            && bytes < CYCLE_BYTES
            && let Some((partition, owned)) = waiting.pop_front()
        {
            if let Some(size) = owned.read(now)? {
                (records, bytes, self.last_read) = (records + 1, bytes + size, *partition);
                waiting.push_back((partition, owned));
            }
        }
        Ok(())
    }

    fn take_event(
        &mut self,
        now: Timestamp,
        context: &M::Context,
        event: SessionEvent,
    ) -> Result<(), StreamError> {
        match event {
            SessionEvent::Assigned(partitions) => {
                self.restoring.get_or_insert_default().extend(partitions)
            }
            SessionEvent::Restored {
                partition,
                offset,
                state,
            } => {
                if self.restoring.get_or_insert_default().remove(&partition) && !self.stopping {
                    let address = MachineAddress {
                        partition,
                        opened_at: now,
                    };
                    self.owned
                        .insert(partition, Owned::open(context, address, offset, state)?);
                }
            }
            SessionEvent::Record(record) => {
                if let Some(owned) = self.owned.get_mut(&record.partition) {
                    owned.receive(record);
                }
            }
            SessionEvent::Revoked(partitions) => {
                for partition in &partitions {
                    self.restoring.get_or_insert_default().remove(partition);
                    self.owned
                        .get_mut(partition)
                        .map(|owned| owned.hand_over(now))
                        .transpose()?;
                }
                self.revoked.get_or_insert_default().extend(partitions);
            }
            SessionEvent::Accepted => {
                (self.committing, self.refused) = (false, None);
                self.owned
                    .values_mut()
                    .for_each(|owned| owned.accepted(self.commit_started));
            }
            SessionEvent::Refused { commit, reason } => {
                let since = self.refused.take().map_or(now, |(since, _)| since);
                if now.since(since) >= GIVE_UP_AFTER {
                    return Err(StreamError::unavailable("commit", reason));
                }
                (self.committing, self.refused) = (false, Some((since, reason)));
                for (partition, batch) in commit {
                    self.owned
                        .entry(partition)
                        .and_modify(|owned| owned.refused(batch));
                }
            }
        }
        Ok(())
    }

    /// The broker checks membership and not ownership, so a partition leaves `owned` at the moment
    /// that it is let go, with no commit open.
    fn release_revoked(&mut self) -> Result<bool, StreamError> {
        let is_released = |partition| self.owned.get(partition).is_none_or(Owned::is_released);
        let ready = !self.committing && self.revoked.iter().flatten().all(is_released);
        let Some(partitions) = self.revoked.take_if(|_| ready) else {
            return Ok(false);
        };
        self.owned
            .retain(|partition, _| !partitions.contains(partition));
        self.session.release().map(|()| true)
    }

    fn next_commit(&self) -> Option<Timestamp> {
        let unreleased = self
            .owned
            .values()
            .filter(|owned| !self.committing && !owned.is_released());
        let pauses = unreleased.map(|owned| match owned {
            _ if self.refused.is_some() => RETRY_REFUSED_AFTER,
            owned if !owned.is_working() || !owned.has_committed() => Duration::ZERO,
            owned if owned.has_news() => COMMIT_EVERY,
            _ => IDLE_COMMIT_EVERY,
        });
        let pause = pauses.min()?;
        Some(if self.refused.is_some() || self.has_room() {
            self.commit_started + pause
        } else {
            self.commit_started
        })
    }

    fn commit(&mut self, now: Timestamp) -> Result<(), StreamError> {
        let batches = self
            .owned
            .iter_mut()
            .map(|(partition, owned)| Ok((*partition, owned.cut(now)?)));
        let commit = batches.collect::<Result<_, StreamError>>()?;
        (self.committing, self.commit_started) = (true, now);
        self.session.commit(commit);
        Ok(())
    }
}

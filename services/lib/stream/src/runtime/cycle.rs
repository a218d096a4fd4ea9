//! One cycle of the runtime: take in events, advance the machines, and commit when it is time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use hookline_model::Timestamp;

use super::owned::OwnedPartition;
use super::{Effect, LEASE, Machine, MachineAddress};
use crate::{Outgoing, Partition, Session, SessionEvent, StreamError};

const COMMIT_EVERY: Duration = Duration::from_millis(100);
/// With nothing to write, a commit only renews the lease.
const IDLE_COMMIT_EVERY: Duration = Duration::from_millis(800);
const RETRY_REFUSED_AFTER: Duration = Duration::from_millis(50);
/// A rebalance gets commits refused for a moment. If that lasts this long, ownership is in doubt and the
/// session ends.
const GIVE_UP_AFTER: Duration = Duration::from_secs(10);
/// Past this, input and timers wait for the commit, which keeps a transaction within its timeout.
const MAX_UNCOMMITTED_BYTES: usize = 4 << 20;
/// The input that one cycle takes in, so that timers and signals are not kept waiting.
const CYCLE_RECORDS: usize = 256;
const CYCLE_BYTES: usize = 1 << 20;
/// Kafka hands input over a partition at a time. With this much at hand, the partitions can take turns.
const READ_AHEAD_BYTES: usize = 4 << 20;
/// How soon to look again at input that was held back.
const HELD_FOR: Duration = Duration::from_millis(2);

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

/// Commits that have been refused one after another.
struct RefusedCommits {
    since: Timestamp,
    last_reason: String,
}

/// The machines of one session. After any error it must be dropped.
pub struct Runtime<M: Machine> {
    session: Box<dyn Session>,
    owned: BTreeMap<Partition, OwnedPartition<M>>,
    /// `None` until the first assignment.
    restoring: Option<BTreeSet<Partition>>,
    /// The partitions that the group is waiting for us to release.
    revoked: Option<Vec<Partition>>,
    stopping: bool,
    committing: bool,
    commit_started: Timestamp,
    refused: Option<RefusedCommits>,
    /// Where the next round of advancing starts, so that partitions take turns at what they share.
    first_to_advance: usize,
    /// The next round of reading starts after this one.
    last_read: Partition,
    /// The most records that a cycle gives to the machines.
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

    /// Does what is due, and returns when to run the next cycle unless woken sooner.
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
            self.advance_in_turns(now, effects)?;
        }
        let released = self.release_revoked()?;
        let committed = self.next_commit().is_some_and(|due| due <= now);
        if committed {
            self.commit(now)?;
        }
        if more_events || released || committed {
            return Ok(now);
        }
        // Without room, input and timers wait for a commit, so only that counts.
        let work = if has_room { self.next_work(now) } else { None };
        Ok(match (work, self.next_commit()) {
            (Some(work), Some(commit)) => work.min(commit),
            (Some(due), None) | (None, Some(due)) => due,
            (None, None) => now + IDLE_COMMIT_EVERY,
        })
    }

    /// When a machine next has a timer due, or input to read.
    fn next_work(&self, now: Timestamp) -> Option<Timestamp> {
        let timer = self
            .owned
            .values()
            .filter_map(|owned| owned.next_deadline(now))
            .min();
        if !self.owned.values().any(OwnedPartition::has_input) {
            return timer;
        }
        let input = if self.read_limit == 0 {
            now + HELD_FOR
        } else {
            now
        };
        Some(timer.map_or(input, |timer| timer.min(input)))
    }

    /// Sets the most records that a cycle gives to the machines. It must not stay at zero for long.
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
        if let Some(owned) = self.owned.get_mut(&address.partition)
            && owned.address == address
            && owned.is_working()
        {
            owned.signal(now, signal)?;
            return Ok(None);
        }
        Ok(M::forward(signal))
    }

    /// Hands every partition over. Keep running cycles until the status is [`RuntimeStatus::Stopped`].
    pub fn stop(&mut self, now: Timestamp) -> Result<(), StreamError> {
        self.stopping = true;
        for owned in self.owned.values_mut() {
            owned.hand_over(now)?;
        }
        Ok(())
    }

    pub fn status(&self) -> RuntimeStatus {
        if self.stopping && !self.committing && self.owned.values().all(OwnedPartition::is_released)
        {
            return RuntimeStatus::Stopped;
        }
        if let Some(refused) = &self.refused
            && self.commit_started.since(refused.since) >= LEASE
        {
            return RuntimeStatus::Refused(refused.last_reason.clone());
        }
        match &self.restoring {
            None => RuntimeStatus::Joining,
            Some(restoring) if restoring.is_empty() => RuntimeStatus::Running,
            Some(_) => RuntimeStatus::Restoring,
        }
    }

    pub(super) fn machines(&mut self) -> impl Iterator<Item = &mut M> {
        self.owned.values_mut().map(|owned| &mut owned.machine)
    }

    /// Whether the next commit can take more.
    fn has_room(&self) -> bool {
        self.owned
            .values()
            .map(OwnedPartition::uncommitted_bytes)
            .sum::<usize>()
            < MAX_UNCOMMITTED_BYTES
    }

    /// Returns whether events may be left.
    fn take_events(&mut self, now: Timestamp, context: &M::Context) -> Result<bool, StreamError> {
        let mut at_hand: usize = self.owned.values().map(OwnedPartition::inbox_bytes).sum();
        let mut just_refused = false;
        for _ in 0..CYCLE_RECORDS {
            // A rebalance arrives among the records, and may be the very reason for a refusal.
            let want_records = at_hand < READ_AHEAD_BYTES || just_refused;
            let Some(event) = self.session.poll(want_records)? else {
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
        let mut waiting = VecDeque::from(waiting);
        let mut records = 0;
        let mut bytes = 0;
        while records < self.read_limit
            && bytes < CYCLE_BYTES
            && let Some((partition, owned)) = waiting.pop_front()
        {
            if let Some(size) = owned.read(now)? {
                records += 1;
                bytes += size;
                self.last_read = *partition;
                waiting.push_back((partition, owned));
            }
        }
        Ok(())
    }

    /// Advances every machine, starting one partition further on than the last time.
    fn advance_in_turns(
        &mut self,
        now: Timestamp,
        effects: &mut Vec<Effect<M::Action>>,
    ) -> Result<(), StreamError> {
        self.first_to_advance = (self.first_to_advance + 1) % self.owned.len().max(1);
        for owned in self.owned.values_mut().skip(self.first_to_advance) {
            owned.advance(now, effects)?;
        }
        for owned in self.owned.values_mut().take(self.first_to_advance) {
            owned.advance(now, effects)?;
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
                let was_awaited = self.restoring.get_or_insert_default().remove(&partition);
                if was_awaited && !self.stopping {
                    let address = MachineAddress {
                        partition,
                        opened_at: now,
                    };
                    self.owned.insert(
                        partition,
                        OwnedPartition::open(context, address, offset, state)?,
                    );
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
                    if let Some(owned) = self.owned.get_mut(partition) {
                        owned.hand_over(now)?;
                    }
                }
                self.revoked.get_or_insert_default().extend(partitions);
            }
            SessionEvent::Accepted => {
                self.committing = false;
                self.refused = None;
                for owned in self.owned.values_mut() {
                    owned.accepted(self.commit_started);
                }
            }
            SessionEvent::Refused { commit, reason } => {
                let since = self.refused.take().map_or(now, |refused| refused.since);
                if now.since(since) >= GIVE_UP_AFTER {
                    return Err(StreamError::unavailable("commit", reason));
                }
                self.committing = false;
                self.refused = Some(RefusedCommits {
                    since,
                    last_reason: reason,
                });
                for (partition, batch) in commit {
                    if let Some(owned) = self.owned.get_mut(&partition) {
                        owned.refused(batch);
                    }
                }
            }
        }
        Ok(())
    }

    /// Lets go of the revoked partitions once their release is committed, and returns whether it did.
    ///
    /// The broker checks membership and not ownership, so a partition leaves `owned` at the moment
    /// that it is let go, with no commit open.
    fn release_revoked(&mut self) -> Result<bool, StreamError> {
        let Some(revoked) = &self.revoked else {
            return Ok(false);
        };
        let is_released = |partition| {
            self.owned
                .get(partition)
                .is_none_or(OwnedPartition::is_released)
        };
        if self.committing || !revoked.iter().all(is_released) {
            return Ok(false);
        }
        self.owned
            .retain(|partition, _| !revoked.contains(partition));
        self.revoked = None;
        self.session.release()?;
        Ok(true)
    }

    /// When the next commit is due. `None` while one is open, or if no partition is left to commit for.
    fn next_commit(&self) -> Option<Timestamp> {
        if self.committing {
            return None;
        }
        let unreleased = self.owned.values().filter(|owned| !owned.is_released());
        let shortest_pause = unreleased.map(Self::pause_between_commits).min()?;
        if self.refused.is_some() {
            Some(self.commit_started + RETRY_REFUSED_AFTER)
        } else if self.has_room() {
            Some(self.commit_started + shortest_pause)
        } else {
            Some(self.commit_started)
        }
    }

    fn pause_between_commits(owned: &OwnedPartition<M>) -> Duration {
        if !owned.is_working() || !owned.has_committed() {
            // The group is waiting for the release, or the machine for its first lease.
            Duration::ZERO
        } else if owned.has_changes() {
            COMMIT_EVERY
        } else {
            IDLE_COMMIT_EVERY
        }
    }

    fn commit(&mut self, now: Timestamp) -> Result<(), StreamError> {
        let mut commit = Vec::with_capacity(self.owned.len());
        for (partition, owned) in &mut self.owned {
            commit.push((*partition, owned.take_batch(now)?));
        }
        self.committing = true;
        self.commit_started = now;
        self.session.commit(commit);
        Ok(())
    }
}

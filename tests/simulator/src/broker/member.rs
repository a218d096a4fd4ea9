//! What the broker knows of one member of a group. Each session of a process is a new member.
//!
//! A partition that is given to a member is first restored, then read, and at last revoked. It is
//! in at most one of those stages at a time.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hookline_model::Timestamp;
use hookline_stream::{Commit, Offset, Partition, Record, SessionEvent, Stateful, StreamError};

use super::storage::BrokerStorage;

/// A member that sends no heartbeat for this long is expelled from its group.
const SESSION_TIMEOUT: Duration = Duration::from_secs(10);

/// Members are numbered from 0 in the order in which they join, across both groups.
pub type MemberId = usize;

/// A commit that is on its way to the broker.
pub struct TravellingCommit {
    pub started_at: Timestamp,
    pub arrives_at: Timestamp,
    pub commit: Commit,
}

pub struct Member {
    pub stateful: Stateful,
    pub is_in_group: bool,
    /// Since when it has sent no heartbeat.
    pub silent_since: Option<Timestamp>,
    pub open_commit: Option<TravellingCommit>,
    /// When the last commit that took effect was started.
    pub committed_up_to: Timestamp,
    /// When it was last given each partition.
    pub assigned_at: BTreeMap<Partition, Timestamp>,
    /// What its next polls return, ahead of any record.
    pub inbox: VecDeque<Result<SessionEvent, StreamError>>,
    /// The partitions that are being restored, each with the time at which that will be done.
    restoring: BTreeMap<Partition, Timestamp>,
    /// The partitions that are being read, each with its next offset.
    reading: BTreeMap<Partition, Offset>,
    /// The partition that it has been asked to give up, and has not yet released.
    revoking: Option<Partition>,
}

impl Member {
    pub fn new(stateful: Stateful) -> Self {
        Self {
            stateful,
            is_in_group: true,
            silent_since: None,
            open_commit: None,
            committed_up_to: Timestamp::default(),
            assigned_at: BTreeMap::new(),
            inbox: VecDeque::new(),
            restoring: BTreeMap::new(),
            reading: BTreeMap::new(),
            revoking: None,
        }
    }

    pub fn assign(&mut self, partition: Partition, now: Timestamp, restore_takes: Duration) {
        self.assigned_at.insert(partition, now);
        self.restoring.insert(partition, now + restore_takes);
        self.inbox
            .push_back(Ok(SessionEvent::Assigned(vec![partition])));
    }

    /// Hands over the state of each partition whose restore is done, and starts to read it.
    pub fn finish_restores(
        &mut self,
        storage: &BrokerStorage,
        now: Timestamp,
    ) -> Result<(), StreamError> {
        for (partition, done_at) in self.restoring.clone() {
            if done_at > now {
                continue;
            }
            let state = storage.committed_state(self.stateful.group, partition)?;
            let offset = storage.committed_offset(self.stateful.group, partition);
            self.restoring.remove(&partition);
            self.reading.insert(partition, offset);
            self.inbox.push_back(Ok(SessionEvent::Restored {
                partition,
                offset,
                state,
            }));
        }
        Ok(())
    }

    /// The oldest record that it has not read. Nothing is read while a partition is being revoked.
    pub fn next_record<'a>(&self, storage: &'a BrokerStorage) -> Option<&'a Record> {
        if self.revoking.is_some() {
            return None;
        }
        self.reading
            .iter()
            .filter_map(|(partition, offset)| {
                let records = storage.records(self.stateful.input, *partition);
                records.get(*offset as usize)
            })
            .min_by_key(|record| record.timestamp)
    }

    pub fn read_record(&mut self, storage: &BrokerStorage) -> Option<Record> {
        let record = self.next_record(storage)?;
        self.reading.insert(record.partition, record.offset + 1);
        Some(record.clone())
    }

    /// A member gives up one partition at a time, so this does nothing until it has released the
    /// last one. The next rebalance asks again.
    pub fn revoke(&mut self, partition: Partition) {
        if self.revoking.is_some() {
            return;
        }
        self.revoking = Some(partition);
        self.restoring.remove(&partition);
        self.reading.remove(&partition);
        self.inbox
            .push_back(Ok(SessionEvent::Revoked(vec![partition])));
    }

    /// Returns the partition that it was asked to give up.
    pub fn release(&mut self) -> Option<Partition> {
        assert!(
            self.open_commit.is_none(),
            "partitions were let go during a commit"
        );
        self.revoking.take()
    }

    pub fn leave(&mut self) {
        self.is_in_group = false;
        self.restoring.clear();
    }

    /// When it will be expelled, unless it sends a heartbeat before then.
    pub fn expelled_at(&self) -> Option<Timestamp> {
        if !self.is_in_group {
            return None;
        }
        self.silent_since.map(|since| since + SESSION_TIMEOUT)
    }

    /// When the broker next has something to do for this member.
    pub fn next_deadline(&self) -> Option<Timestamp> {
        let restore_ends_at = self.restoring.values().min().copied();
        let commit_arrives_at = self.open_commit.as_ref().map(|open| open.arrives_at);
        let deadlines = [restore_ends_at, commit_arrives_at, self.expelled_at()];
        deadlines.into_iter().flatten().min()
    }
}

//! A model of Kafka, as far as the runtime can tell: committed records, compacted changelogs, and
//! groups that rebalance cooperatively.
//!
//! Like the real broker, it fences a commit by membership and not by ownership.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use hookline_model::Timestamp;
use hookline_stream::{
    Commit, Group, Offset, Outgoing, Partition, Record, Session, SessionEvent, State, Stateful,
    StreamError, Topic, partition_of,
};
use rand::prelude::*;

pub const PARTITIONS: i32 = 3;
const SESSION_TIMEOUT: Duration = Duration::from_secs(10);

pub type MemberId = usize;

/// What is to become of the next commit that reaches the broker.
#[derive(Clone, Copy, Debug)]
pub enum Mishap {
    Refused,
    /// The member never learns the outcome.
    Unknown {
        applied: bool,
    },
}

pub struct Member {
    stateful: Stateful,
    pub in_group: bool,
    /// Since when it has sent no heartbeat.
    pub silent_since: Option<Timestamp>,
    /// When the last commit that took effect was started.
    pub committed_up_to: Timestamp,
    /// When it was last given each partition.
    pub assigned_at: BTreeMap<Partition, Timestamp>,
    inbox: VecDeque<Result<SessionEvent, StreamError>>,
    /// When each restore will be done.
    restoring: BTreeMap<Partition, Timestamp>,
    reading: BTreeMap<Partition, Offset>,
    revoking: Vec<Partition>,
    /// When it was started, and when it reaches the broker.
    open_commit: Option<(Timestamp, Timestamp, Commit)>,
}

pub struct Broker {
    pub now: Timestamp,
    pub members: Vec<Member>,
    pub mishaps: VecDeque<Mishap>,
    random: StdRng,
    topics: BTreeMap<(Topic, Partition), Vec<Record>>,
    changelogs: BTreeMap<(Group, Partition), BTreeMap<Vec<u8>, Bytes>>,
    offsets: BTreeMap<(Group, Partition), Offset>,
    owners: BTreeMap<(Group, Partition), MemberId>,
    /// The members that are in a group, or still have a commit on its way.
    active: BTreeSet<MemberId>,
}

impl Broker {
    pub fn new(now: Timestamp, random: StdRng) -> Self {
        let (members, mishaps, topics, changelogs, offsets, owners, active) = Default::default();
        Self {
            now,
            members,
            mishaps,
            random,
            topics,
            changelogs,
            offsets,
            owners,
            active,
        }
    }

    pub fn append(&mut self, record: Outgoing) {
        let partition = partition_of(&record.key, PARTITIONS);
        let records = self.topics.entry((record.topic, partition)).or_default();
        records.push(Record::at(
            record,
            partition,
            records.len() as Offset,
            self.now,
        ));
    }

    pub fn records(&self, topic: Topic, partition: Partition) -> &[Record] {
        self.topics
            .get(&(topic, partition))
            .map_or(&[], Vec::as_slice)
    }

    pub fn all_records(&self, topic: Topic) -> impl Iterator<Item = &Record> {
        (0..PARTITIONS).flat_map(move |partition| self.records(topic, partition))
    }

    pub fn has_news_for(&self, id: MemberId) -> bool {
        let member = &self.members[id];
        !member.inbox.is_empty() || self.unread(member).is_some()
    }

    fn unread(&self, member: &Member) -> Option<&Record> {
        let next = member.reading.iter().filter_map(|(partition, offset)| {
            self.records(member.stateful.input, *partition)
                .get(*offset as usize)
        });
        next.min_by_key(|record| record.timestamp)
            .filter(|_| member.revoking.is_empty())
    }

    /// Does what is due by `now`, and returns when it next has something to do.
    pub fn step(&mut self) -> Result<Option<Timestamp>, StreamError> {
        for id in self.active.clone() {
            let now = self.now;
            if let Some((started, _, commit)) = self.members[id]
                .open_commit
                .take_if(|(_, arrives, _)| *arrives <= now)
            {
                self.commit(id, started, commit);
            }
            if self.members[id]
                .silent_since
                .is_some_and(|since| now >= since + SESSION_TIMEOUT)
            {
                self.leave(id);
            }
            self.restore(id)?;
        }
        [Group::Debouncer, Group::Dispatcher]
            .into_iter()
            .for_each(|group| self.rebalance(group));
        self.active
            .retain(|id| self.members[*id].in_group || self.members[*id].open_commit.is_some());
        let deadlines = self
            .active
            .iter()
            .map(|id| &self.members[*id])
            .flat_map(|member| {
                let expulsion = member
                    .silent_since
                    .filter(|_| member.in_group)
                    .map(|since| since + SESSION_TIMEOUT);
                member
                    .restoring
                    .values()
                    .copied()
                    .chain(expulsion)
                    .chain(member.open_commit.as_ref().map(|(_, arrives, _)| *arrives))
            });
        Ok(deadlines.min())
    }

    fn commit(&mut self, id: MemberId, started: Timestamp, commit: Commit) {
        let doubt = || {
            Err(StreamError::Unavailable(
                "the commit's outcome is unknown".into(),
            ))
        };
        let (applies, answer) = match self.mishaps.pop_front() {
            _ if !self.members[id].in_group => (false, doubt()),
            Some(Mishap::Refused) => (
                false,
                Ok(SessionEvent::Refused {
                    commit: commit.clone(),
                    reason: "illegal generation".into(),
                }),
            ),
            Some(Mishap::Unknown { applied }) => (applied, doubt()),
            None => (true, Ok(SessionEvent::Accepted)),
        };
        self.members[id].inbox.push_back(answer);
        let group = self.members[id].stateful.group;
        for (partition, batch) in commit.into_iter().filter(|_| applies) {
            self.members[id].committed_up_to = started;
            self.offsets.insert((group, partition), batch.offset);
            let changelog = self.changelogs.entry((group, partition)).or_default();
            for (key, value) in batch.changes {
                match value {
                    Some(value) => changelog.insert(key, value),
                    None => changelog.remove(&key),
                };
            }
            batch
                .outputs
                .into_iter()
                .for_each(|output| self.append(output));
        }
    }

    fn restore(&mut self, id: MemberId) -> Result<(), StreamError> {
        let (member, now) = (&mut self.members[id], self.now);
        let (done, waiting): (BTreeMap<_, _>, _) = std::mem::take(&mut member.restoring)
            .into_iter()
            .partition(|(_, done)| *done <= now);
        member.restoring = waiting;
        for partition in done.into_keys() {
            let (place, mut state) = ((member.stateful.group, partition), State::default());
            let changelog = self.changelogs.get(&place).into_iter().flatten();
            state.restore(
                &changelog
                    .map(|(key, value)| (key.clone(), Some(value.clone())))
                    .collect::<Vec<_>>(),
            )?;
            let offset = self.offsets.get(&place).copied().unwrap_or_default();
            member.reading.insert(partition, offset);
            member.inbox.push_back(Ok(SessionEvent::Restored {
                partition,
                offset,
                state,
            }));
        }
        Ok(())
    }

    fn rebalance(&mut self, group: Group) {
        let in_group =
            |id: &MemberId| self.members[*id].in_group && self.members[*id].stateful.group == group;
        let members: Vec<_> = self.active.iter().copied().filter(in_group).collect();
        for (partition, &target) in (0..PARTITIONS).zip(members.iter().cycle()) {
            match self
                .owners
                .get(&(group, partition))
                .map(|owner| (*owner == target, &mut self.members[*owner]))
            {
                Some((false, owner)) if owner.revoking.is_empty() => {
                    owner.revoking.push(partition);
                    owner.restoring.remove(&partition);
                    owner.reading.remove(&partition);
                    owner
                        .inbox
                        .push_back(Ok(SessionEvent::Revoked(vec![partition])));
                }
                Some(_) => {}
                None => {
                    self.owners.insert((group, partition), target);
                    let member = &mut self.members[target];
                    member.assigned_at.insert(partition, self.now);
                    member.restoring.insert(
                        partition,
                        self.now + Duration::from_millis(self.random.random_range(1..400)),
                    );
                    member
                        .inbox
                        .push_back(Ok(SessionEvent::Assigned(vec![partition])));
                }
            }
        }
    }

    /// The member is not told: one that was expelled finds out at its next commit.
    fn leave(&mut self, id: MemberId) {
        self.members[id].in_group = false;
        self.members[id].restoring.clear();
        self.owners.retain(|_, owner| *owner != id);
    }
}

/// A member's end of the broker. Dropping it leaves the group, unless its process has died.
pub struct Membership {
    broker: Rc<RefCell<Broker>>,
    pub id: MemberId,
}

impl Membership {
    pub fn join(broker: &Rc<RefCell<Broker>>, stateful: Stateful) -> Self {
        let mut joined = broker.borrow_mut();
        let id = joined.members.len();
        let (
            assigned_at,
            inbox,
            restoring,
            reading,
            revoking,
            open_commit,
            silent_since,
            committed_up_to,
        ) = Default::default();
        joined.members.push(Member {
            stateful,
            in_group: true,
            silent_since,
            committed_up_to,
            assigned_at,
            inbox,
            restoring,
            reading,
            revoking,
            open_commit,
        });
        joined.active.insert(id);
        Self {
            broker: broker.clone(),
            id,
        }
    }
}

impl Session for Membership {
    fn poll(&mut self, want_records: bool) -> Result<Option<SessionEvent>, StreamError> {
        let mut broker = self.broker.borrow_mut();
        if let Some(event) = broker.members[self.id].inbox.pop_front() {
            return event.map(Some);
        }
        let record = broker
            .unread(&broker.members[self.id])
            .filter(|_| want_records)
            .cloned();
        broker.members[self.id].reading.extend(
            record
                .as_ref()
                .map(|record| (record.partition, record.offset + 1)),
        );
        Ok(record.map(SessionEvent::Record))
    }

    fn commit(&mut self, commit: Commit) {
        let broker = &mut *self.broker.borrow_mut();
        let slowest = if broker.random.random_ratio(1, 200) {
            3000
        } else {
            40
        };
        let arrives = broker.now + Duration::from_millis(broker.random.random_range(5..slowest));
        assert!(
            broker.members[self.id]
                .open_commit
                .replace((broker.now, arrives, commit))
                .is_none(),
            "two commits were open"
        );
        broker.active.insert(self.id);
    }

    fn release(&mut self) -> Result<(), StreamError> {
        let broker = &mut *self.broker.borrow_mut();
        let member = &mut broker.members[self.id];
        assert!(
            member.open_commit.is_none(),
            "partitions were let go during a commit"
        );
        let (group, released) = (member.stateful.group, std::mem::take(&mut member.revoking));
        broker.owners.retain(|(of, partition), owner| {
            !(*owner == self.id && *of == group && released.contains(partition))
        });
        Ok(())
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let mut broker = self.broker.borrow_mut();
        if broker.members[self.id].silent_since.is_none() {
            broker.leave(self.id);
        }
    }
}

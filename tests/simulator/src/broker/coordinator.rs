//! The broker itself, which coordinates the groups: it decides who is a member, who owns each
//! partition, and what becomes of each commit.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use hookline_model::Timestamp;
use hookline_stream::{
    Commit, Group, Outgoing, Partition, Record, SessionEvent, Stateful, StreamError, Topic,
};
use rand::prelude::*;

use super::member::{Member, MemberId, TravellingCommit};
use super::storage::{BrokerStorage, PARTITIONS};

/// What goes wrong with a commit when it reaches the broker.
#[derive(Clone, Copy, Debug)]
pub enum CommitFault {
    Refused,
    /// The member never learns whether the commit took effect.
    Unanswered {
        is_applied: bool,
    },
}

pub struct Broker {
    /// The true time. It is the virtual clock of the whole run, and only the world moves it.
    pub now: Timestamp,
    random: StdRng,
    storage: BrokerStorage,
    /// Every member that there has ever been, indexed by its id.
    members: Vec<Member>,
    /// The members that are in a group, or still have a commit on its way.
    active: BTreeSet<MemberId>,
    owners: BTreeMap<(Group, Partition), MemberId>,
    /// Each commit that arrives takes the first of these, whichever member sent it.
    commit_faults: VecDeque<CommitFault>,
}

impl Broker {
    pub fn new(now: Timestamp, random: StdRng) -> Self {
        Self {
            now,
            random,
            storage: BrokerStorage::default(),
            members: Vec::new(),
            active: BTreeSet::new(),
            owners: BTreeMap::new(),
            commit_faults: VecDeque::new(),
        }
    }

    pub fn append(&mut self, record: Outgoing) {
        self.storage.append(record, self.now);
    }

    pub fn records(&self, topic: Topic, partition: Partition) -> &[Record] {
        self.storage.records(topic, partition)
    }

    /// A topic's records, one whole partition after another.
    pub fn all_records(&self, topic: Topic) -> impl Iterator<Item = &Record> {
        (0..PARTITIONS).flat_map(move |partition| self.records(topic, partition))
    }

    /// When the member was last given the partition, if it ever was.
    pub fn assigned_at(&self, id: MemberId, partition: Partition) -> Option<Timestamp> {
        self.members[id].assigned_at.get(&partition).copied()
    }

    /// For each member, the start of its last commit that took effect.
    pub fn committed_up_to(&self) -> Vec<Timestamp> {
        self.members
            .iter()
            .map(|member| member.committed_up_to)
            .collect()
    }

    /// Whether a poll would return something.
    pub fn member_has_input(&self, id: MemberId) -> bool {
        let member = &self.members[id];
        !member.inbox.is_empty() || member.next_record(&self.storage).is_some()
    }

    pub fn heartbeat(&mut self, id: MemberId) {
        self.members[id].silent_since = None;
    }

    pub fn stop_heartbeats(&mut self, id: MemberId) {
        self.members[id].silent_since.get_or_insert(self.now);
    }

    pub fn spoil_next_commits(&mut self, count: usize, fault: CommitFault) {
        self.commit_faults.extend(std::iter::repeat_n(fault, count));
    }

    /// Does all that is due by `now`.
    pub fn advance(&mut self) -> Result<(), StreamError> {
        let now = self.now;
        for id in self.active.clone() {
            let open_commit = &mut self.members[id].open_commit;
            if let Some(arrived) = open_commit.take_if(|open| open.arrives_at <= now) {
                self.receive_commit(id, arrived);
            }
            if self.members[id]
                .expelled_at()
                .is_some_and(|time| time <= now)
            {
                self.leave(id);
            }
            self.members[id].finish_restores(&self.storage, now)?;
        }
        self.rebalance(Group::Debouncer);
        self.rebalance(Group::Dispatcher);
        self.active.retain(|id| {
            let member = &self.members[*id];
            member.is_in_group || member.open_commit.is_some()
        });
        Ok(())
    }

    /// When it next has something to do.
    pub fn next_deadline(&self) -> Option<Timestamp> {
        self.active
            .iter()
            .filter_map(|id| self.members[*id].next_deadline())
            .min()
    }

    fn receive_commit(&mut self, id: MemberId, arrived: TravellingCommit) {
        let no_answer = || StreamError::Unavailable("the commit's outcome is unknown".into());
        let fault = self.commit_faults.pop_front();
        if !self.members[id].is_in_group {
            self.members[id].inbox.push_back(Err(no_answer()));
            return;
        }
        let answer = match fault {
            None => {
                self.apply_commit(id, arrived);
                Ok(SessionEvent::Accepted)
            }
            Some(CommitFault::Refused) => Ok(SessionEvent::Refused {
                commit: arrived.commit,
                reason: "illegal generation".into(),
            }),
            Some(CommitFault::Unanswered { is_applied }) => {
                if is_applied {
                    self.apply_commit(id, arrived);
                }
                Err(no_answer())
            }
        };
        self.members[id].inbox.push_back(answer);
    }

    fn apply_commit(&mut self, id: MemberId, arrived: TravellingCommit) {
        if arrived.commit.is_empty() {
            return;
        }
        let member = &mut self.members[id];
        member.committed_up_to = arrived.started_at;
        self.storage
            .apply(member.stateful.group, arrived.commit, self.now);
    }

    /// Deals the partitions round the group's members. One that has another owner is only revoked
    /// here. A later call assigns it, once that owner has released it or has left.
    fn rebalance(&mut self, group: Group) {
        let is_in_group = |id: &MemberId| {
            let member = &self.members[*id];
            member.is_in_group && member.stateful.group == group
        };
        let members: Vec<_> = self.active.iter().copied().filter(is_in_group).collect();
        for (partition, &next_owner) in (0..PARTITIONS).zip(members.iter().cycle()) {
            match self.owners.get(&(group, partition)) {
                Some(&owner) if owner == next_owner => {}
                Some(&owner) => self.members[owner].revoke(partition),
                None => {
                    let restore_takes = Duration::from_millis(self.random.random_range(1..400));
                    self.owners.insert((group, partition), next_owner);
                    self.members[next_owner].assign(partition, self.now, restore_takes);
                }
            }
        }
    }

    /// The member is not told, so one that was expelled finds out at its next commit.
    fn leave(&mut self, id: MemberId) {
        self.members[id].leave();
        self.owners.retain(|_, owner| *owner != id);
    }
}

/// The calls that a member makes through its `Membership`.
impl Broker {
    pub(super) fn join(&mut self, stateful: Stateful) -> MemberId {
        let id = self.members.len();
        self.members.push(Member::new(stateful));
        self.active.insert(id);
        id
    }

    pub(super) fn take_event(&mut self, id: MemberId) -> Option<Result<SessionEvent, StreamError>> {
        self.members[id].inbox.pop_front()
    }

    pub(super) fn read_record(&mut self, id: MemberId) -> Option<Record> {
        self.members[id].read_record(&self.storage)
    }

    pub(super) fn start_commit(&mut self, id: MemberId, commit: Commit) {
        let is_slow = self.random.random_ratio(1, 200);
        let longest_millis = if is_slow { 3000 } else { 40 };
        let takes = Duration::from_millis(self.random.random_range(5..longest_millis));
        let member = &mut self.members[id];
        assert!(member.open_commit.is_none(), "two commits were open");
        member.open_commit = Some(TravellingCommit {
            started_at: self.now,
            arrives_at: self.now + takes,
            commit,
        });
        self.active.insert(id);
    }

    pub(super) fn release(&mut self, id: MemberId) {
        let member = &mut self.members[id];
        let Some(partition) = member.release() else {
            return;
        };
        // If the member has been expelled meanwhile, the partition may belong to another.
        let key = (member.stateful.group, partition);
        if self.owners.get(&key) == Some(&id) {
            self.owners.remove(&key);
        }
    }

    /// A member whose process has died cannot say that it leaves, so it stays until it is expelled.
    pub(super) fn close(&mut self, id: MemberId) {
        if self.members[id].silent_since.is_none() {
            self.leave(id);
        }
    }
}

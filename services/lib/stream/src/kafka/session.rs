//! One membership of a stateful group. Whatever waits for the broker runs on a thread of its own,
//! so reading and sending go on during a commit or a restore.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::callbacks::Rebalance;
use super::cluster::Cluster;
use super::commit::{CommitAuthority, Committer};
use super::commit_thread::CommitThread;
use super::config::REQUEST_TIMEOUT;
use super::member::{GroupMember, RestoreResult};
use super::message::Poller;
use super::restore::Restore;
use crate::threads::spawn_thread;
use crate::{Commit, Partition, Record, Session, SessionEvent, Stateful, StreamError, Waker};

/// A partition whose state is not ready. Dropping it calls the restore off.
struct Restoring {
    /// Pausing right after an assignment is racy, so a partition is paused on its first record.
    early: Vec<Record>,
    _cancel: DropGuard,
}

pub(super) struct KafkaSession {
    member: Arc<GroupMember>,
    restore_results: Receiver<RestoreResult>,
    commits: CommitThread,
    authority: CommitAuthority,
    restores: Vec<std::thread::JoinHandle<()>>,
    poller: Poller,
    restoring: BTreeMap<Partition, Restoring>,
    /// Records that came while the scratch disk was full. Their partitions are paused, so that the group can
    /// still be polled.
    without_room: Vec<Record>,
    /// The records of partitions that have just been resumed.
    resumed_records: VecDeque<Record>,
    /// The revocation that the group is waiting for, until `release` carries it out.
    revoking: Option<Rebalance>,
}

impl KafkaSession {
    pub fn join(
        cluster: Arc<Cluster>,
        stateful: Stateful,
        waker: Waker,
    ) -> Result<Self, StreamError> {
        let authority = CommitAuthority::default();
        // First, so that a transaction left open by this instance's last life is aborted at once.
        let committer = Committer::new(cluster.clone(), stateful, authority.clone())?;
        let commits = CommitThread::start(move |commit| committer.commit(commit), waker.clone())?;
        let mut consumer = cluster.config.consumer(Some(stateful.group), &[])?;
        let wake = waker.clone();
        consumer.set_nonempty_callback(move || wake());
        let input = cluster.config.topic_name(stateful.input);
        consumer
            .subscribe(&[&input])
            .map_err(|error| StreamError::unavailable("join the group", error))?;

        let (sender, restore_results) = channel();
        let member = Arc::new(GroupMember {
            cluster,
            stateful,
            consumer,
            restore_results: sender,
            waker,
        });
        authority.grant(member.clone());
        Ok(Self {
            member,
            restore_results,
            commits,
            authority,
            restores: Vec::new(),
            poller: Poller::default(),
            restoring: BTreeMap::new(),
            without_room: Vec::new(),
            resumed_records: VecDeque::new(),
            revoking: None,
        })
    }

    fn take_restored(&mut self) -> Result<Option<SessionEvent>, StreamError> {
        let mut results = self.restore_results.try_iter();
        let Some(result) = results.find(|result| !result.is_called_off()) else {
            return Ok(None);
        };
        let event = result.event?;
        if let SessionEvent::Restored { partition, .. } = &event
            && let Some(Restoring { early, .. }) = self.restoring.remove(partition)
        {
            self.resume(early)?;
        }
        Ok(Some(event))
    }

    /// Resumes the partitions that were paused on these records. The records are handed out before any newer ones.
    fn resume(&mut self, records: Vec<Record>) -> Result<(), StreamError> {
        let partitions: BTreeSet<_> = records.iter().map(|record| record.partition).collect();
        if partitions.is_empty() {
            return Ok(());
        }
        self.resumed_records.extend(records);
        let resumed = self
            .member
            .consumer
            .resume(&self.member.input_list(partitions));
        resumed.map_err(|error| StreamError::unavailable("resume a partition", error))
    }

    fn take_rebalance(&mut self) -> Result<Option<SessionEvent>, StreamError> {
        let consumer = &self.member.consumer;
        let Some(rebalance) = consumer.context().take_rebalance() else {
            return Ok(None);
        };
        let (Rebalance::Assign(list) | Rebalance::Revoke(list)) = &rebalance;
        let partitions: Vec<_> = list
            .elements()
            .iter()
            .map(|element| element.partition())
            .collect();
        if let Rebalance::Assign(_) = rebalance {
            rebalance.carry_out(consumer)?;
            return self.start_restoring(partitions).map(Some);
        }
        self.revoking = Some(rebalance);
        if consumer.assignment_lost() {
            return Err(StreamError::Unavailable(
                "the group gave this replica's partitions to another".into(),
            ));
        }
        self.restoring
            .retain(|partition, _| !partitions.contains(partition));
        self.without_room
            .retain(|record| !partitions.contains(&record.partition));
        self.resumed_records
            .retain(|record| !partitions.contains(&record.partition));
        Ok(Some(SessionEvent::Revoked(partitions)))
    }

    /// A partition that was added to the topic is left alone, since no record is ever sent to it.
    fn start_restoring(
        &mut self,
        mut partitions: Vec<Partition>,
    ) -> Result<SessionEvent, StreamError> {
        let config = &self.member.cluster.config;
        let assigned = partitions.len();
        partitions.retain(|partition| *partition < config.partitions);
        if partitions.len() < assigned {
            let topic = config.topic_name(self.member.stateful.input);
            tracing::error!(
                "partitions were added to {topic}. They are not used, and the next start will be refused"
            );
        }
        let mut cancellations = BTreeMap::new();
        for &partition in &partitions {
            let cancellation = CancellationToken::new();
            let restoring = Restoring {
                early: Vec::new(),
                _cancel: cancellation.clone().drop_guard(),
            };
            self.restoring.insert(partition, restoring);
            cancellations.insert(partition, cancellation);
        }
        if !cancellations.is_empty() {
            let restore = Restore {
                member: self.member.clone(),
                cancellations,
            };
            self.restores.retain(|thread| !thread.is_finished());
            self.restores
                .push(spawn_thread("restore", move || restore.run())?);
        }
        Ok(SessionEvent::Assigned(partitions))
    }

    fn take_record(&mut self) -> Result<Option<Record>, StreamError> {
        let has_room = !self.member.cluster.scratch.is_full();
        if has_room {
            let waited = mem::take(&mut self.without_room);
            self.resume(waited)?;
        }
        if let Some(record) = self.resumed_records.pop_front() {
            return Ok(Some(record));
        }
        let GroupMember {
            cluster, consumer, ..
        } = &*self.member;
        while let Some(record) = self
            .poller
            .poll(&cluster.config, consumer, Duration::ZERO)?
        {
            let waiting = match self.restoring.get_mut(&record.partition) {
                Some(restoring) => &mut restoring.early,
                None if has_room => return Ok(Some(record)),
                None => &mut self.without_room,
            };
            let paused = consumer.pause(&self.member.input_list([record.partition]));
            paused.map_err(|error| StreamError::unavailable("pause a partition", error))?;
            waiting.push(record);
        }
        Ok(None)
    }
}

impl Session for KafkaSession {
    fn poll(&mut self, want_records: bool) -> Result<Option<SessionEvent>, StreamError> {
        if let Some(event) = self.commits.answer(Instant::now)? {
            return Ok(Some(event));
        }
        if let Some(event) = self.take_restored()? {
            return Ok(Some(event));
        }
        if !want_records || self.revoking.is_some() {
            return Ok(None);
        }
        match self.take_record()? {
            Some(record) => Ok(Some(SessionEvent::Record(record))),
            None => self.take_rebalance(),
        }
    }

    fn commit(&mut self, commit: Commit) {
        self.commits.send(Instant::now(), commit);
    }

    fn release(&mut self) -> Result<(), StreamError> {
        match self.revoking.take() {
            Some(revocation) => revocation.carry_out(&self.member.consumer),
            None => Ok(()),
        }
    }
}

impl Drop for KafkaSession {
    /// An open commit ends, or loses its authority, before the partitions are let go.
    fn drop(&mut self) {
        self.restoring.clear();
        self.commits.end(REQUEST_TIMEOUT);
        self.authority.withdraw();
        for thread in self.restores.drain(..) {
            let _ = thread.join();
        }
        let _ = self.release();
        self.member.consumer.context().close(&self.member.consumer);
    }
}

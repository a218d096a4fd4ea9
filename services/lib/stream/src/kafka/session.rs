//! One membership of a stateful group. Whatever waits for the broker runs on a thread of its own,
//! so reading and sending go on during a commit or a restore.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use rdkafka::TopicPartitionList;
use rdkafka::consumer::{BaseConsumer, Consumer};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::client::Client;
use super::commit::{Committer, Mandate};
use super::commit_thread::CommitThread;
use super::context::{Context, Rebalance};
use super::message::Poller;
use super::restore::Restore;
use super::{Cluster, REQUEST_TIMEOUT, spawn_thread};
use crate::{Commit, Partition, Record, Session, SessionEvent, Stateful, StreamError, Waker};

/// What the session's threads share.
pub(super) struct Member {
    pub cluster: Arc<Cluster>,
    pub stateful: Stateful,
    pub consumer: Client<BaseConsumer<Context>>,
    /// Each message answers a restore that the session started, which bounds them.
    news: Sender<News>,
    waker: Waker,
}

/// An event from a restore. It is void if its token has been cancelled.
type News = (Result<SessionEvent, StreamError>, Option<CancellationToken>);

impl Member {
    pub fn tell(
        &self,
        event: Result<SessionEvent, StreamError>,
        unless: Option<CancellationToken>,
    ) {
        let _ = self.news.send((event, unless));
        (self.waker)();
    }

    pub fn input_list(
        &self,
        partitions: impl IntoIterator<Item = Partition>,
    ) -> TopicPartitionList {
        let (mut list, input) = (
            TopicPartitionList::new(),
            self.cluster.config.topic_name(self.stateful.input),
        );
        for partition in partitions {
            list.add_partition(&input, partition);
        }
        list
    }
}

/// A partition whose state is not ready. Dropping it calls the restore off.
struct Restoring {
    /// Pausing right after an assignment is racy, so a partition is paused on its first record.
    early: Vec<Record>,
    _cancel: DropGuard,
}

pub(super) struct KafkaSession {
    member: Arc<Member>,
    news: Receiver<News>,
    commits: CommitThread,
    mandate: Mandate,
    restores: Vec<std::thread::JoinHandle<()>>,
    poller: Poller,
    restoring: BTreeMap<Partition, Restoring>,
    /// Records that came while the scratch disk was full. Their partitions are paused, so that the group can
    /// still be polled.
    without_room: Vec<Record>,
    /// The records of partitions that have just been resumed.
    held: VecDeque<Record>,
    revoking: Option<Rebalance>,
}

impl KafkaSession {
    pub fn join(
        cluster: Arc<Cluster>,
        stateful: Stateful,
        waker: Waker,
    ) -> Result<Self, StreamError> {
        let mandate = Mandate::default();
        // First, so that a transaction left open by this instance's last life is aborted at once.
        let committer = Committer::new(cluster.clone(), stateful, mandate.clone())?;
        let commits = CommitThread::start(move |commit| committer.commit(commit), waker.clone())?;
        let mut consumer =
            cluster
                .config
                .consumer(Some(stateful.group), &[], Context::default())?;
        let wake = waker.clone();
        consumer.set_nonempty_callback(move || wake());
        let input = cluster.config.topic_name(stateful.input);
        consumer
            .subscribe(&[&input])
            .map_err(|error| StreamError::unavailable("join the group", error))?;

        let (tell, news) = channel();
        let member = Arc::new(Member {
            cluster,
            stateful,
            consumer,
            news: tell,
            waker,
        });
        mandate.grant(member.clone());
        Ok(Self {
            member,
            news,
            commits,
            mandate,
            restores: Vec::new(),
            poller: Poller::default(),
            restoring: BTreeMap::new(),
            without_room: Vec::new(),
            held: VecDeque::new(),
            revoking: None,
        })
    }

    fn take_news(&mut self) -> Result<Option<SessionEvent>, StreamError> {
        let is_current =
            |(_, unless): &News| !unless.as_ref().is_some_and(CancellationToken::is_cancelled);
        let event = self
            .news
            .try_iter()
            .find(is_current)
            .map(|(event, _)| event)
            .transpose()?;
        if let Some(SessionEvent::Restored { partition, .. }) = &event
            && let Some(Restoring { early, .. }) = self.restoring.remove(partition)
        {
            self.resume(early)?;
        }
        Ok(event)
    }

    /// Resumes the partitions that were paused on these records, which come first.
    fn resume(&mut self, records: Vec<Record>) -> Result<(), StreamError> {
        let partitions: BTreeSet<_> = records.iter().map(|record| record.partition).collect();
        if partitions.is_empty() {
            return Ok(());
        }
        self.held.extend(records);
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
        self.held
            .retain(|record| !partitions.contains(&record.partition));
        Ok(Some(SessionEvent::Revoked(partitions)))
    }

    /// A partition that was added to the topic is left alone, since no record is ever sent to it.
    fn start_restoring(
        &mut self,
        mut partitions: Vec<Partition>,
    ) -> Result<SessionEvent, StreamError> {
        let config = &self.member.cluster.config;
        if partitions
            .extract_if(.., |partition| *partition >= config.partitions)
            .count()
            > 0
        {
            let topic = config.topic_name(self.member.stateful.input);
            tracing::error!(
                "partitions were added to {topic}. They are not used, and the next start will be refused"
            );
        }
        let mut tokens = BTreeMap::new();
        for &partition in &partitions {
            let token = tokens
                .entry(partition)
                .or_insert_with(CancellationToken::new);
            self.restoring.insert(
                partition,
                Restoring {
                    early: Vec::new(),
                    _cancel: token.clone().drop_guard(),
                },
            );
        }
        if !tokens.is_empty() {
            let restore = Restore {
                member: self.member.clone(),
                tokens,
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
        if let Some(record) = self.held.pop_front() {
            return Ok(Some(record));
        }
        let Member {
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
        if let Some(event) = self.take_news()? {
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
        self.revoking
            .take()
            .map_or(Ok(()), |revoke| revoke.carry_out(&self.member.consumer))
    }
}

impl Drop for KafkaSession {
    /// An open commit ends, or loses its mandate, before the partitions are let go.
    fn drop(&mut self) {
        self.restoring.clear();
        self.commits.end(REQUEST_TIMEOUT);
        self.mandate.withdraw();
        self.restores
            .drain(..)
            .for_each(|thread| drop(thread.join()));
        let _ = self.release();
        self.member.consumer.context().close(&self.member.consumer);
    }
}

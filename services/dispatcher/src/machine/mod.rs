//! The dispatcher's decisions for one partition: which request starts when, and what its end means.
//!
//! Each webhook has a [`Queue`], whose deliveries lie in the partition's state. So memory follows the
//! number of active webhooks and never the backlog, and the input never waits for an endpoint.
//!
//! A delivery enters by `intake`, is picked by `serve`, passes the gates in `start`, and is judged by
//! `settle`.

mod agenda;
mod backlog;
mod finished;
mod health;
mod intake;
mod journal;
mod keys;
mod notice;
mod outlook;
mod pace;
mod queue;
mod quota;
mod request;
mod serve;
mod settle;
mod slots;
mod start;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use hookline_model::{Timestamp, WebhookId};
use hookline_proto::log::dispatch::Kind;
use hookline_proto::log::{Dispatch, Standing};
use hookline_proto::{Stored, StoredError};
use hookline_registry::{Policy, SharedRegistry};
use hookline_stream::runtime::{Machine, Notes, Takeover};
use hookline_stream::{Offset, Outgoing, Record, Stateful, StreamError, Topic};

use self::agenda::{Agenda, Turn};
use self::finished::Finished;
use self::journal::Journal;
pub use self::outlook::{News, Note, Outlook};
use self::queue::Queue;
pub use self::request::{Action, Ended, Request};
pub use self::slots::Slots;

type Step<'a> = hookline_stream::runtime::Step<'a, Action>;

/// The most queues' turns in one call to `advance`, so that other partitions get theirs.
const TURNS_PER_ADVANCE: usize = 128;
const BYTES_PER_ADVANCE: usize = 1 << 20;
/// How often waiting queues are checked against a registry that keeps changing.
const REVIEW_EVERY: Duration = Duration::from_millis(100);

/// What all partitions of a process share.
pub struct Shared {
    pub registry: SharedRegistry,
    pub policy: Arc<Policy>,
    pub slots: Slots,
    pub bounds: Bounds,
}

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// A webhook with this many deliveries waiting, or this many bytes, has new ones rejected.
    pub backlog_deliveries: u32,
    pub backlog_bytes: u64,
    pub expire_after: Duration,
    /// The finished deliveries that a partition remembers, in order to drop their duplicates.
    pub remembered_ids: usize,
}

impl Default for Bounds {
    fn default() -> Self {
        let expire_after = Duration::from_secs(7 * 86_400);
        Self {
            backlog_deliveries: 250_000,
            backlog_bytes: 1 << 30,
            expire_after,
            remembered_ids: 50_000,
        }
    }
}

pub struct Dispatcher {
    partition: Partition,
    /// The webhooks that have work, or have had some within the last minute.
    queues: BTreeMap<WebhookId, Box<Queue>>,
    agenda: Agenda,
    /// When the queues were last checked against the registry, and where that stood.
    reviewed: (Timestamp, Offset),
}

/// What the queues of a partition share.
struct Partition {
    shared: Arc<Shared>,
    takeover: Takeover,
    finished: Finished,
    journal: Journal,
    notes: Notes<Note>,
}

impl Dispatcher {
    /// Wakes the queues whose client has changed: a limit may be higher, or a webhook gone.
    fn review(&mut self, now: Timestamp) {
        let registry = self.partition.shared.registry.read();
        let (reviewed_at, offset) = self.reviewed;
        if offset != registry.next_offset() && now.since(reviewed_at) >= REVIEW_EVERY {
            self.reviewed = (now, registry.next_offset());
            let changed = self
                .queues
                .values()
                .filter(|queue| registry.version(&queue.client) > offset);
            changed.for_each(|queue| self.agenda.schedule(queue.webhook, Turn::Now));
        }
    }
}

impl Machine for Dispatcher {
    const STATEFUL: Stateful = Stateful::DISPATCHER;

    type Context = Arc<Shared>;
    type Action = Action;
    type Signal = Ended;

    fn open(
        shared: &Arc<Shared>,
        takeover: Takeover,
        step: &mut Step<'_>,
    ) -> Result<Self, StreamError> {
        let (mut queues, mut agenda, mut gone) = (BTreeMap::new(), Agenda::default(), Vec::new());
        let registry = shared.registry.read();
        for entry in step.state.range(&[keys::STANDING]..&[keys::STANDING + 1]) {
            let (key, value) = entry?;
            let (webhook, standing) = (
                WebhookId::from_stored(&key[1..])?,
                Standing::from_stored(value)?,
            );
            if standing.waiting > 0 {
                queues.insert(webhook, Box::new(Queue::new(webhook, standing)));
                agenda.schedule(webhook, Turn::Now);
            } else if registry.next_offset() >= standing.registry_offset
                && registry.webhook(webhook).is_none()
            {
                gone.push(key);
            }
        }
        gone.iter().try_for_each(|key| step.state.delete(key))?;
        let finished = Finished::restore(step.state)?;
        let partition = Partition {
            shared: shared.clone(),
            takeover,
            finished,
            journal: Journal::default(),
            notes: Notes::default(),
        };
        Ok(Self {
            partition,
            queues,
            agenda,
            reviewed: (step.now, registry.next_offset()),
        })
    }

    fn read(&mut self, record: &Record, step: &mut Step<'_>) -> Result<(), StreamError> {
        let Dispatch { webhook_id, kind } = record.decode()?;
        let webhook = WebhookId::from_stored(&webhook_id)?;
        let queue = match self.queues.entry(webhook) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let standing = step
                    .state
                    .load(&keys::standing(webhook))?
                    .unwrap_or_default();
                entry.insert(Box::new(Queue::new(webhook, standing)))
            }
        };
        match kind.ok_or(StoredError::UnknownKind)? {
            Kind::Delivery(delivery) => {
                queue.take_in(delivery, record, &mut self.partition, step)?
            }
            Kind::LateOutcome(late) => queue.settle_late(late, &mut self.partition, step)?,
        }
        self.agenda.schedule(webhook, Turn::Now);
        Ok(())
    }

    fn signal(&mut self, ended: Ended, step: &mut Step<'_>) -> Result<(), StreamError> {
        let Some(queue) = self.queues.get_mut(&ended.webhook) else {
            return Ok(());
        };
        self.agenda.schedule(ended.webhook, Turn::Now);
        queue.settle(ended, &mut self.partition, step)
    }

    fn advance(&mut self, step: &mut Step<'_>) -> Result<(), StreamError> {
        self.review(step.now);
        let gathered = self.gathered_bytes();
        for _ in 0..TURNS_PER_ADVANCE {
            let Some(webhook) = self.agenda.next(step.now, &self.partition.shared.slots) else {
                break;
            };
            let Some(queue) = self.queues.get_mut(&webhook) else {
                continue;
            };
            match queue.serve(&mut self.partition, step)? {
                Some(turn) => self.agenda.schedule(webhook, turn),
                None => drop(self.queues.remove(&webhook)),
            }
            if self.gathered_bytes() > gathered + BYTES_PER_ADVANCE {
                break;
            }
        }
        Ok(())
    }

    fn next_deadline(&self) -> Option<Timestamp> {
        let (reviewed_at, offset) = self.reviewed;
        let review = (offset != self.partition.shared.registry.read().next_offset())
            .then(|| reviewed_at + REVIEW_EVERY);
        self.agenda
            .next_deadline(&self.partition.shared.slots)
            .into_iter()
            .chain(review)
            .min()
    }

    fn gathered_bytes(&self) -> usize {
        self.partition.journal.bytes()
    }

    fn checkpoint(&mut self, step: &mut Step<'_>) -> Result<(), StreamError> {
        let Partition {
            shared,
            finished,
            journal,
            ..
        } = &mut self.partition;
        for (webhook, changes) in journal.take() {
            let Some(queue) = self.queues.get(&webhook) else {
                continue;
            };
            step.state
                .put(keys::standing(webhook), queue.standing.to_stored());
            step.outputs.extend(journal::reports(queue, changes));
        }
        finished.checkpoint(step.now, shared.bounds.remembered_ids, step.state)
    }

    fn hand_over(&mut self, step: &mut Step<'_>) -> Result<(), StreamError> {
        self.queues
            .values_mut()
            .try_for_each(|queue| queue.hand_over(step.state))
    }

    fn forward(ended: Ended) -> Option<Outgoing> {
        let webhook_id = ended.webhook.to_bytes();
        let dispatch = Dispatch {
            webhook_id: webhook_id.clone(),
            kind: Some(Kind::LateOutcome(ended.into_late())),
        };
        Some(Outgoing::new(Topic::Deliveries, webhook_id, &dispatch))
    }
}

//! One partition's queues, as a [`Machine`] that the stateful runtime drives.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use hookline_model::{Timestamp, WebhookId};
use hookline_proto::log::dispatch::Kind;
use hookline_proto::log::{Dispatch, Standing};
use hookline_proto::{Stored, StoredError};
use hookline_stream::runtime::{Machine, Step, Takeover};
use hookline_stream::{Offset, Outgoing, Record, Stateful, StreamError, Topic};

use super::agenda::{Agenda, Turn};
use super::journal::Journal;
use super::observation::Observation;
use super::queue::{Queue, QueueStatus};
use super::recently_finished::RecentlyFinished;
use super::request::{Action, EndedRequest};
use super::resources::SharedResources;
use super::step::{PartitionResources, QueueStep};
use super::{intake, journal, keys, settle, turn};

/// One call to `advance` gives at most this many turns, or gathers about this many bytes for the
/// next commit. Then the other partitions get their share of the thread.
const TURNS_PER_ADVANCE: usize = 128;
const BYTES_PER_ADVANCE: usize = 1 << 20;
/// How often waiting queues are checked against a registry that keeps changing.
const REVIEW_EVERY: Duration = Duration::from_millis(100);

pub struct Dispatcher {
    partition: PartitionResources,
    /// The webhooks that have work, or have had some within the last minute.
    pub(super) queues: BTreeMap<WebhookId, Box<Queue>>,
    agenda: Agenda,
    last_review: RegistryReview,
}

/// When the queues were checked against the registry, and how far that had been read by then.
#[derive(Clone, Copy)]
struct RegistryReview {
    at: Timestamp,
    offset: Offset,
}

impl Dispatcher {
    pub fn take_observations(&mut self) -> Vec<Observation> {
        self.partition.journal.take_observations()
    }

    pub fn queue_status(&self, webhook: WebhookId, now: Timestamp) -> Option<QueueStatus> {
        self.queues.get(&webhook).map(|queue| queue.status(now))
    }

    /// One for each active webhook. It reads nothing from the state.
    pub fn queue_statuses(&self, now: Timestamp) -> impl Iterator<Item = QueueStatus> {
        self.queues.values().map(move |queue| queue.status(now))
    }

    /// `None` while the registry is as it was at the last review.
    fn next_review(&self) -> Option<Timestamp> {
        let offset = self.partition.shared.registry.read().next_offset();
        if offset == self.last_review.offset {
            return None;
        }
        Some(self.last_review.at + REVIEW_EVERY)
    }

    /// Wakes the queues whose client has changed: a limit may be higher, or a webhook gone.
    fn review(&mut self, now: Timestamp) {
        let registry = self.partition.shared.registry.read();
        for queue in self.queues.values() {
            if registry.version(queue.webhook.client()) > self.last_review.offset {
                self.agenda.schedule(queue.webhook.id(), Turn::Now);
            }
        }
        self.last_review = RegistryReview {
            at: now,
            offset: registry.next_offset(),
        };
    }
}

impl Machine for Dispatcher {
    const STATEFUL: Stateful = Stateful::DISPATCHER;

    type Context = Arc<SharedResources>;
    type Action = Action;
    type Signal = EndedRequest;

    fn open(
        shared: &Arc<SharedResources>,
        takeover: Takeover,
        step: &mut Step<'_, Action>,
    ) -> Result<Self, StreamError> {
        let registry = shared.registry.read();
        let mut queues = BTreeMap::new();
        let mut agenda = Agenda::default();
        let mut keys_of_deleted_webhooks = Vec::new();
        for entry in step.state.range(&[keys::STANDING]..&[keys::STANDING + 1]) {
            let (key, value) = entry?;
            let webhook = WebhookId::from_stored(&key[1..])?;
            let standing = Standing::from_stored(value)?;
            let is_registry_current = registry.next_offset() >= standing.registry_offset;
            if standing.waiting > 0 {
                queues.insert(webhook, Box::new(Queue::restore(webhook, &standing)));
                agenda.schedule(webhook, Turn::Now);
            } else if is_registry_current && registry.webhook(webhook).is_none() {
                keys_of_deleted_webhooks.push(key);
            }
        }
        for key in keys_of_deleted_webhooks {
            step.state.delete(&key)?;
        }
        Ok(Self {
            partition: PartitionResources {
                shared: shared.clone(),
                takeover,
                recently_finished: RecentlyFinished::restore(step.state)?,
                journal: Journal::default(),
            },
            queues,
            agenda,
            last_review: RegistryReview {
                at: step.now,
                offset: registry.next_offset(),
            },
        })
    }

    fn read(&mut self, record: &Record, step: &mut Step<'_, Action>) -> Result<(), StreamError> {
        let Dispatch { webhook_id, kind } = record.decode()?;
        let webhook = WebhookId::from_stored(&webhook_id)?;
        let queue = match self.queues.entry(webhook) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let standing = step.state.load(&keys::standing(webhook))?;
                let queue = Queue::restore(webhook, &standing.unwrap_or_default());
                entry.insert(Box::new(queue))
            }
        };
        let step = &mut QueueStep::new(step, &mut self.partition);
        match kind.ok_or(StoredError::UnknownKind)? {
            Kind::Delivery(payload) => intake::take_in(queue, payload, record, step)?,
            Kind::LateOutcome(outcome) => settle::late_outcome(queue, outcome, step)?,
        }
        self.agenda.schedule(webhook, Turn::Now);
        Ok(())
    }

    fn signal(
        &mut self,
        ended: EndedRequest,
        step: &mut Step<'_, Action>,
    ) -> Result<(), StreamError> {
        let Some(queue) = self.queues.get_mut(&ended.webhook) else {
            return Ok(());
        };
        self.agenda.schedule(ended.webhook, Turn::Now);
        settle::ended_request(queue, ended, &mut QueueStep::new(step, &mut self.partition))
    }

    fn advance(&mut self, step: &mut Step<'_, Action>) -> Result<(), StreamError> {
        if self.next_review().is_some_and(|due| due <= step.now) {
            self.review(step.now);
        }
        let step = &mut QueueStep::new(step, &mut self.partition);
        let most_bytes = step.journal.bytes() + BYTES_PER_ADVANCE;
        for _ in 0..TURNS_PER_ADVANCE {
            let Some(webhook) = self.agenda.next(step.now, &step.shared.slots) else {
                break;
            };
            let Some(queue) = self.queues.get_mut(&webhook) else {
                continue;
            };
            if let Some(next_turn) = turn::take(queue, step)? {
                self.agenda.schedule(webhook, next_turn);
            } else {
                self.queues.remove(&webhook);
            }
            if step.journal.bytes() > most_bytes {
                break;
            }
        }
        Ok(())
    }

    fn next_deadline(&self) -> Option<Timestamp> {
        let next_turn = self.agenda.next_deadline(&self.partition.shared.slots);
        [next_turn, self.next_review()].into_iter().flatten().min()
    }

    fn gathered_bytes(&self) -> usize {
        self.partition.journal.bytes()
    }

    fn checkpoint(&mut self, step: &mut Step<'_, Action>) -> Result<(), StreamError> {
        for (webhook, changes) in self.partition.journal.take_changes() {
            let Some(queue) = self.queues.get(&webhook) else {
                continue;
            };
            let standing = queue.standing();
            let client = queue.webhook.client();
            step.state
                .put(keys::standing(webhook), standing.to_stored());
            journal::write_reports(webhook, client, standing, changes, step.outputs);
        }
        let most_ids = self.partition.shared.bounds.remembered_ids;
        self.partition
            .recently_finished
            .checkpoint(step.now, most_ids, step.state)
    }

    fn hand_over(&mut self, step: &mut Step<'_, Action>) -> Result<(), StreamError> {
        for queue in self.queues.values_mut() {
            queue.hand_over(step.state)?;
        }
        Ok(())
    }

    fn forward(ended: EndedRequest) -> Option<Outgoing> {
        let webhook_id = ended.webhook.to_bytes();
        let dispatch = Dispatch {
            webhook_id: webhook_id.clone(),
            kind: Some(Kind::LateOutcome(ended.into_late_outcome())),
        };
        Some(Outgoing::new(Topic::Deliveries, webhook_id, &dispatch))
    }
}

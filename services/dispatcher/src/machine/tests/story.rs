//! A dispatcher for one partition on a virtual clock, with endpoints that answer as they are told.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hookline_dialect::{Catalogue, Dialects};
use hookline_model::event::Event;
use hookline_model::{DeliveryId, Plans, Timestamp, WebhookId};
use hookline_proto::Stored;
use hookline_proto::log::dispatch::Kind;
use hookline_proto::log::{
    self, Attempt, Change, Delivery, Dispatch, Envelope, Fact, Outcome, Report, Standing, fact,
};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{self, Trigger};
use hookline_registry::{Policy, Registry};
use hookline_stream::runtime::{Machine, Step, Takeover};
use hookline_stream::{Offset, Outgoing, Record, State, StreamError, Topic};

use crate::machine::queue::is_manual;
use crate::machine::*;

pub const A: WebhookId = WebhookId::from_u128(1);
pub const B: WebhookId = WebhookId::from_u128(2);
pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(86_400);

/// How an endpoint answers, and how long it takes. Status 0 is no answer.
#[derive(Clone, Copy)]
pub struct Answer {
    pub status: u32,
    pub after: Duration,
    pub retry_after: Duration,
}

pub const fn answer(status: u32) -> Answer {
    Answer {
        status,
        after: Duration::from_millis(10),
        retry_after: Duration::ZERO,
    }
}

pub const HANG: Answer = Answer {
    after: Duration::from_secs(30),
    ..answer(0)
};

#[derive(Clone, Debug)]
pub struct Sent {
    pub at: Timestamp,
    pub event: String,
    pub delivery: DeliveryId,
    pub is_resend: bool,
}

pub struct Story {
    pub now: Timestamp,
    pub sent: Vec<Sent>,
    pub changes: Vec<Change>,
    pub notices: Vec<Event>,
    pub standing: Standing,
    pub state: State,
    pub dispatcher: Option<Dispatcher>,
    shared: Arc<SharedResources>,
    answers: BTreeMap<WebhookId, Answer>,
    open: Vec<(Timestamp, Box<Request>, Attempt)>,
    offset: Offset,
}

impl Story {
    pub fn new() -> Self {
        Self::with("2027-01-30T12:00:00Z", 100, Bounds::default())
    }

    pub fn with(now: &str, slots: usize, bounds: Bounds) -> Self {
        let dialects = Dialects::built_in().unwrap();
        let policy = Policy {
            plans: Plans::default(),
            dialects,
            default_dialect: "standard".into(),
            catalogue: Catalogue::default(),
            egress: Default::default(),
        };
        let registry = Arc::new(Registry::default().into());
        let mut story = Self {
            now: now.parse().unwrap(),
            sent: Vec::new(),
            changes: Vec::new(),
            notices: Vec::new(),
            standing: Standing::default(),
            state: State::default(),
            dispatcher: None,
            shared: Arc::new(SharedResources {
                registry,
                policy: Arc::new(policy),
                slots: Slots::new(slots),
                bounds,
            }),
            answers: BTreeMap::new(),
            open: Vec::new(),
            offset: 0,
        };
        story.grant(&["biz"]);
        story.open(Takeover::First);
        story
    }

    fn register(&mut self, kind: fact::Kind) {
        let mut registry = self.shared.registry.write();
        let offset = registry.next_offset();
        let based_on = registry.version(&"client".into());
        registry
            .apply(
                offset,
                Fact {
                    client_id: "client".into(),
                    based_on,
                    kind: Some(kind),
                    ..Fact::default()
                },
            )
            .unwrap();
    }

    pub fn grant(&mut self, grants: &[&str]) {
        let organizations = grants
            .iter()
            .map(|id| v1::Organization {
                id: id.to_string(),
                ..Default::default()
            })
            .collect();
        self.register(fact::Kind::ClientPut(v1::Client {
            id: "client".into(),
            organizations,
            ..Default::default()
        }));
    }

    /// Creates or changes a webhook, as the operator.
    pub fn webhook(&mut self, id: WebhookId, change: impl FnOnce(&mut v1::Webhook)) {
        let current = self
            .shared
            .registry
            .read()
            .webhook(id)
            .map(|(webhook, _)| webhook.settings.clone());
        let mut settings = v1::Webhook {
            id: id.to_string(),
            client_id: "client".into(),
            updated_time: Some(self.now.into()),
            ..current.unwrap_or_default()
        };
        change(&mut settings);
        self.register(fact::Kind::WebhookPut(log::Webhook {
            allowance: settings.limits,
            settings: Some(settings),
            secrets: None,
        }));
    }

    pub fn settings(&self, id: WebhookId) -> v1::Webhook {
        self.shared
            .registry
            .read()
            .webhook(id)
            .unwrap()
            .0
            .settings
            .clone()
    }

    pub fn delete(&mut self, id: WebhookId) {
        self.register(fact::Kind::WebhookDeleted(log::WebhookDeleted {
            id: id.to_string(),
        }));
    }

    pub fn answers(&mut self, webhook: WebhookId, answer: Answer) {
        self.answers.insert(webhook, answer);
    }

    pub fn publish(&mut self, webhook: WebhookId, events: impl IntoIterator<Item = impl ToString>) {
        for id in events {
            self.queue(webhook, &id.to_string(), Trigger::Event, |_, _| ());
        }
    }

    pub fn queue(
        &mut self,
        webhook: WebhookId,
        id: &str,
        trigger: Trigger,
        change: impl FnOnce(&mut Event, &mut Delivery),
    ) {
        let mut event = Event {
            id: id.into(),
            account_id: "biz".into(),
            ..Event::default()
        };
        let receipt = u64::from(is_manual(trigger));
        let registry_offset = self.shared.registry.read().next_offset();
        let mut delivery = Delivery {
            client_id: "client".into(),
            trigger: trigger.into(),
            registry_offset,
            receipt,
            ..Delivery::default()
        };
        change(&mut event, &mut delivery);
        delivery.id = DeliveryId::of(&event, webhook).to_bytes();
        delivery.envelope = Envelope {
            event: Some(event),
            ..Envelope::default()
        }
        .to_stored();
        self.read(Outgoing::new(
            Topic::Deliveries,
            "",
            &Dispatch {
                webhook_id: webhook.to_bytes(),
                kind: Some(Kind::Delivery(delivery)),
            },
        ));
    }

    fn read(&mut self, record: Outgoing) {
        self.offset += 1;
        let record = Record::at(record, 0, self.offset, self.now);
        self.step(|dispatcher, step| dispatcher.read(&record, step));
    }

    fn open(&mut self, takeover: Takeover) {
        let mut step = Step {
            now: self.now,
            state: &mut self.state,
            outputs: &mut Vec::new(),
            actions: &mut Vec::new(),
        };
        self.dispatcher = Some(Dispatcher::open(&self.shared, takeover, &mut step).unwrap());
    }

    /// Commits and dies. The outcomes of open requests are lost.
    pub fn crash(&mut self) {
        self.step(Dispatcher::checkpoint);
        self.open.clear();
        self.open(Takeover::After(self.now));
    }

    /// The outcomes of open requests will reach the new owner through the log.
    pub fn hand_over(&mut self) {
        self.step(Dispatcher::hand_over);
        self.step(Dispatcher::checkpoint);
        self.open(Takeover::After(self.now));
    }

    pub fn lose_open_requests(&mut self) {
        self.open.clear();
    }

    /// Ends the open requests in a way that `answers` cannot describe.
    pub fn end_open_requests(&mut self, outcome: Option<Outcome>) {
        for (_, request, _) in std::mem::take(&mut self.open) {
            self.end(
                *request,
                outcome.map(|outcome| Attempt {
                    outcome: outcome.into(),
                    ..Attempt::default()
                }),
            );
        }
    }

    /// Ends the open requests with their answers, and gives no queue a turn.
    pub fn answer_open_requests(&mut self) {
        for (_, request, attempt) in std::mem::take(&mut self.open) {
            self.end(*request, Some(attempt));
        }
    }

    fn end(&mut self, request: Request, attempt: Option<Attempt>) {
        let ended = request.end(attempt);
        let queue = self.dispatcher.as_ref().unwrap().queues.get(&ended.webhook);
        if queue.is_some_and(|queue| queue.in_flight.contains(ended.sequence)) {
            self.step(|dispatcher, step| dispatcher.signal(ended, step));
        } else {
            self.read(Dispatcher::forward(ended).unwrap());
        }
    }

    pub fn wait(&mut self, duration: Duration) {
        let until = self.now + duration;
        loop {
            while let Some(index) = self
                .open
                .iter()
                .position(|(ends_at, ..)| *ends_at <= self.now)
            {
                let (_, request, attempt) = self.open.remove(index);
                self.end(*request, Some(attempt));
            }
            self.step(Dispatcher::advance);
            self.step(Dispatcher::checkpoint);
            let deadline = self.dispatcher.as_ref().unwrap().next_deadline();
            match self
                .open
                .iter()
                .map(|(ends_at, ..)| *ends_at)
                .chain(deadline)
                .min()
                .filter(|next| *next <= until)
            {
                Some(next) => self.now = self.now.max(next),
                None => break,
            }
        }
        self.now = until;
    }

    fn step(
        &mut self,
        call: impl FnOnce(&mut Dispatcher, &mut Step<'_, Action>) -> Result<(), StreamError>,
    ) {
        let mut outputs = Vec::new();
        let mut actions = Vec::new();
        let mut step = Step {
            now: self.now,
            state: &mut self.state,
            outputs: &mut outputs,
            actions: &mut actions,
        };
        call(self.dispatcher.as_mut().unwrap(), &mut step).unwrap();
        for output in outputs {
            if output.topic == Topic::Settled {
                self.notices
                    .extend(Envelope::from_stored(output.value).unwrap().event);
            } else {
                let report = Report::from_stored(output.value).unwrap();
                self.standing = report.standing.unwrap();
                self.changes.extend(report.changes);
            }
        }
        for action in actions {
            self.perform(action);
        }
    }

    fn perform(&mut self, action: Action) {
        match action {
            Action::Disable { webhook, reason } => self.webhook(webhook.id, |webhook| {
                webhook.is_active = Some(false);
                webhook.disabled_reason = reason;
            }),
            Action::Send(request) => {
                let webhook = request.terms.webhook.id;
                let Answer {
                    status,
                    after,
                    retry_after,
                } = self.answers.get(&webhook).copied().unwrap_or(answer(200));
                let outcome = match status {
                    0 => Outcome::Timeout,
                    200 => Outcome::Success,
                    _ => Outcome::Status,
                };
                let attempt = Attempt {
                    outcome: outcome.into(),
                    response_status: status,
                    started_at: self.now.micros(),
                    retry_after_micros: retry_after.as_micros() as u64,
                    ..Attempt::default()
                };
                self.sent.push(Sent {
                    at: self.now,
                    event: request.event.id.clone(),
                    delivery: request.delivery,
                    is_resend: request.is_resend,
                });
                self.open.push((self.now + after, request, attempt));
            }
        }
    }

    pub fn events_sent(&self) -> Vec<&str> {
        self.sent.iter().map(|sent| sent.event.as_str()).collect()
    }

    pub fn in_flight(&self, webhook: WebhookId) -> usize {
        self.open
            .iter()
            .filter(|(_, request, _)| request.terms.webhook.id == webhook)
            .count()
    }

    /// How many deliveries the log shows with this status.
    pub fn count(&self, status: Status) -> usize {
        let given = self
            .changes
            .iter()
            .filter(|change| change.status() != Status::Unspecified);
        let latest: BTreeMap<_, _> = given
            .map(|change| (&change.delivery_id, change.status()))
            .collect();
        latest.values().filter(|latest| **latest == status).count()
    }

    pub fn gaps(&self) -> Vec<Duration> {
        self.sent
            .windows(2)
            .map(|pair| pair[1].at.since(pair[0].at))
            .collect()
    }

    /// The number of requests in the minute that follows each.
    pub fn minutes(&self) -> Vec<usize> {
        (0..self.sent.len())
            .map(|first| {
                self.sent[first..].partition_point(|sent| sent.at <= self.sent[first].at + MINUTE)
            })
            .collect()
    }
}

pub fn limits(change: impl FnOnce(&mut v1::Limits)) -> impl FnOnce(&mut v1::Webhook) {
    |webhook| change(webhook.limits.get_or_insert_default())
}

pub fn retries(seconds: &[u64]) -> impl FnOnce(&mut v1::Webhook) {
    let delays = seconds
        .iter()
        .map(|seconds| hookline_model::to_proto_duration(Duration::from_secs(*seconds)))
        .collect();
    |webhook| webhook.retry = Some(v1::Retry { delays })
}

pub fn dialect(name: &str) -> impl FnOnce(&mut v1::Webhook) {
    |webhook| webhook.dialect = name.into()
}

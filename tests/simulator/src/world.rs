//! The virtual clock, and everything that lives on it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use hookline_debouncer::Debouncer;
use hookline_dialect::{Catalogue, Dialects};
use hookline_dispatcher::machine::{Action, Bounds, Dispatcher, Request, SharedResources, Slots};
use hookline_model::{Plans, Timestamp, WebhookId, egress};
use hookline_proto::log::fact::Kind;
use hookline_proto::log::{self, Attempt, Fact};
use hookline_proto::v1;
use hookline_registry::{Policy, Registry};
use hookline_stream::runtime::{Effect, Machine, MachineAddress};
use hookline_stream::{Offset, Outgoing, Topic, partition_of};
use rand::prelude::*;

use crate::broker::{Broker, MemberId, PARTITIONS};
use crate::endpoint::{Arrival, Mood, Origin};
use crate::faults::{self, Trouble};
use crate::judge::History;
use crate::node::Node;
use crate::router::Router;
use crate::workload::{self, BUSY, CLIENTS, Deed, START};

/// Time for everything to reach a final state, once the faults have stopped.
const CALM: Duration = Duration::from_secs(330);
const SLOTS: usize = 48;
/// More steps than this at one instant is a loop that would spin for ever.
const MOST_STEPS_AT_ONCE: usize = 10_000;

enum Happening {
    Deed(Deed),
    Trouble(Trouble),
    /// A request's task gets to run.
    Start {
        request: Box<Request>,
        address: MachineAddress,
        start_by: Timestamp,
        origin: Origin,
    },
    End {
        request: Box<Request>,
        address: MachineAddress,
        node: usize,
        attempt: Attempt,
    },
}

pub struct World {
    random: StdRng,
    agenda: BTreeMap<(Timestamp, usize), Happening>,
    scheduled: usize,
    broker: Rc<RefCell<Broker>>,
    router: Router,
    debouncers: Vec<Node<Debouncer>>,
    dispatchers: Vec<Node<Dispatcher>>,
    policy: Arc<Policy>,
    facts: Vec<Fact>,
    registry: Registry,
    registry_lags_until: Timestamp,
    moods: BTreeMap<WebhookId, Mood>,
    history: History,
}

impl World {
    pub fn new(seed: u64) -> anyhow::Result<Self> {
        let mut random = StdRng::seed_from_u64(seed);
        let (plans, catalogue, egress) = (
            Plans::default(),
            Catalogue::default(),
            egress::EgressPolicy::default(),
        );
        let policy = Policy {
            plans,
            dialects: Dialects::built_in()?,
            default_dialect: "mobile-calendar".into(),
            catalogue,
            egress,
        };
        let (deeds, troubles) = (workload::plan(&mut random), faults::plan(&mut random));
        let mut world = Self {
            broker: Rc::new(RefCell::new(Broker::new(
                START,
                StdRng::from_rng(&mut random),
            ))),
            agenda: BTreeMap::new(),
            scheduled: 0,
            router: Router::new(),
            debouncers: vec![Node::new(())],
            dispatchers: Vec::new(),
            policy: Arc::new(policy),
            facts: Vec::new(),
            registry: Registry::default(),
            registry_lags_until: START,
            moods: BTreeMap::new(),
            history: History::default(),
            random,
        };
        for client in CLIENTS {
            world.register(
                client,
                Kind::ClientPut(v1::Client {
                    id: client.into(),
                    ..Default::default()
                }),
            )?;
        }
        (0..world.random.random_range(1..4)).for_each(|_| world.add_dispatcher());
        deeds
            .into_iter()
            .for_each(|(time, deed)| world.schedule(time, Happening::Deed(deed)));
        troubles
            .into_iter()
            .for_each(|(time, trouble)| world.schedule(time, Happening::Trouble(trouble)));
        Ok(world)
    }

    pub fn run(mut self) -> anyhow::Result<History> {
        let mut steps_at_once = 0;
        while self.now() < START + BUSY + CALM {
            let next = self.step()?;
            steps_at_once = if next > self.now() {
                0
            } else {
                steps_at_once + 1
            };
            ensure!(
                steps_at_once < MOST_STEPS_AT_ONCE,
                "something spins at {next}"
            );
            self.broker.borrow_mut().now = next.max(self.now());
        }
        let broker = self.broker.borrow();
        self.history.read_log(&broker)?;
        self.history.node_troubles = self
            .dispatchers
            .iter()
            .map(|node| node.troubles.clone())
            .collect();
        Ok(std::mem::take(&mut self.history))
    }

    fn now(&self) -> Timestamp {
        self.broker.borrow().now
    }

    fn schedule(&mut self, time: Timestamp, happening: Happening) {
        self.scheduled += 1;
        self.agenda.insert((time, self.scheduled), happening);
    }

    /// Does what is due, and returns when the next thing is.
    fn step(&mut self) -> anyhow::Result<Timestamp> {
        let now = self.now();
        while let Some(due) = self
            .agenda
            .first_entry()
            .filter(|entry| entry.key().0 <= now)
        {
            match due.remove() {
                Happening::Deed(deed) => self.act(deed)?,
                Happening::Trouble(trouble) => self.strike(trouble),
                Happening::Start {
                    request,
                    address,
                    start_by,
                    origin,
                } => self.start(request, address, start_by, origin),
                Happening::End {
                    request,
                    address,
                    node,
                    attempt,
                } => self.dispatchers[node]
                    .signals
                    .push((address, request.end(Some(attempt)))),
            }
        }
        self.broker.borrow_mut().step()?;
        self.router
            .step(&mut self.broker.borrow_mut(), &self.registry)?;
        let is_due = |wakes_at: Option<Timestamp>| wakes_at.is_some_and(|time| time <= now);
        for node in self
            .debouncers
            .iter_mut()
            .filter(|node| is_due(node.wakes_at(&self.broker.borrow())))
        {
            node.turn(&self.broker)?;
        }
        for node in 0..self.dispatchers.len() {
            if is_due(self.dispatchers[node].wakes_at(&self.broker.borrow())) {
                self.follow_registry(node)?;
                for (effect, member) in self.dispatchers[node].turn(&self.broker)? {
                    self.perform(effect, node, member)?;
                }
            }
        }
        let mut broker = self.broker.borrow_mut();
        let brokers = broker.step()?;
        let nodes = self
            .debouncers
            .iter()
            .map(|node| node.wakes_at(&broker))
            .chain(self.dispatchers.iter().map(|node| node.wakes_at(&broker)));
        let next = nodes
            .chain([brokers, self.agenda.keys().next().map(|(time, _)| *time)])
            .flatten()
            .min();
        next.context("nothing is left running")
    }

    fn register(&mut self, client: &str, kind: Kind) -> anyhow::Result<()> {
        let fact = Fact {
            client_id: client.into(),
            based_on: self.registry.version(&client.into()),
            kind: Some(kind),
            ..Fact::default()
        };
        self.registry
            .apply(self.facts.len() as Offset, fact.clone())?;
        self.facts.push(fact);
        Ok(())
    }

    /// A process reads the registry to its end before it starts. After that it may lag.
    fn follow_registry(&self, node: usize) -> anyhow::Result<()> {
        let mut registry = self.dispatchers[node].context.registry.write();
        let from = registry.next_offset();
        for (offset, fact) in (from..)
            .zip(&self.facts[from as usize..])
            .filter(|_| from == 0 || self.now() >= self.registry_lags_until)
        {
            registry.apply(offset, fact.clone())?;
        }
        Ok(())
    }

    fn act(&mut self, deed: Deed) -> anyhow::Result<()> {
        let now = self.now();
        let publish = |key: &'static str, value: String| {
            self.broker.borrow_mut().append(Outgoing {
                topic: Topic::Events,
                key: key.into(),
                value: value.into(),
                headers: Vec::new(),
            });
        };
        let known = |id| {
            self.registry
                .webhook(id)
                .map(|(webhook, _)| webhook.clone())
        };
        match &deed {
            Deed::Publish {
                id,
                client,
                kind,
                subject,
            } => {
                let data = subject.map_or("{}".into(), |subject| {
                    format!(r#"{{"trip":{{"id":{subject}}}}}"#)
                });
                publish(
                    client,
                    format!(
                        r#"{{"id":"{id}","type":"{kind}","accountId":"{client}","data":{data}}}"#
                    ),
                );
            }
            Deed::PublishGarbage => publish(CLIENTS[0], "garbage".into()),
            Deed::Put(hook) => {
                let settings = hook.settings(
                    known(hook.id).map_or(now, |webhook| webhook.created_at()),
                    now,
                );
                self.register(
                    hook.client,
                    Kind::WebhookPut(log::Webhook {
                        allowance: settings.limits,
                        settings: Some(settings),
                        secrets: None,
                    }),
                )?;
            }
            Deed::Delete(id) => {
                let client = known(*id)
                    .context("a webhook was deleted twice")?
                    .client
                    .clone();
                self.register(
                    client.as_str(),
                    Kind::WebhookDeleted(log::WebhookDeleted { id: id.to_string() }),
                )?;
            }
            Deed::Mood(id, mood) => drop(self.moods.insert(*id, *mood)),
        }
        self.history.deeds.push((now, deed));
        Ok(())
    }

    fn add_dispatcher(&mut self) {
        let registry = Arc::new(Registry::default().into());
        let shared = SharedResources {
            registry,
            policy: self.policy.clone(),
            slots: Slots::new(SLOTS),
            bounds: Bounds::default(),
        };
        self.dispatchers.push(Node::new(Arc::new(shared)));
    }

    fn strike(&mut self, trouble: Trouble) {
        fn pick<M: Machine>(nodes: &mut [Node<M>], which: usize) -> Option<&mut Node<M>> {
            let serving = nodes.iter().filter(|node| node.is_serving()).count();
            nodes
                .iter_mut()
                .filter(|node| node.is_serving())
                .nth(which % serving.max(1))
        }
        match trouble {
            Trouble::Dispatcher(which, fault) => pick(&mut self.dispatchers, which)
                .into_iter()
                .for_each(|node| node.suffer(fault, &self.broker)),
            Trouble::Debouncer(which, fault) => pick(&mut self.debouncers, which)
                .into_iter()
                .for_each(|node| node.suffer(fault, &self.broker)),
            Trouble::AddDispatcher => self.add_dispatcher(),
            Trouble::AddDebouncer => self.debouncers.push(Node::new(())),
            Trouble::Commits(count, mishap) => {
                self.broker.borrow_mut().mishaps.extend(vec![mishap; count])
            }
            Trouble::RouterCrash { written } => self.router.crash_after = Some(written),
            Trouble::RegistryLag(time) => self.registry_lags_until = self.now() + time,
        }
        self.history.troubles.push((self.now(), trouble));
    }

    fn perform(
        &mut self,
        Effect {
            action,
            address,
            start_by,
        }: Effect<Action>,
        node: usize,
        member: MemberId,
    ) -> anyhow::Result<()> {
        let Action::Send(request) = action else {
            anyhow::bail!("a webhook was disabled, which its dialect never does")
        };
        let (now, sender) = (self.now(), &self.dispatchers[node]);
        let partition = partition_of(request.terms.webhook.id.as_bytes(), PARTITIONS);
        let assigned_at = *self.broker.borrow().members[member]
            .assigned_at
            .get(&partition)
            .context("a stranger sent a request")?;
        let origin = Origin {
            node,
            member,
            decided_at: now,
            assigned_at,
        };
        let (start_by, delay) = (
            sender.true_time(start_by),
            Duration::from_micros(self.random.random_range(0..3000)),
        );
        self.schedule(
            now + delay,
            Happening::Start {
                request,
                address,
                start_by,
                origin,
            },
        );
        Ok(())
    }

    fn start(
        &mut self,
        request: Box<Request>,
        address: MachineAddress,
        start_by: Timestamp,
        origin: Origin,
    ) {
        let (now, sender) = (self.now(), &mut self.dispatchers[origin.node]);
        if sender.is_dead {
            return;
        }
        if now < sender.frozen_until {
            let thaws_at = sender.frozen_until;
            return self.schedule(
                thaws_at,
                Happening::Start {
                    request,
                    address,
                    start_by,
                    origin,
                },
            );
        }
        if now >= start_by {
            return sender.signals.push((address, request.end(None)));
        }
        let webhook = request.terms.webhook.id;
        let (arrives, ends, attempt) = self
            .moods
            .get(&webhook)
            .copied()
            .unwrap_or_default()
            .answer(request.terms.timeout(), &mut self.random);
        let (delivery, event, succeeded) = (
            request.delivery,
            request.event.id.clone(),
            attempt.response_status == 200,
        );
        self.history.arrivals.push(Arrival {
            at: now + arrives,
            webhook,
            delivery,
            event,
            succeeded,
            origin,
        });
        self.schedule(
            now + ends,
            Happening::End {
                request,
                address,
                node: origin.node,
                attempt,
            },
        );
    }
}

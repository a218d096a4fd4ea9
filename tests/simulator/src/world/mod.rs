//! Plays one seed's workload and faults on the virtual clock, and writes down what happened.
//!
//! No time passes while anything runs. The world does all that is due at one instant, always in the
//! same order, and then moves the clock straight to the next time at which something is due.

mod agenda;
mod network;
mod registry_topic;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use hookline_debouncer::Debouncer;
use hookline_dialect::{Catalogue, Dialects};
use hookline_dispatcher::machine::{Bounds, Dispatcher, SharedResources, Slots};
use hookline_model::egress::EgressPolicy;
use hookline_model::{Plans, Timestamp};
use hookline_registry::{Policy, Registry};
use hookline_stream::runtime::Machine;
use hookline_stream::{Outgoing, Topic};
use rand::prelude::*;

use self::agenda::Agenda;
use self::network::{Network, OpenRequest};
use self::registry_topic::RegistryTopic;
use crate::broker::{Broker, SharedBroker};
use crate::faults::{self, Fault, StatefulRole};
use crate::history::History;
use crate::process::{Process, ProcessFault};
use crate::router::SimulatedRouter;
use crate::workload::{self, BUSY_PERIOD, CLIENTS, START, UserAction};

/// The time after the busy period, in which everything must reach a final state.
const CALM_PERIOD: Duration = Duration::from_secs(330);
const SLOTS_PER_DISPATCHER: usize = 48;
/// This many passes at one instant are taken for a loop that would spin for ever.
const MOST_PASSES_AT_ONE_INSTANT: usize = 10_000;

enum AgendaEntry {
    Action(UserAction),
    Fault(Fault),
    /// A request is due to start or to end.
    Request(Box<OpenRequest>),
}

pub struct World {
    agenda: Agenda<AgendaEntry>,
    broker: SharedBroker,
    registry: RegistryTopic,
    network: Network,
    router: SimulatedRouter,
    /// A process stays in its list after it has ended, so that its index always names it.
    debouncers: Vec<Process<Debouncer>>,
    dispatchers: Vec<Process<Dispatcher>>,
    policy: Arc<Policy>,
    history: History,
}

impl World {
    pub fn new(seed: u64) -> anyhow::Result<Self> {
        let mut random = StdRng::seed_from_u64(seed);
        let actions = workload::plan(&mut random);
        let faults = faults::plan(&mut random);
        let broker = Broker::new(START, StdRng::from_rng(&mut random));
        let first_dispatchers = random.random_range(1..4);
        let policy = Policy {
            plans: Plans::default(),
            dialects: Dialects::built_in()?,
            default_dialect: "mobile-calendar".into(),
            catalogue: Catalogue::default(),
            egress: EgressPolicy::default(),
        };
        let mut world = Self {
            agenda: Agenda::new(),
            broker: Rc::new(RefCell::new(broker)),
            registry: RegistryTopic::default(),
            network: Network::new(random),
            router: SimulatedRouter::new(),
            debouncers: Vec::new(),
            dispatchers: Vec::new(),
            policy: Arc::new(policy),
            history: History::default(),
        };
        for client in CLIENTS {
            world.registry.put_client(client)?;
        }
        world.add_process(StatefulRole::Debouncer);
        for _ in 0..first_dispatchers {
            world.add_process(StatefulRole::Dispatcher);
        }
        for (time, action) in actions {
            world.agenda.schedule(time, AgendaEntry::Action(action));
        }
        for (time, fault) in faults {
            world.agenda.schedule(time, AgendaEntry::Fault(fault));
        }
        Ok(world)
    }

    pub fn run(mut self) -> anyhow::Result<History> {
        let mut passes_at_this_instant = 0;
        while self.now() < START + BUSY_PERIOD + CALM_PERIOD {
            self.do_what_is_due()?;
            let next = self.next_deadline().context("nothing is left running")?;
            if next > self.now() {
                self.broker.borrow_mut().now = next;
                passes_at_this_instant = 0;
            } else {
                passes_at_this_instant += 1;
                ensure!(
                    passes_at_this_instant < MOST_PASSES_AT_ONE_INSTANT,
                    "something spins at {next}"
                );
            }
        }
        let mut history = self.history;
        history.read_log(&self.broker.borrow())?;
        history.requests = self.network.into_seen_requests();
        for dispatcher in &self.dispatchers {
            history.disruptions.push(dispatcher.disruptions().to_vec());
        }
        Ok(history)
    }

    fn now(&self) -> Timestamp {
        self.broker.borrow().now
    }

    /// One pass over the agenda, the broker, the router and every process.
    fn do_what_is_due(&mut self) -> anyhow::Result<()> {
        let now = self.now();
        while let Some(entry) = self.agenda.take_due(now) {
            match entry {
                AgendaEntry::Action(action) => self.act(action)?,
                AgendaEntry::Fault(fault) => self.inject(fault),
                AgendaEntry::Request(open) => {
                    if let Some((time, open)) =
                        self.network.advance(open, &mut self.dispatchers, now)
                    {
                        self.agenda.schedule(time, AgendaEntry::Request(open));
                    }
                }
            }
        }
        self.broker.borrow_mut().advance()?;
        self.router
            .catch_up(&mut self.broker.borrow_mut(), self.registry.latest())?;
        for debouncer in &mut self.debouncers {
            if debouncer.is_due(&self.broker.borrow()) {
                debouncer.run_cycle(&self.broker)?;
            }
        }
        for index in 0..self.dispatchers.len() {
            if self.dispatchers[index].is_due(&self.broker.borrow()) {
                self.run_dispatcher_cycle(index)?;
            }
        }
        // The cycles may have joined or left a group, or released a partition.
        self.broker.borrow_mut().advance()?;
        Ok(())
    }

    fn run_dispatcher_cycle(&mut self, index: usize) -> anyhow::Result<()> {
        let now = self.now();
        let dispatcher = &mut self.dispatchers[index];
        self.registry
            .update_follower(&mut dispatcher.context.registry.write(), now)?;
        for effect in dispatcher.run_cycle(&self.broker)? {
            let broker = self.broker.borrow();
            let (time, open) = self
                .network
                .accept(effect, index, &self.dispatchers, &broker)?;
            self.agenda.schedule(time, AgendaEntry::Request(open));
        }
        Ok(())
    }

    fn next_deadline(&self) -> Option<Timestamp> {
        let broker = self.broker.borrow();
        let mut deadlines = vec![self.agenda.next_time(), broker.next_deadline()];
        for debouncer in &self.debouncers {
            deadlines.push(debouncer.wakes_at(&broker));
        }
        for dispatcher in &self.dispatchers {
            deadlines.push(dispatcher.wakes_at(&broker));
        }
        deadlines.into_iter().flatten().min()
    }

    fn act(&mut self, action: UserAction) -> anyhow::Result<()> {
        let now = self.now();
        match &action {
            UserAction::Publish(event) => self.publish(event.client, event.to_json()),
            UserAction::PublishGarbage => self.publish(CLIENTS[0], "garbage".into()),
            UserAction::PutWebhook(webhook) => self.registry.put_webhook(*webhook, now)?,
            UserAction::DeleteWebhook(id) => self.registry.delete_webhook(*id)?,
            UserAction::ChangeEndpoint(id, behaviour) => {
                self.network.change_endpoint(*id, *behaviour);
            }
        }
        self.history.actions.push((now, action));
        Ok(())
    }

    fn publish(&self, key: &'static str, value: String) {
        self.broker.borrow_mut().append(Outgoing {
            topic: Topic::Events,
            key: key.into(),
            value: value.into(),
            headers: Vec::new(),
        });
    }

    fn inject(&mut self, fault: Fault) {
        let now = self.now();
        match fault {
            Fault::Process { role, which, fault } => match role {
                StatefulRole::Debouncer => strike(&mut self.debouncers, which, fault, &self.broker),
                StatefulRole::Dispatcher => {
                    strike(&mut self.dispatchers, which, fault, &self.broker)
                }
            },
            Fault::AddProcess(role) => self.add_process(role),
            Fault::Commits { count, fault } => {
                self.broker.borrow_mut().spoil_next_commits(count, fault);
            }
            Fault::RouterCrash { written } => self.router.crash_in_next_write(written),
            Fault::RegistryLag(duration) => self.registry.hold_followers_back(now + duration),
        }
        self.history.faults.push((now, fault));
    }

    fn add_process(&mut self, role: StatefulRole) {
        match role {
            StatefulRole::Debouncer => self.debouncers.push(Process::new(())),
            StatefulRole::Dispatcher => {
                let shared = SharedResources {
                    registry: Arc::new(Registry::default().into()),
                    policy: self.policy.clone(),
                    slots: Slots::new(SLOTS_PER_DISPATCHER),
                    bounds: Bounds::default(),
                };
                self.dispatchers.push(Process::new(Arc::new(shared)));
            }
        }
    }
}

/// Makes one of the processes that are serving suffer the fault, if any is serving.
fn strike<M: Machine>(
    processes: &mut [Process<M>],
    which: usize,
    fault: ProcessFault,
    broker: &SharedBroker,
) {
    let mut serving: Vec<_> = processes
        .iter_mut()
        .filter(|process| process.is_serving())
        .collect();
    if !serving.is_empty() {
        let index = which % serving.len();
        serving[index].suffer(fault, broker);
    }
}

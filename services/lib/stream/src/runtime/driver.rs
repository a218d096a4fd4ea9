//! Runs a [`Runtime`] on the calling thread, with a real clock, and starts it anew after any doubt.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use hookline_model::Timestamp;
use hookline_telemetry::Check;
use hookline_telemetry::metrics::{PARTITIONS, SESSIONS_LOST};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::clock::SessionClock;
use super::observe::Metered;
use super::{Machine, MachineAddress, Observed, Runtime, RuntimeStatus};
use crate::{Log, Outgoing, StreamError, retry};

/// The longest sleep, which bounds how late a shutdown or a change in the registry is noticed.
const LONGEST_SLEEP: Duration = Duration::from_millis(200);
const SURVEY_EVERY: Duration = Duration::from_secs(1);
const REJOIN_AFTER: Duration = Duration::from_secs(1);
/// Reading pauses while this many tasks are waiting for Tokio to begin them.
const UNBEGUN_ACTIONS: usize = 16;

/// What a role needs in order to run.
#[derive(Clone)]
pub struct Driver {
    pub log: Arc<dyn Log>,
    pub tokio: Handle,
    pub check: Check,
    pub shutdown: CancellationToken,
}

/// The way back from an action to its machine.
pub struct Reply<Signal> {
    address: MachineAddress,
    start_by: Instant,
    /// Needs no bound of its own: a machine bounds its open actions.
    signals: Sender<(MachineAddress, Signal)>,
    thread: Thread,
}

impl<Signal> Reply<Signal> {
    /// Ask this last of all before touching the world: the process may have been frozen meanwhile.
    pub fn may_start(&self) -> bool {
        Instant::now() < self.start_by
    }

    pub fn send(self, signal: Signal) {
        // The receiver outlives every reply, unless the role has stopped on a fatal error.
        let _ = self.signals.send((self.address, signal));
        self.thread.unpark();
    }
}

/// Blocks until shutdown, and then until every action has ended. Fails only for a fatal error.
pub fn run<M: Observed>(
    driver: Driver,
    context: M::Context,
    mut perform: impl FnMut(M::Action, Reply<M::Signal>),
) -> Result<(), StreamError> {
    let (sender, signals) = channel();
    let forwarder = Forwarder {
        driver: driver.clone(),
        appends: TaskTracker::new(),
    };
    let mut role = StatefulRole::<M> {
        driver: &driver,
        context,
        signals,
        forwarder,
    };
    let thread = thread::current();
    let mut start = move |action, address, start_by| {
        let reply = Reply {
            address,
            start_by,
            signals: sender.clone(),
            thread: thread.clone(),
        };
        perform(action, reply);
    };
    retry::keep_running(&driver.check, &driver.shutdown, REJOIN_AFTER, || {
        let ended = role.run_session(&mut start);
        survey::<M>(&[], Timestamp::now());
        if ended.as_ref().is_err_and(StreamError::is_passing) {
            SESSIONS_LOST.add_to(M::STATEFUL.group.name(), 1);
        }
        ended
    })?;
    // With this sender gone, the channel closes once every open action has sent its signal.
    drop(start);
    for (_, signal) in &role.signals {
        if let Some(late) = M::forward(signal) {
            role.forwarder.append(late);
        }
    }
    role.forwarder.appends.close();
    driver.tokio.block_on(role.forwarder.appends.wait());
    Ok(())
}

fn survey<M: Observed>(machines: &[&M], now: Timestamp) {
    PARTITIONS.set_for(M::STATEFUL.group.name(), machines.len() as f64);
    M::survey(machines, now);
}

/// What outlives a session.
struct StatefulRole<'a, M: Machine> {
    driver: &'a Driver,
    context: M::Context,
    signals: Receiver<(MachineAddress, M::Signal)>,
    forwarder: Forwarder,
}

impl<M: Observed> StatefulRole<'_, M> {
    /// Joins the group, and returns once everything has been handed over or ownership is in doubt.
    fn run_session(
        &mut self,
        start: &mut impl FnMut(M::Action, MachineAddress, Instant),
    ) -> Result<(), StreamError> {
        let thread = thread::current();
        let session = self
            .driver
            .log
            .join(M::STATEFUL, Arc::new(move || thread.unpark()))?;
        let mut runtime = Runtime::<M>::new(Box::new(Metered::new(session, M::STATEFUL.group)));
        let clock = SessionClock::start();
        let mut effects = Vec::new();
        let mut reported = None;
        let mut surveyed_at = Timestamp::EPOCH;
        loop {
            self.driver.check.beat();
            let now = clock.now();
            if self.driver.shutdown.is_cancelled() || clock.has_stepped() {
                runtime.stop(now)?;
            }
            for (address, signal) in self.signals.try_iter() {
                if let Some(late) = runtime.signal(now, address, signal)? {
                    self.forwarder.append(late);
                }
            }
            runtime.set_read_limit(self.read_limit());
            let deadline = runtime.run_cycle(now, &self.context, &mut effects)?;
            for effect in effects.drain(..) {
                start(
                    effect.action,
                    effect.address,
                    clock.instant(effect.start_by),
                );
            }
            for machine in runtime.machines() {
                machine.report();
            }
            if now.since(surveyed_at) >= SURVEY_EVERY {
                surveyed_at = now;
                let machines: Vec<&M> = runtime.machines().map(|machine| &*machine).collect();
                survey(&machines, now);
            }
            let status = runtime.status();
            if status == RuntimeStatus::Stopped {
                return Ok(());
            }
            if reported.as_ref() != Some(&status) {
                self.report(&status);
                reported = Some(status);
            }
            thread::park_timeout(deadline.since(clock.now()).min(LONGEST_SLEEP));
        }
    }

    /// Input is taken no faster than Tokio begins the actions that come of it. What is read sooner would only
    /// wait, be caught unfinished by a commit, and cost twice as much. An action that has begun counts for
    /// nothing here, so only the want of our own CPU ever holds input back, and never an endpoint.
    fn read_limit(&self) -> usize {
        UNBEGUN_ACTIONS.saturating_sub(self.driver.tokio.metrics().global_queue_depth())
    }

    fn report(&self, status: &RuntimeStatus) {
        match status {
            RuntimeStatus::Running => self.driver.check.ready(),
            RuntimeStatus::Joining | RuntimeStatus::Stopped => {
                self.driver.check.busy("joining its group")
            }
            RuntimeStatus::Restoring => self.driver.check.busy("restoring its state"),
            RuntimeStatus::Refused(reason) => self
                .driver
                .check
                .failing(format_args!("a commit was refused: {reason}")),
        }
    }
}

/// Sends late signals on to their partitions' next owners.
struct Forwarder {
    driver: Driver,
    appends: TaskTracker,
}

impl Forwarder {
    /// A failure is not retried: the next owner stops waiting, and repeats the action.
    fn append(&self, late: Outgoing) {
        let log = self.driver.log.clone();
        let append = async move {
            if let Err(error) = log.append(vec![late]).await {
                tracing::warn!(
                    "a request's outcome did not reach the next owner, which will repeat it: {error}"
                );
            }
        };
        self.appends.spawn_on(append, &self.driver.tokio);
    }
}

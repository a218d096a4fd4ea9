//! One process of a stateful role. It does for the real [`Runtime`] what the product's driver does,
//! on the virtual clock, and it can crash or freeze between any two cycles.

use std::time::Duration;

use hookline_model::Timestamp;
use hookline_stream::StreamError;
use hookline_stream::runtime::{Effect, Machine, MachineAddress, Runtime, RuntimeStatus};

use crate::broker::{Broker, MemberId, Membership, SharedBroker};

/// How long a process that has lost its session waits before it starts another.
const REJOIN_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub enum ProcessFault {
    Crash,
    Freeze(Duration),
    /// The process is asked to stop gracefully, as by SIGTERM.
    Stop,
    /// The system clock is set to the true time plus this many seconds.
    ClockStep {
        skew_seconds: i64,
    },
}

/// An effect, with the member of the group whose runtime asked for it.
pub struct MemberEffect<Action> {
    pub effect: Effect<Action>,
    pub member: MemberId,
}

struct OpenSession<M: Machine> {
    runtime: Runtime<M>,
    member: MemberId,
}

pub struct Process<M: Machine> {
    pub context: M::Context,
    session: Option<OpenSession<M>>,
    /// What the next cycle hands to the machines.
    signals: Vec<(MachineAddress, M::Signal)>,
    next_cycle_at: Timestamp,
    frozen_until: Timestamp,
    is_dead: bool,
    /// It has been told to stop for good. It still forwards the outcomes of its requests.
    is_leaving: bool,
    /// How far the system clock is ahead of the true time.
    system_skew_seconds: i64,
    /// How far the session's clock is ahead. A session takes the system's skew when it starts, and
    /// keeps it, because time is monotonic within a session.
    session_skew_seconds: i64,
    disruptions: Vec<Timestamp>,
}

impl<M: Machine> Process<M> {
    pub fn new(context: M::Context) -> Self {
        Self {
            context,
            session: None,
            signals: Vec::new(),
            next_cycle_at: Timestamp::default(),
            frozen_until: Timestamp::default(),
            is_dead: false,
            is_leaving: false,
            system_skew_seconds: 0,
            session_skew_seconds: 0,
            disruptions: Vec::new(),
        }
    }

    pub fn is_dead(&self) -> bool {
        self.is_dead
    }

    pub fn is_serving(&self) -> bool {
        !self.is_dead && !self.is_leaving
    }

    pub fn frozen_until(&self) -> Timestamp {
        self.frozen_until
    }

    /// When it crashed, froze, lost its session or had its clock set. Each excuses a repeat.
    pub fn disruptions(&self) -> &[Timestamp] {
        &self.disruptions
    }

    fn to_session_time(&self, true_time: Timestamp) -> Timestamp {
        Timestamp::from_micros(true_time.micros() + self.session_skew_seconds * 1_000_000)
    }

    pub fn to_true_time(&self, session_time: Timestamp) -> Timestamp {
        Timestamp::from_micros(session_time.micros() - self.session_skew_seconds * 1_000_000)
    }

    pub fn signal(&mut self, address: MachineAddress, signal: M::Signal) {
        self.signals.push((address, signal));
    }

    pub fn suffer(&mut self, fault: ProcessFault, broker: &SharedBroker) {
        let now = broker.borrow().now;
        match fault {
            ProcessFault::Crash => {
                // This comes first, so that dropping the session does not leave the group politely.
                self.stop_heartbeats(broker);
                self.session = None;
                self.is_dead = true;
            }
            ProcessFault::Freeze(duration) => {
                self.stop_heartbeats(broker);
                self.frozen_until = self.frozen_until.max(now + duration);
            }
            ProcessFault::ClockStep { skew_seconds } => self.system_skew_seconds = skew_seconds,
            ProcessFault::Stop => self.is_leaving = true,
        }
        self.next_cycle_at = now;
        if !matches!(fault, ProcessFault::Stop) {
            self.disruptions.push(now);
        }
    }

    fn stop_heartbeats(&self, broker: &SharedBroker) {
        if let Some(session) = &self.session {
            broker.borrow_mut().stop_heartbeats(session.member);
        }
    }

    /// When it next wants a cycle, if ever.
    pub fn wakes_at(&self, broker: &Broker) -> Option<Timestamp> {
        if self.is_dead {
            return None;
        }
        let has_input = self
            .session
            .as_ref()
            .is_some_and(|session| broker.member_has_input(session.member));
        let has_left = self.is_leaving && self.session.is_none();
        let wanted_at = if has_input || !self.signals.is_empty() {
            broker.now
        } else if has_left {
            return None;
        } else {
            self.next_cycle_at
        };
        Some(wanted_at.max(self.frozen_until))
    }

    pub fn is_due(&self, broker: &Broker) -> bool {
        self.wakes_at(broker).is_some_and(|time| time <= broker.now)
    }

    /// Starts a session if one is due, and runs one cycle of its runtime.
    pub fn run_cycle(
        &mut self,
        broker: &SharedBroker,
    ) -> Result<Vec<MemberEffect<M::Action>>, StreamError> {
        let now = broker.borrow().now;
        if self.session.is_none() && !self.is_leaving && now >= self.next_cycle_at {
            self.start_session(broker);
        }
        // A session that has ended is not put back. It is dropped, and so leaves the group.
        let Some(mut session) = self.session.take() else {
            self.forward_signals(broker);
            return Ok(Vec::new());
        };
        let member = session.member;
        broker.borrow_mut().heartbeat(member);
        let mut effects = Vec::new();
        match self.drive(&mut session.runtime, broker, &mut effects) {
            Ok(_) if session.runtime.status() == RuntimeStatus::Stopped => self.next_cycle_at = now,
            Ok(deadline) => {
                self.next_cycle_at = self.to_true_time(deadline).max(now);
                self.session = Some(session);
            }
            Err(StreamError::Unavailable(_)) => {
                self.disruptions.push(now);
                self.next_cycle_at = now + REJOIN_AFTER;
                effects.clear();
            }
            Err(fatal) => return Err(fatal),
        }
        Ok(effects
            .into_iter()
            .map(|effect| MemberEffect { effect, member })
            .collect())
    }

    fn start_session(&mut self, broker: &SharedBroker) {
        let membership = Membership::join(broker, M::STATEFUL);
        let member = membership.id();
        let runtime = Runtime::new(Box::new(membership));
        self.session = Some(OpenSession { runtime, member });
        self.session_skew_seconds = self.system_skew_seconds;
    }

    /// With no session there is no machine to take a signal, so the log takes it to the new owner.
    fn forward_signals(&mut self, broker: &SharedBroker) {
        for (_, signal) in self.signals.drain(..) {
            if let Some(record) = M::forward(signal) {
                broker.borrow_mut().append(record);
            }
        }
    }

    /// Hands the runtime its signals and runs its cycle. Returns its deadline, in session time.
    fn drive(
        &mut self,
        runtime: &mut Runtime<M>,
        broker: &SharedBroker,
        effects: &mut Vec<Effect<M::Action>>,
    ) -> Result<Timestamp, StreamError> {
        let now = self.to_session_time(broker.borrow().now);
        let was_clock_set = self.session_skew_seconds != self.system_skew_seconds;
        if self.is_leaving || was_clock_set {
            runtime.stop(now)?;
        }
        for (address, signal) in self.signals.drain(..) {
            if let Some(record) = runtime.signal(now, address, signal)? {
                broker.borrow_mut().append(record);
            }
        }
        runtime.set_read_limit(read_limit(now));
        runtime.run_cycle(now, &self.context, effects)
    }
}

/// How many records a cycle may read. For a part of every 250 ms the process is too busy to read
/// much or at all, so that some commits and handovers happen while input is waiting.
fn read_limit(now: Timestamp) -> usize {
    match now.micros() / 1000 % 250 {
        0..40 => 0,
        40..100 => 1,
        _ => usize::MAX,
    }
}

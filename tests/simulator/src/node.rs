//! One process of a stateful role. It does for the real [`Runtime`] what the driver does, on the
//! virtual clock, and it can crash or freeze between any two steps.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use hookline_model::Timestamp;
use hookline_stream::StreamError;
use hookline_stream::runtime::{Effect, Machine, MachineAddress, Runtime, RuntimeStatus};

use crate::broker::{Broker, MemberId, Membership};

const REJOIN_AFTER: Duration = Duration::from_secs(1);

/// Each with the member that it came from.
type Effects<M> = Vec<(Effect<<M as Machine>::Action>, MemberId)>;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Crash,
    Freeze(Duration),
    /// SIGTERM.
    Stop,
    /// The system clock is set to the true time plus this many seconds.
    ClockStep(i64),
}

pub struct Node<M: Machine> {
    pub context: M::Context,
    pub signals: Vec<(MachineAddress, M::Signal)>,
    pub frozen_until: Timestamp,
    /// When it crashed, froze, lost its session or had its clock set: each excuses a repeat.
    pub troubles: Vec<Timestamp>,
    pub is_dead: bool,
    /// It has been told to stop for good. It still forwards the outcomes of its requests.
    pub is_leaving: bool,
    pub session: Option<(Runtime<M>, MemberId)>,
    /// How far the session's clock is ahead of the truth, in seconds, and the next session's.
    skew: (i64, i64),
    next_turn: Timestamp,
}

impl<M: Machine> Node<M> {
    pub fn new(context: M::Context) -> Self {
        let (signals, frozen_until, troubles, is_dead, is_leaving, skew, next_turn) =
            Default::default();
        Self {
            context,
            signals,
            frozen_until,
            troubles,
            is_dead,
            is_leaving,
            session: None,
            skew,
            next_turn,
        }
    }

    pub fn is_serving(&self) -> bool {
        !self.is_dead && !self.is_leaving
    }

    pub fn local(&self, time: Timestamp) -> Timestamp {
        Timestamp::from_micros(time.micros() + self.skew.0 * 1_000_000)
    }

    pub fn true_time(&self, local: Timestamp) -> Timestamp {
        Timestamp::from_micros(local.micros() - self.skew.0 * 1_000_000)
    }

    pub fn suffer(&mut self, fault: Fault, broker: &Rc<RefCell<Broker>>) {
        let now = broker.borrow().now;
        if let (Fault::Crash | Fault::Freeze(_), Some((_, member))) = (fault, &self.session) {
            broker.borrow_mut().members[*member]
                .silent_since
                .get_or_insert(now);
        }
        match fault {
            Fault::Crash => (self.is_dead, self.session) = (true, None),
            Fault::Freeze(time) => self.frozen_until = self.frozen_until.max(now + time),
            Fault::ClockStep(skew) => self.skew.1 = skew,
            Fault::Stop => self.is_leaving = true,
        }
        self.next_turn = now;
        self.troubles
            .extend((!matches!(fault, Fault::Stop)).then_some(now));
    }

    /// When it next wants a turn, if ever.
    pub fn wakes_at(&self, broker: &Broker) -> Option<Timestamp> {
        let is_woken = !self.signals.is_empty()
            || self
                .session
                .as_ref()
                .is_some_and(|(_, member)| broker.has_news_for(*member));
        let wanted = if is_woken {
            Some(broker.now)
        } else {
            (self.session.is_some() || !self.is_leaving).then_some(self.next_turn)
        };
        wanted
            .filter(|_| !self.is_dead)
            .map(|time| time.max(self.frozen_until))
    }

    pub fn turn(&mut self, broker: &Rc<RefCell<Broker>>) -> Result<Effects<M>, StreamError> {
        let now = broker.borrow().now;
        if self.session.is_none() && !self.is_leaving && now >= self.next_turn {
            let membership = Membership::join(broker, M::STATEFUL);
            let id = membership.id;
            (self.session, self.skew.0) =
                (Some((Runtime::new(Box::new(membership)), id)), self.skew.1);
        }
        let Some((mut runtime, member)) = self.session.take() else {
            self.signals
                .drain(..)
                .filter_map(|(_, signal)| M::forward(signal))
                .for_each(|late| broker.borrow_mut().append(late));
            return Ok(Vec::new());
        };
        broker.borrow_mut().members[member].silent_since = None;
        let mut effects = Vec::new();
        match self.turn_runtime(&mut runtime, broker, &mut effects) {
            Ok(_) if runtime.status() == RuntimeStatus::Stopped => self.next_turn = now,
            Ok(deadline) => {
                (self.next_turn, self.session) =
                    (self.true_time(deadline).max(now), Some((runtime, member)))
            }
            Err(StreamError::Unavailable(_)) => {
                self.troubles.push(now);
                self.next_turn = now + REJOIN_AFTER;
                effects.clear();
            }
            Err(fatal) => return Err(fatal),
        }
        Ok(effects.into_iter().map(|effect| (effect, member)).collect())
    }

    fn turn_runtime(
        &mut self,
        runtime: &mut Runtime<M>,
        broker: &Rc<RefCell<Broker>>,
        effects: &mut Vec<Effect<M::Action>>,
    ) -> Result<Timestamp, StreamError> {
        let now = self.local(broker.borrow().now);
        if self.is_leaving || self.skew.0 != self.skew.1 {
            runtime.stop(now)?;
        }
        for (address, signal) in self.signals.drain(..) {
            runtime
                .signal(now, address, signal)?
                .into_iter()
                .for_each(|late| broker.borrow_mut().append(late));
        }
        runtime.set_read_limit(read_limit(now));
        runtime.run_cycle(now, &self.context, effects)
    }
}

/// For a part of each second the process is too busy to read, so that commits and handovers meet input at hand.
fn read_limit(now: Timestamp) -> usize {
    match now.micros() / 1000 % 250 {
        0..40 => 0,
        40..100 => 1,
        _ => usize::MAX,
    }
}

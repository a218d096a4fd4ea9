//! Holds the latest event of each burst until the burst settles.
//!
//! The last event of a burst is always passed on, and a burst that never stops is still passed on
//! at its maximum wait. Bursts and their timers are in the partition's state, so memory does not
//! follow their number.

mod burst;
mod observe;
#[cfg(test)]
mod tests;

use std::convert::Infallible;

use bytes::Bytes;
use hookline_model::Timestamp;
use hookline_proto::log::{Burst, Edit};
use hookline_proto::{Stored, StoredError};
use hookline_stream::runtime::{Machine, Observations, Observed, Step, Takeover};
use hookline_stream::{Outgoing, Record, Stateful, StreamError, Topic};

use self::observe::Observation;

/// Starts the state key of a burst, whose own key follows. The value is a [`Burst`].
const BURST: u8 = 1;
/// Starts the state key of a timer. When its burst settles follows, and then that burst's key, so timers lie
/// in the order in which they come due. The value is only a format version.
const TIMER: u8 = 2;
/// The most that one call to `advance` settles.
const SETTLE_BURSTS: usize = 256;
const SETTLE_BYTES: usize = 1 << 20;

pub struct Debouncer {
    /// No timer lies before this key. It spares a search from stepping over those just deleted.
    first_timer: Option<Vec<u8>>,
    observations: Observations<Observation>,
}

fn burst_key(key: &[u8]) -> Vec<u8> {
    [&[BURST], key].concat()
}

fn timer_key(burst: &Burst, key: &[u8]) -> Vec<u8> {
    [&[TIMER], &burst.settles_at.to_be_bytes()[..], key].concat()
}

fn split_timer_key(timer: &[u8]) -> Option<(Timestamp, &[u8])> {
    let (time, key) = timer.get(1..)?.split_first_chunk()?;
    Some((Timestamp::from_micros(i64::from_be_bytes(*time)), key))
}

impl Machine for Debouncer {
    const STATEFUL: Stateful = Stateful::DEBOUNCER;

    type Context = ();
    type Action = Infallible;
    type Signal = Infallible;

    fn open((): &(), _: Takeover, step: &mut Step<'_, Infallible>) -> Result<Self, StreamError> {
        let first_timer = step
            .state
            .first(&[TIMER]..&[TIMER + 1])?
            .map(|(key, _)| key);
        Ok(Self {
            first_timer,
            observations: Observations::default(),
        })
    }

    fn read(
        &mut self,
        record: &Record,
        step: &mut Step<'_, Infallible>,
    ) -> Result<(), StreamError> {
        let edit: Edit = record.decode()?;
        let key = edit.burst_key.clone();
        let open: Option<Burst> = step.state.load(&burst_key(&key))?;
        if let Some(open) = &open {
            step.state.delete(&timer_key(open, &key))?;
        }
        let trace = edit.envelope.as_ref().and_then(observe::trace_of);
        let burst = burst::absorb(open, edit, step.now)?;
        if let Some(trace) = trace {
            self.observations.push(Observation::Held {
                trace,
                settles_at: Timestamp::from_micros(burst.settles_at),
            });
        }
        let timer = timer_key(&burst, &key);
        if self.first_timer.as_ref().is_none_or(|first| timer < *first) {
            self.first_timer = Some(timer.clone());
        }
        step.state.put(timer, Bytes::from_static(&[1]));
        step.state.put(burst_key(&key), burst.to_stored());
        Ok(())
    }

    fn signal(
        &mut self,
        signal: Infallible,
        _: &mut Step<'_, Infallible>,
    ) -> Result<(), StreamError> {
        match signal {}
    }

    fn advance(&mut self, step: &mut Step<'_, Infallible>) -> Result<(), StreamError> {
        let mut bytes = 0;
        for _ in 0..SETTLE_BURSTS {
            let is_due = self
                .next_deadline()
                .is_some_and(|deadline| deadline <= step.now);
            if !is_due || bytes >= SETTLE_BYTES {
                break;
            }
            let Some(from) = &self.first_timer else {
                break;
            };
            // That timer may have been deleted since, so the state is asked for the one that really is first.
            self.first_timer = step.state.first(from..&[TIMER + 1])?.map(|(key, _)| key);
            let Some(timer) = &self.first_timer else {
                break;
            };
            let (settles_at, key) =
                split_timer_key(timer).ok_or_else(|| StoredError::field("timer"))?;
            if settles_at <= step.now {
                let burst: Option<Burst> = step.state.load(&burst_key(key))?;
                let Burst {
                    latest, opened_at, ..
                } = burst.unwrap_or_default();
                let latest = latest.ok_or_else(|| StoredError::field("burst"))?;
                let settled = Outgoing::new(Topic::Settled, Bytes::copy_from_slice(key), &latest);
                bytes += settled.size();
                step.outputs.push(settled);
                self.observations
                    .push(Observation::settled(latest, opened_at, step.now));
                step.state.delete(&burst_key(key))?;
                step.state.delete(timer)?;
            }
        }
        Ok(())
    }

    fn next_deadline(&self) -> Option<Timestamp> {
        split_timer_key(self.first_timer.as_ref()?).map(|(settles_at, _)| settles_at)
    }
}

impl Observed for Debouncer {
    fn report(&mut self) {
        observe::report(self.observations.take());
    }
}

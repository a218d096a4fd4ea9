//! The events of a run. Each carries its number and the time at which it was sent.

use std::time::Duration;

use hookline_model::Timestamp;
use rand::distr::{Alphanumeric, SampleString};
use rand::prelude::*;
use serde::Deserialize;

/// The total size of the different fillings that pad events to their size. It is large enough that
/// compression finds no repeats within its window.
const FILLING_BYTES: usize = 4 << 20;
/// About how much of `data` the event's number and time take.
const BYTES_BESIDE_FILLING: usize = 40;

/// What events a run is to send.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Events {
    count: usize,
    /// The size of `data`.
    bytes: usize,
    /// Events go to the clients `c0`, `c1` and so on in turn. Each client gets the types in turn.
    clients: usize,
    types: Vec<String>,
    /// If this is not set, events are sent as fast as the target takes them.
    per_second: Option<f64>,
}

/// A run's events, with the costly part of their text made before any is sent.
pub struct PreparedEvents {
    events: Events,
    /// A random number in every id, so that no event is taken for a duplicate of an earlier run's.
    run: u32,
    fillings: Vec<String>,
}

impl Events {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn prepare(self) -> PreparedEvents {
        let mut random = StdRng::seed_from_u64(1);
        let bytes_each = self.bytes.saturating_sub(BYTES_BESIDE_FILLING);
        let fillings = (0..=FILLING_BYTES / self.bytes)
            .map(|_| filling(bytes_each, &mut random))
            .collect();
        PreparedEvents {
            events: self,
            run: rand::random(),
            fillings,
        }
    }
}

/// Members with short names and random values, as a real resource has.
fn filling(bytes: usize, random: &mut StdRng) -> String {
    let mut members = String::new();
    while members.len() < bytes {
        members += &format!(
            r#","field{}":"{}""#,
            members.len(),
            Alphanumeric.sample_string(random, 20)
        );
    }
    members
}

impl PreparedEvents {
    pub fn count(&self) -> usize {
        self.events.count
    }

    /// How long after the start the event is to be sent.
    pub fn due(&self, number: usize) -> Duration {
        match self.events.per_second {
            Some(rate) => Duration::from_secs_f64(number as f64 / rate),
            None => Duration::ZERO,
        }
    }

    pub fn json(&self, number: usize) -> String {
        let Events { clients, types, .. } = &self.events;
        let client = number % clients;
        let event_type = &types[number / clients % types.len()];
        let run = self.run;
        let at = Timestamp::now().micros();
        let filling = &self.fillings[number % self.fillings.len()];
        format!(
            r#"{{"id":"{run}-{number}","type":"{event_type}","subject":"{run}-{number}","accountId":"c{client}","data":{{"n":{number},"at":{at}{filling}}}}}"#
        )
    }
}

//! The events of a run. Each carries its number and the time at which it was sent.

use std::time::Duration;

use hookline_model::Timestamp;
use rand::distr::{Alphanumeric, SampleString};
use rand::prelude::*;
use serde::Deserialize;

/// Enough that compression finds no repeats within its window.
const FILLING_BYTES: usize = 4 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Events {
    pub count: usize,
    /// The size of `data`.
    bytes: usize,
    /// They go round the clients `c0`, `c1` and so on, and for each client round the types.
    clients: usize,
    types: Vec<String>,
    /// Without it, as fast as they are taken.
    per_second: Option<f64>,
}

pub struct Prepared {
    pub events: Events,
    run: u32,
    fillings: Vec<String>,
}

impl Events {
    pub fn prepare(self) -> Prepared {
        let mut random = StdRng::seed_from_u64(1);
        let fillings = (0..=FILLING_BYTES / self.bytes)
            .map(|_| filling(self.bytes.saturating_sub(40), &mut random))
            .collect();
        Prepared {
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

impl Prepared {
    /// How long after the start the event is to be sent.
    pub fn due(&self, number: usize) -> Duration {
        self.events.per_second.map_or(Duration::ZERO, |rate| {
            Duration::from_secs_f64(number as f64 / rate)
        })
    }

    pub fn json(&self, number: usize) -> String {
        let Events { clients, types, .. } = &self.events;
        let (client, kind) = (number % clients, &types[number / clients % types.len()]);
        let (run, at, filling) = (
            self.run,
            Timestamp::now().micros(),
            &self.fillings[number % self.fillings.len()],
        );
        format!(
            r#"{{"id":"{run}-{number}","type":"{kind}","subject":"{run}-{number}","accountId":"c{client}","data":{{"n":{number},"at":{at}{filling}}}}}"#
        )
    }
}

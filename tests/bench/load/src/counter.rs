//! Counts every delivery of every event of a run, and times it.

use std::time::Duration;

use anyhow::Context;
use hookline_model::Timestamp;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Notify;

/// How long a run waits for its deliveries, once all its events have been sent.
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    /// How many deliveries each event is to have. Any more are counted as repeats.
    deliveries_each: u32,
    /// How long the receiver takes to answer.
    delay_ms: u64,
}

#[derive(Default)]
pub struct DeliveryCounter {
    counts: Mutex<RunCounts>,
    all_arrived: Notify,
}

#[derive(Default)]
struct RunCounts {
    expect: Expectation,
    started: Timestamp,
    /// How many deliveries of each event have arrived, indexed by the event's number.
    arrivals: Vec<u32>,
    missing: usize,
    repeats: usize,
    latencies: Vec<Duration>,
    in_flight: usize,
    most_in_flight: usize,
    connections: usize,
}

impl DeliveryCounter {
    /// Starts a run's count, and its clock.
    pub fn start_run(&self, events: usize, expect: Expectation) {
        let mut counts = self.counts.lock();
        *counts = RunCounts {
            expect,
            started: Timestamp::now(),
            arrivals: vec![0; events],
            missing: events * expect.deliveries_each as usize,
            // Requests of the last run may still be waiting for their answers.
            in_flight: counts.in_flight,
            ..RunCounts::default()
        };
    }

    /// Waits until every expected delivery has arrived, and returns the run's figures.
    pub async fn finish_run(&self) -> anyhow::Result<Value> {
        while self.counts.lock().missing > 0 {
            let waited = tokio::time::timeout(PATIENCE, self.all_arrived.notified()).await;
            waited.with_context(|| {
                format!("{} deliveries never arrived", self.counts.lock().missing)
            })?;
        }
        let ended = Timestamp::now();
        let mut counts = self.counts.lock();
        counts.latencies.sort_unstable();
        let seconds = |time: Timestamp| time.micros() as f64 / 1e6;
        Ok(json!({
            "started": seconds(counts.started),
            "ended": seconds(ended),
            "p50_ms": percentile_millis(&counts.latencies, 50),
            "p99_ms": percentile_millis(&counts.latencies, 99),
            "repeats": counts.repeats,
            "most_in_flight": counts.most_in_flight,
            "connections": counts.connections,
        }))
    }

    pub fn count_connection(&self) {
        self.counts.lock().connections += 1;
    }

    /// Counts a delivery, which is in flight until [`Self::count_answer`] is called for it. Returns
    /// how long to wait before answering.
    pub fn count_delivery(&self, body: &[u8]) -> Duration {
        let event = number_after(body, br#"{"n":"#);
        let sent_at = Timestamp::from_micros(number_after(body, br#","at":"#));
        let counts = &mut *self.counts.lock();
        counts.in_flight += 1;
        counts.most_in_flight = counts.most_in_flight.max(counts.in_flight);
        if let Some(arrivals) = counts.arrivals.get_mut(event as usize)
            && *arrivals < counts.expect.deliveries_each
        {
            *arrivals += 1;
            counts.missing -= 1;
            counts.latencies.push(Timestamp::now().since(sent_at));
            if counts.missing == 0 {
                self.all_arrived.notify_one();
            }
        } else {
            counts.repeats += 1;
        }
        Duration::from_millis(counts.expect.delay_ms)
    }

    pub fn count_answer(&self) {
        self.counts.lock().in_flight -= 1;
    }
}

fn percentile_millis(sorted: &[Duration], percent: usize) -> Option<f64> {
    let time = sorted.get(sorted.len() * percent / 100)?;
    Some(time.as_secs_f64() * 1e3)
}

/// The number that follows `label`, found without parsing the JSON, so that the receiver stays
/// cheap. If there is none it gives -1, which is no event's number.
fn number_after(body: &[u8], label: &[u8]) -> i64 {
    let Some(label_at) = memchr::memmem::find(body, label) else {
        return -1;
    };
    let rest = &body[label_at + label.len()..];
    let length = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let digits = str::from_utf8(&rest[..length]).unwrap_or_default();
    digits.parse().unwrap_or(-1)
}

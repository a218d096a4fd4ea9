//! A set of measured times, which prints as a summary.

use std::fmt;
use std::time::Duration;

#[derive(Default)]
pub struct Times(Vec<Duration>);

impl Times {
    pub fn push(&mut self, time: Duration) {
        self.0.push(time);
    }
}

impl fmt::Display for Times {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sorted = self.0.clone();
        sorted.sort_unstable();
        let median = percentile_millis(&sorted, 50);
        let p99 = percentile_millis(&sorted, 99);
        let most = percentile_millis(&sorted, 100);
        write!(
            f,
            "median {median:.1} ms, p99 {p99:.1} ms, at most {most:.1} ms, of {}",
            sorted.len()
        )
    }
}

/// Gives 0 if there are no times.
fn percentile_millis(sorted: &[Duration], percent: usize) -> f64 {
    let index = sorted.len().saturating_sub(1) * percent / 100;
    sorted
        .get(index)
        .map_or(0.0, |time| time.as_secs_f64() * 1e3)
}

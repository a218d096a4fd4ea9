//! Checks the guarantees of docs/guarantees.md from the outside: from what was published, what the
//! endpoints saw, and what the log says. It calls none of the product's logic.
//!
//! Each check fails with the evidence. Some also count how often the run came close to failing
//! them, since a check that no run tests proves nothing.

mod latency;
mod limits;
mod losses;
mod order;
mod repeats;
#[cfg(test)]
mod tests;
mod webhook_history;

use anyhow::Context;

use self::webhook_history::WebhookHistory;
use crate::history::History;
use crate::workload::CONTROL;

/// How much a run put to the test.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub faults: usize,
    pub deliveries: usize,
    pub requests: usize,
    /// Requests for a delivery that had already succeeded.
    pub repeats: usize,
    /// Windows of 60 s that held as many requests as their limit allows.
    pub full_minutes: usize,
    /// Days that held as many requests as their quota allows.
    pub full_days: usize,
    /// Deliveries whose latency was checked.
    pub timed: usize,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        self.faults += other.faults;
        self.deliveries += other.deliveries;
        self.requests += other.requests;
        self.repeats += other.repeats;
        self.full_minutes += other.full_minutes;
        self.full_days += other.full_days;
        self.timed += other.timed;
    }
}

pub fn judge(history: &History) -> anyhow::Result<Tally> {
    let mut tally = Tally {
        faults: history.faults.len(),
        deliveries: history.statuses.len(),
        requests: history.requests.len(),
        ..Tally::default()
    };
    let webhooks = WebhookHistory::of_every_webhook(history);
    for webhook in webhooks.values() {
        losses::nothing_is_lost(history, webhook).context("G1")?;
        losses::nothing_stray_is_sent(webhook).context("G1")?;
        tally.repeats += repeats::repeats_are_excused(history, webhook).context("G2")?;
        tally.full_minutes += limits::no_minute_is_over(webhook).context("G3")?;
        tally.full_days += limits::no_day_is_over(history, webhook).context("G3")?;
        limits::owners_never_overlap(webhook).context("G3")?;
        order::order_is_kept(webhook)?;
    }
    let control = webhooks
        .get(&CONTROL)
        .context("the control webhook was never created")?;
    tally.timed = latency::control_is_served_promptly(history, control).context("G4 and G5")?;
    losses::bad_records_become_dead_letters(history).context("G1")?;
    Ok(tally)
}

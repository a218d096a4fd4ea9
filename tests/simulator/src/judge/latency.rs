//! G4, no neighbour suffers, and G5, the last edit wins. Away from faults, the control webhook gets
//! each event at once, and each edit or a later one of the same subject by the maximum wait.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::ensure;

use super::webhook_history::WebhookHistory;
use crate::faults::StatefulRole;
use crate::history::History;
use crate::workload::DEBOUNCE_MAX_WAIT;

/// The longest that a recovery may take: a freeze or a clock step, and then a takeover.
const RECOVERY: Duration = Duration::from_secs(60);
/// A commit may take 3 s, and a debounced event waits for two commits.
const PROMPTLY: Duration = Duration::from_secs(7);

/// Returns the number of events that were far enough from any fault to be timed.
pub fn control_is_served_promptly(
    history: &History,
    control: &WebhookHistory,
) -> anyhow::Result<usize> {
    // A debouncer whose clock has been set holds bursts for too long or too short a time.
    let can_time_edits = history.clock_steps(StatefulRole::Debouncer).is_empty();
    let mut first_arrivals = BTreeMap::new();
    for request in &control.requests {
        first_arrivals
            .entry(&request.event_id)
            .or_insert(request.arrived_at);
    }
    let mut timed = 0;
    for (index, published) in control.events.iter().enumerate() {
        let event = published.event;
        let mut deadline = published.at + PROMPTLY;
        if event.is_edit() {
            if !can_time_edits {
                continue;
            }
            deadline = deadline + DEBOUNCE_MAX_WAIT;
        }
        let must_be_calm = published.at - RECOVERY..deadline;
        if history
            .faults
            .iter()
            .any(|(time, _)| must_be_calm.contains(time))
        {
            continue;
        }
        let served_at = control.events[index..]
            .iter()
            .filter(|later| later.event.id == event.id || later.event.edits_the_same_as(event))
            .filter_map(|later| first_arrivals.get(&later.event.id))
            .min();
        ensure!(
            served_at.is_some_and(|time| *time <= deadline),
            "event {} of {} reached the control at {served_at:?}",
            event.id,
            published.at
        );
        timed += 1;
    }
    Ok(timed)
}

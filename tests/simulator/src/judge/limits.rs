//! G3, limits hold at the receiver, however many dispatchers have owned the webhook.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::ensure;
use hookline_model::Timestamp;

use super::webhook_history::WebhookHistory;
use crate::faults::StatefulRole;
use crate::history::History;

const MINUTE: Duration = Duration::from_secs(60);
const SECONDS_IN_A_DAY: i64 = 86_400;

/// Checks the 60 s that begin at each arrival. Returns how many of those windows were full.
pub fn no_minute_is_over(webhook: &WebhookHistory) -> anyhow::Result<usize> {
    let mut arrivals: Vec<_> = webhook
        .requests
        .iter()
        .map(|request| request.arrived_at)
        .collect();
    arrivals.sort();
    let mut full_minutes = 0;
    for (index, &from) in arrivals.iter().enumerate() {
        let until = from + MINUTE;
        let count = arrivals[index..].partition_point(|time| *time <= until);
        let limit = webhook.highest_limit(from..=until, |settings| settings.per_minute);
        ensure!(
            count <= limit,
            "{} got {count} requests in the minute from {from}, and its limit is {limit}",
            webhook.id
        );
        if count == limit {
            full_minutes += 1;
        }
    }
    Ok(full_minutes)
}

/// Checks the quota of each day. Returns how often one was used up.
///
/// Two kinds of request are left out. If the sender committed nothing afterwards, the next owner
/// cannot know of the request. And near midnight, a dispatcher whose clock has been set may have
/// counted it for the other day.
pub fn no_day_is_over(history: &History, webhook: &WebhookHistory) -> anyhow::Result<usize> {
    let mut lowest_skew = 0;
    let mut highest_skew = 0;
    for step in history.clock_steps(StatefulRole::Dispatcher) {
        lowest_skew = step.skew_seconds.min(lowest_skew);
        highest_skew = step.skew_seconds.max(highest_skew);
    }
    let mut used_by_day = BTreeMap::<i64, usize>::new();
    let mut full_days = 0;
    for request in &webhook.requests {
        let decided_at = request.origin.decided_at;
        let was_committed = decided_at <= history.committed_up_to[request.origin.member];
        let day = day_of(decided_at, highest_skew);
        let all_clocks_agree = day == day_of(decided_at, lowest_skew);
        if !was_committed || !all_clocks_agree {
            continue;
        }
        let quota = webhook.highest_limit(decided_at..=decided_at, |settings| settings.per_day);
        let used = used_by_day.entry(day).or_default();
        *used += 1;
        ensure!(
            *used <= quota,
            "{} got request {used} of a day at {decided_at}, and its quota is {quota}",
            webhook.id
        );
        if *used == quota {
            full_days += 1;
        }
    }
    Ok(full_days)
}

/// The day that a clock with this skew shows at a true time.
fn day_of(time: Timestamp, skew_seconds: i64) -> i64 {
    (time.seconds() + skew_seconds) / SECONDS_IN_A_DAY
}

/// Once a later owner has decided on a request, no earlier one decides on another.
pub fn owners_never_overlap(webhook: &WebhookHistory) -> anyhow::Result<()> {
    let mut origins: Vec<_> = webhook
        .requests
        .iter()
        .map(|request| request.origin)
        .collect();
    origins.sort_by_key(|origin| origin.decided_at);
    for pair in origins.windows(2) {
        ensure!(
            pair[0].assigned_at <= pair[1].assigned_at,
            "an earlier owner sent after a later one: {pair:?}"
        );
    }
    Ok(())
}

//! G2, repeats are rare and recognisable: a delivery keeps its id, and it is sent after a success
//! or beyond its retry schedule only if a fault may have made the dispatchers forget a request.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::ensure;

use super::webhook_history::{STALENESS, WebhookHistory};
use crate::faults::StatefulRole;
use crate::history::{History, SeenRequest};
use crate::workload::RETRY_DELAYS;

/// How long after a request has arrived its outcome may still be uncommitted.
const OUTCOME_AT_RISK: Duration = Duration::from_secs(60);

/// Returns the number of requests for a delivery that had already succeeded.
pub fn repeats_are_excused(history: &History, webhook: &WebhookHistory) -> anyhow::Result<usize> {
    let clock_steps = history.clock_steps(StatefulRole::Dispatcher);
    let mut repeats = 0;
    let mut requests_by_event = BTreeMap::<&str, Vec<&SeenRequest>>::new();
    for &request in &webhook.requests {
        let earlier = requests_by_event.entry(&request.event_id).or_default();
        ensure!(
            earlier.iter().all(|one| one.delivery == request.delivery),
            "a repeat had another id: {request:?}"
        );
        // Once a clock has been set, two dispatchers may disagree on how long to wait for the
        // outcome of a request that was open at a handover. That excuses any later repeat.
        let follows_clock_step = clock_steps.iter().any(|step| step.at < request.arrived_at);
        ensure!(
            follows_clock_step || is_another_request_allowed(history, earlier),
            "nothing excuses {request:?} after {earlier:?}"
        );
        if earlier.iter().any(|one| one.succeeded) {
            repeats += 1;
        }
        earlier.push(request);
    }
    Ok(repeats)
}

/// Whether the requests that must be remembered all failed, and leave a retry to be made.
fn is_another_request_allowed(history: &History, earlier: &[&SeenRequest]) -> bool {
    let remembered: Vec<_> = earlier
        .iter()
        .filter(|request| !may_be_forgotten(history, request))
        .collect();
    let has_succeeded = remembered.iter().any(|request| request.succeeded);
    !has_succeeded && remembered.len() <= RETRY_DELAYS.len()
}

/// Whether the sender was disrupted near enough to the request that it may not have committed it.
fn may_be_forgotten(history: &History, request: &SeenRequest) -> bool {
    let at_risk = request.origin.decided_at - STALENESS..=request.arrived_at + OUTCOME_AT_RISK;
    history.disruptions[request.origin.dispatcher]
        .iter()
        .any(|time| at_risk.contains(time))
}

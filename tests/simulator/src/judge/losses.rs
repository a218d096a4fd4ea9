//! G1, nothing is lost: each delivery that is owed ends in a final state which the endpoint's
//! requests bear out, and each bad record ends as a dead letter.

use anyhow::ensure;
use hookline_proto::v1::webhook_delivery::Status;

use super::webhook_history::{PublishedEvent, WebhookHistory};
use crate::history::History;
use crate::workload::{RETRY_DELAYS, UserAction};

pub fn nothing_is_lost(history: &History, webhook: &WebhookHistory) -> anyhow::Result<()> {
    let may_skip = webhook.deleted_at.is_some() || !webhook.was_always_active();
    for (index, published) in webhook.events.iter().enumerate() {
        let event = published.event;
        let later_events = &webhook.events[index + 1..];
        let mut requests = webhook.requests_for(event);
        let status = history.statuses.get(&(webhook.id, event.id.clone()));
        let is_right = match status {
            None => !is_owed(webhook, published, later_events) && requests.next().is_none(),
            Some(Status::Succeeded) => requests.any(|request| request.succeeded),
            Some(Status::Undeliverable) => {
                let failures = requests.filter(|request| !request.succeeded).count();
                failures > RETRY_DELAYS.len()
            }
            Some(Status::Skipped) => may_skip,
            Some(_) => false,
        };
        ensure!(
            is_right,
            "event {} of {}, for {}, ended as {status:?}",
            event.id,
            published.at,
            webhook.id
        );
    }
    Ok(())
}

/// Whether an event must have a delivery. One that need not may still have one.
fn is_owed(
    webhook: &WebhookHistory,
    published: &PublishedEvent,
    later_events: &[PublishedEvent],
) -> bool {
    if published.at <= webhook.created_at {
        return false;
    }
    if let Some(deleted_at) = webhook.deleted_at {
        // An edit waits in the debouncer, so the webhook may be gone by the time that it settles.
        return published.at < deleted_at && !published.event.is_edit();
    }
    let is_superseded = later_events
        .iter()
        .any(|later| later.event.edits_the_same_as(published.event));
    !is_superseded
}

/// Every request is for an event of the webhook's client and type.
pub fn nothing_stray_is_sent(webhook: &WebhookHistory) -> anyhow::Result<()> {
    for request in &webhook.requests {
        let is_wanted = webhook
            .events
            .iter()
            .any(|published| published.event.id == request.event_id);
        ensure!(
            is_wanted,
            "a request should never have been sent: {request:?}"
        );
    }
    Ok(())
}

pub fn bad_records_become_dead_letters(history: &History) -> anyhow::Result<()> {
    let bad_records = history
        .actions
        .iter()
        .filter(|(_, action)| matches!(action, UserAction::PublishGarbage))
        .count();
    let dead_letters = history.dead_letters.len();
    ensure!(
        dead_letters == bad_records,
        "{bad_records} bad records made {dead_letters} dead letters"
    );
    Ok(())
}

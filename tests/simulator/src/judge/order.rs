//! An ordered webhook first sees its events in the order in which they were published.

use anyhow::ensure;

use super::webhook_history::WebhookHistory;
use crate::workload::START;

pub fn order_is_kept(webhook: &WebhookHistory) -> anyhow::Result<()> {
    if !must_keep_order(webhook) {
        return Ok(());
    }
    let mut first_requests = Vec::new();
    for published in &webhook.events {
        // An edit waits in the debouncer, so later events rightly overtake it.
        if published.event.is_edit() {
            continue;
        }
        let first_request = webhook
            .requests
            .iter()
            .position(|request| request.event_id == published.event.id);
        if let Some(position) = first_request {
            first_requests.push(position);
        }
    }
    ensure!(
        first_requests.is_sorted(),
        "the ordered {} saw events out of order",
        webhook.id
    );
    Ok(())
}

/// When the router reads its input again, a webhook that was created or made active meanwhile may
/// get older events after newer ones. So only one that was there and active throughout is checked.
fn must_keep_order(webhook: &WebhookHistory) -> bool {
    let is_ordered = webhook
        .versions
        .first()
        .is_some_and(|version| version.settings.is_ordered);
    is_ordered && webhook.created_at == START && webhook.was_always_active()
}

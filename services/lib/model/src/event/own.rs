//! The types of the events that Hookline publishes itself, which no producer may use.

pub const OWN_PREFIX: &str = "hookline.";
pub const DELIVERY_UNDELIVERABLE: &str = "hookline.delivery.undeliverable";
pub const WEBHOOK_DISABLED: &str = "hookline.webhook.disabled";
pub const QUOTA_EXHAUSTED: &str = "hookline.quota.exhausted";
pub const OWN_TYPES: [&str; 3] = [DELIVERY_UNDELIVERABLE, WEBHOOK_DISABLED, QUOTA_EXHAUSTED];

pub fn is_own(event_type: &str) -> bool {
    OWN_TYPES.contains(&event_type)
}

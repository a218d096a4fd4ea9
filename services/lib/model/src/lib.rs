//! What Hookline talks about: ids, times, events, clients, webhooks and limits. Nothing here does I/O.

mod client;
pub mod egress;
pub mod event;
mod filter;
mod ids;
pub mod json;
mod limits;
mod pattern;
mod refusal;
mod retry_after;
pub mod text;
mod time;
pub mod toml_mistakes;
mod webhook;

pub use client::Client;
pub use filter::filter_holds;
pub use ids::{ClientId, DeliveryId, WebhookId, derived_uuid};
pub use limits::{LimitOverrides, Limits, Plans};
pub use pattern::TypePattern;
pub use refusal::{QuotaPeriod, ReachedLimit, Refusal, UsedUpQuota};
pub use retry_after::parse_retry_after;
pub use time::{
    Day, Month, Timestamp, from_proto_duration, non_negative_duration, to_proto_duration,
};
pub use webhook::{MASK, Webhook};

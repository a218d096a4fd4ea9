//! The one implementation of each call. An operation may assume that its caller has the right kind
//! of key, and must itself confine a client to what it owns.

pub mod audit;
mod checks;
pub mod clients;
pub mod dead_letters;
pub mod deliveries;
pub mod event_types;
pub mod events;
pub mod keys;
mod mask;
mod paging;
pub mod resend;
mod tenants;
mod time_range;
pub mod webhooks;

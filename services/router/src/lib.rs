//! Reads and checks events. Those that a debounce rule names go to the debouncer; the rest, and all
//! that have settled, become one delivery for each webhook that they match.
//!
//! Every record ends somewhere: in deliveries, a burst, a dead letter or a count. Its offset moves
//! only once that is durable, so after a crash a record is routed again, to the same delivery ids.

mod observe;
mod route;
mod rule;
mod service;

pub use route::{Routed, route};
pub use rule::DebounceRule;
pub use service::Router;

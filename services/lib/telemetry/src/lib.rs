//! What a process tells its operators: traces, metrics, logs and health.
//!
//! Nothing here waits for a collector, and none of it ever holds a secret, a header's value, a URL's
//! path or a payload. Until [`Telemetry::start`], spans are not made and metrics go nowhere.

mod environment;
mod export;
mod health;
mod logs;
pub mod metrics;
mod start;
mod throttle;
mod tls;
pub mod trace;

pub use environment::TelemetryError;
pub use health::{Check, Health};
pub use logs::{init_logs, init_readable_logs};
pub use start::{Identity, Telemetry};
pub use throttle::Throttle;

//! What a process tells its operators: logs and health.

mod health;
mod logs;

pub use health::{Check, Health};
pub use logs::init_logs;

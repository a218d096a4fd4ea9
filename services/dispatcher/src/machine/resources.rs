//! What all partitions of a process share.

use std::sync::Arc;
use std::time::Duration;

use hookline_registry::{Policy, SharedRegistry};

use super::slots::Slots;

pub struct SharedResources {
    pub registry: SharedRegistry,
    pub policy: Arc<Policy>,
    pub slots: Slots,
    pub bounds: Bounds,
}

/// What keeps the state from growing for ever. Unlike limits, these are the same for every plan.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// A webhook with this many deliveries waiting, or this many bytes, has new ones rejected.
    pub backlog_deliveries: u32,
    pub backlog_bytes: u64,
    pub expire_after: Duration,
    /// The finished deliveries that a partition remembers, in order to drop their duplicates.
    pub remembered_ids: usize,
}

impl Default for Bounds {
    fn default() -> Self {
        Self {
            backlog_deliveries: 250_000,
            backlog_bytes: 1 << 30,
            expire_after: Duration::from_secs(7 * 86_400),
            remembered_ids: 50_000,
        }
    }
}

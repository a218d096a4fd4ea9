//! The cap on a process's requests in flight, which bounds its open files and its memory.
//!
//! Part of it is kept back, so that endpoints that hang can never take the slots of those that answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// A request counts for one more slot for each this many bytes of its event.
const SLOT_BYTES: usize = 16 << 10;

/// On what grounds a webhook asks for a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotClaim {
    /// It has nothing in flight, and its endpoint has not gone silent or somebody is waiting for the
    /// result. It may take any slot.
    FirstRequest,
    /// It answers, and wants more. It may not take the last quarter.
    Answering,
    /// Nothing shows that it answers. It may not take the last half.
    Unproven,
}

impl SlotClaim {
    pub const ALL: [Self; 3] = [Self::FirstRequest, Self::Answering, Self::Unproven];
}

pub struct Slots {
    capacity: usize,
    taken: Arc<AtomicUsize>,
}

/// Frees itself on drop.
#[derive(Debug)]
pub struct Slot {
    weight: usize,
    taken: Arc<AtomicUsize>,
}

impl Slots {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            taken: Arc::default(),
        }
    }

    pub(super) fn has_room(&self, claim: SlotClaim) -> bool {
        let kept_back = match claim {
            SlotClaim::FirstRequest => 0,
            SlotClaim::Answering => self.capacity / 4,
            SlotClaim::Unproven => self.capacity / 2,
        };
        self.taken.load(Ordering::Relaxed) < self.capacity - kept_back
    }

    /// Ask `has_room` first. Only one thread takes slots, so the answer still holds.
    pub(super) fn take(&self, event_bytes: usize) -> Slot {
        let weight = 1 + event_bytes / SLOT_BYTES;
        self.taken.fetch_add(weight, Ordering::Relaxed);
        Slot {
            weight,
            taken: self.taken.clone(),
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.taken.fetch_sub(self.weight, Ordering::Relaxed);
    }
}

//! What is yet to happen, in order of time. Things that are due at one instant keep the order in
//! which they were scheduled, so that a seed always gives the same run.

use std::collections::BTreeMap;

use hookline_model::Timestamp;

pub struct Agenda<T> {
    /// The key is the entry's time, and then the number of entries that were scheduled before it.
    entries: BTreeMap<(Timestamp, usize), T>,
    scheduled: usize,
}

impl<T> Agenda<T> {
    pub fn new() -> Self {
        Self {
            entries: BTreeMap::new(),
            scheduled: 0,
        }
    }

    pub fn schedule(&mut self, time: Timestamp, entry: T) {
        self.entries.insert((time, self.scheduled), entry);
        self.scheduled += 1;
    }

    pub fn next_time(&self) -> Option<Timestamp> {
        self.entries.keys().next().map(|(time, _)| *time)
    }

    pub fn take_due(&mut self, now: Timestamp) -> Option<T> {
        if self.next_time()? > now {
            return None;
        }
        self.entries.pop_first().map(|(_, entry)| entry)
    }
}

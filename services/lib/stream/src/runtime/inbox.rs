//! A partition's input that is at hand, but that its machine has yet to see. No commit moves past it.

use std::collections::VecDeque;

use crate::Record;

#[derive(Default)]
pub(super) struct Inbox {
    records: VecDeque<Record>,
    bytes: usize,
}

impl Inbox {
    pub fn push(&mut self, record: Record) {
        self.bytes += weight(&record);
        self.records.push_back(record);
    }

    pub fn pop(&mut self) -> Option<Record> {
        let record = self.records.pop_front()?;
        self.bytes -= weight(&record);
        Some(record)
    }

    /// About the memory that it takes. Zero only if it is empty.
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

fn weight(record: &Record) -> usize {
    size_of::<Record>() + record.size()
}

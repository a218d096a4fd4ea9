//! The real routing, in a loop that can crash halfway through a write and read its input again.

use std::collections::BTreeMap;

use hookline_registry::Registry;
use hookline_router::{DebounceRule, route};
use hookline_stream::{Outgoing, Partition, StreamError, Topic};

use crate::broker::{Broker, PARTITIONS};
use crate::workload::{DEBOUNCE_MAX_WAIT, DEBOUNCE_QUIET};

/// An offset is committed once this many more records have been routed.
const COMMIT_EVERY: usize = 40;

pub struct SimulatedRouter {
    rules: [DebounceRule; 1],
    next_offsets: BTreeMap<(Topic, Partition), usize>,
    /// Makes the next write stop after this many records, as a crash would.
    crash_after: Option<usize>,
}

impl SimulatedRouter {
    pub fn new() -> Self {
        let rule = DebounceRule {
            quiet: DEBOUNCE_QUIET,
            max_wait: DEBOUNCE_MAX_WAIT,
            ..DebounceRule::default()
        };
        Self {
            rules: [rule],
            next_offsets: BTreeMap::new(),
            crash_after: None,
        }
    }

    pub fn crash_in_next_write(&mut self, after_records: usize) {
        self.crash_after = Some(after_records);
    }

    /// Routes all that is unread. After a crash it starts again at once, so it always catches up.
    pub fn catch_up(
        &mut self,
        broker: &mut Broker,
        registry: &Registry,
    ) -> Result<(), StreamError> {
        let mut outputs = self.route_unread(broker, registry)?;
        let crash_after = if outputs.is_empty() {
            None
        } else {
            self.crash_after.take()
        };
        if let Some(written) = crash_after {
            outputs.truncate(written);
        }
        for output in outputs {
            broker.append(output);
        }
        if crash_after.is_some() {
            self.rewind_to_committed_offsets(broker);
            self.catch_up(broker, registry)?;
        }
        Ok(())
    }

    fn route_unread(
        &mut self,
        broker: &Broker,
        registry: &Registry,
    ) -> Result<Vec<Outgoing>, StreamError> {
        let mut outputs = Vec::new();
        for topic in [Topic::Events, Topic::Settled] {
            for partition in 0..PARTITIONS {
                let next_offset = self.next_offsets.entry((topic, partition)).or_default();
                for record in &broker.records(topic, partition)[*next_offset..] {
                    route(record, broker.now, registry, &self.rules, &mut outputs)?;
                    *next_offset += 1;
                }
            }
        }
        Ok(outputs)
    }

    /// Records of this very instant belong to the write that crashed, so none of them is committed.
    fn rewind_to_committed_offsets(&mut self, broker: &Broker) {
        for ((topic, partition), next_offset) in &mut self.next_offsets {
            let routed_before = broker
                .records(*topic, *partition)
                .partition_point(|record| record.timestamp < broker.now);
            *next_offset = routed_before - routed_before % COMMIT_EVERY;
        }
    }
}

//! The real routing, in a loop that can crash halfway through a write and read its input again.

use std::collections::BTreeMap;

use hookline_registry::Registry;
use hookline_router::{DebounceRule, route};
use hookline_stream::{Partition, StreamError, Topic};

use crate::broker::{Broker, PARTITIONS};
use crate::workload::{MAX_WAIT, QUIET};

/// An offset is committed once this many more records have been routed.
const COMMIT_EVERY: usize = 40;

pub struct Router {
    rules: [DebounceRule; 1],
    next: BTreeMap<(Topic, Partition), usize>,
    /// Makes the next write stop after this many records, as a crash would.
    pub crash_after: Option<usize>,
}

impl Router {
    pub fn new() -> Self {
        let rule = DebounceRule {
            quiet: QUIET,
            max_wait: MAX_WAIT,
            ..DebounceRule::default()
        };
        Self {
            rules: [rule],
            next: BTreeMap::new(),
            crash_after: None,
        }
    }

    pub fn step(&mut self, broker: &mut Broker, registry: &Registry) -> Result<(), StreamError> {
        let mut outputs = Vec::new();
        for (topic, partition) in [Topic::Events, Topic::Settled]
            .into_iter()
            .flat_map(|topic| (0..PARTITIONS).map(move |partition| (topic, partition)))
        {
            let next = self.next.entry((topic, partition)).or_default();
            for record in &broker.records(topic, partition)[*next..] {
                route(record, broker.now, registry, &self.rules, &mut outputs)?;
                *next += 1;
            }
        }
        let Some(written) = self.crash_after.take_if(|_| !outputs.is_empty()) else {
            outputs.into_iter().for_each(|output| broker.append(output));
            return Ok(());
        };
        outputs
            .into_iter()
            .take(written)
            .for_each(|output| broker.append(output));
        for ((topic, partition), next) in &mut self.next {
            let routed_before = broker
                .records(*topic, *partition)
                .partition_point(|record| record.timestamp < broker.now);
            *next = routed_before - routed_before % COMMIT_EVERY;
        }
        self.step(broker, registry)
    }
}

//! Makes the ledger anew from the log. The role may keep running meanwhile, and then shares the work.

use std::collections::BTreeMap;
use std::ops::Range;

use hookline_stream::{Log, Offset, StreamError};
use tokio::runtime::Handle;

use super::projector::{Projector, sources};
use super::{TopicPartition, Written};
use crate::Ledger;

/// Empties the ledger, and blocks until it holds all that the topics had then. `progress` is told
/// the offsets that are done, and their total.
pub fn rebuild(
    log: &dyn Log,
    ledger: &Ledger,
    tokio: &Handle,
    mut progress: impl FnMut(u64, u64),
) -> Result<(), StreamError> {
    // Nothing is thrown away unless the log answers.
    offset_ranges(log)?;
    tokio.block_on(ledger.migrate())?;
    tokio.block_on(ledger.empty())?;
    // The ends are taken now, so that they cover all that the role wrote before the ledger was emptied.
    let ranges = offset_ranges(log)?;
    let total = ranges
        .values()
        .map(|range| range.end.abs_diff(range.start))
        .sum();
    let mut projector = Projector::new(log, None, ledger, tokio)?;
    loop {
        let reached = projector.reached()?;
        let mut done = 0;
        for (source, range) in &ranges {
            if let Some(next) = reached.get(source) {
                let within_range = range.end.min(*next).max(range.start);
                done += within_range.abs_diff(range.start);
            }
        }
        progress(done, total);
        if done == total {
            return Ok(());
        }
        let batch = projector.gather()?;
        if tokio.block_on(projector.write(batch))? == Written::Behind {
            projector = Projector::new(log, None, ledger, tokio)?;
        }
    }
}

fn offset_ranges(log: &dyn Log) -> Result<BTreeMap<TopicPartition, Range<Offset>>, StreamError> {
    let mut ranges = BTreeMap::new();
    for (topic, partition) in sources(log) {
        let start = log.start_offset(topic, partition)?;
        let end = log.end_offset(topic, partition)?;
        ranges.insert((topic, partition), start..end);
    }
    Ok(ranges)
}

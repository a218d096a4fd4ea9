//! Makes the ledger anew from the log. The role may keep running meanwhile, and then shares the work.

use std::collections::BTreeMap;
use std::ops::Range;

use hookline_stream::{Log, Offset, StreamError};
use tokio::runtime::Handle;

use super::projector::{Projector, sources};
use super::{Source, Written};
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
    spans(log)?;
    tokio.block_on(ledger.migrate())?;
    tokio.block_on(ledger.empty())?;
    // The ends are taken now, so that they cover all that the role wrote before the ledger was emptied.
    let spans = spans(log)?;
    let total = spans
        .values()
        .map(|span| span.end.abs_diff(span.start))
        .sum();
    let mut projector = Projector::new(log, None, ledger, tokio)?;
    loop {
        let reached = projector.reached()?;
        let done_in = |(source, span): (&Source, &Range<Offset>)| {
            reached.get(source).map_or(0, |next| {
                span.end.min(*next).max(span.start).abs_diff(span.start)
            })
        };
        let done = spans.iter().map(done_in).sum();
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

fn spans(log: &dyn Log) -> Result<BTreeMap<Source, Range<Offset>>, StreamError> {
    let span = |(topic, partition)| {
        Ok((
            (topic, partition),
            log.start_offset(topic, partition)?..log.end_offset(topic, partition)?,
        ))
    };
    sources(log).into_iter().map(span).collect()
}

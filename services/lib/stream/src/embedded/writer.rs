//! The one thread that writes. Everything that is waiting shares a transaction, and so one sync.

use std::collections::BTreeMap;
use std::mem;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use hookline_model::Timestamp;

use super::checkpointer::Checkpointer;
use super::shared::{LogWrite, SharedLog, WriterJob};
use super::store::{Store, StoreError};
use crate::{Offset, Topic};

const TRIM_EVERY: Duration = Duration::from_secs(1);
/// The most jobs that join the first in one transaction.
const GROUP_JOBS: usize = 4096;

pub(super) fn run(
    store: Store,
    checkpointer: &Checkpointer,
    shared: &SharedLog,
    jobs: &Receiver<WriterJob>,
) {
    let mut next_trim = Instant::now();
    let mut stopping = false;
    while !stopping {
        let first = jobs.recv_timeout(next_trim.saturating_duration_since(Instant::now()));
        let mut writes = Vec::new();
        for job in first.into_iter().chain(jobs.try_iter().take(GROUP_JOBS)) {
            match job {
                WriterJob::Write(write, after) => writes.push((write, after)),
                WriterJob::Stop => stopping = true,
            }
        }
        let mut ends = shared.ends.lock().clone();
        let result = store.transaction(|| {
            for (write, _) in &writes {
                apply(&store, write, &mut ends)?;
            }
            save_offsets(&store, shared)
        });
        if result.is_ok() {
            announce(shared, ends);
        }
        for (write, after) in writes {
            after(write, result.clone());
        }
        if Instant::now() >= next_trim {
            let more_is_left = trim(&store, shared);
            if !more_is_left {
                next_trim = Instant::now() + TRIM_EVERY;
            }
        }
        checkpointer.nudge();
    }
}

fn apply(
    store: &Store,
    write: &LogWrite,
    ends: &mut BTreeMap<Topic, Offset>,
) -> Result<(), StoreError> {
    match write {
        LogWrite::Append(records) => store.append(records, ends, Timestamp::now()),
        LogWrite::Commit(stateful, commit) => {
            for (_, batch) in commit {
                store.append(&batch.outputs, ends, Timestamp::now())?;
                store.change(stateful.changelog, &batch.changes)?;
                store.set_offset(stateful.group, stateful.input, batch.offset)?;
            }
            Ok(())
        }
    }
}

/// If the transaction fails they are forgotten, and after a restart a little is read again.
fn save_offsets(store: &Store, shared: &SharedLog) -> Result<(), StoreError> {
    let offsets = mem::take(&mut *shared.unsaved_offsets.lock());
    for ((group, topic), offset) in offsets {
        store.set_offset(group, topic, offset)?;
    }
    Ok(())
}

/// Publishes the topics' new ends, and wakes whoever reads a topic that has grown.
fn announce(shared: &SharedLog, ends: BTreeMap<Topic, Offset>) {
    let before = mem::replace(&mut *shared.ends.lock(), ends.clone());
    if before == ends {
        return;
    }
    shared.appended.notify_all();
    for (topic, wake) in shared.wakers.lock().iter() {
        if before.get(topic) != ends.get(topic) {
            wake();
        }
    }
}

/// It has a transaction of its own, since on a full disk it is what makes room. Returns whether more is left.
fn trim(store: &Store, shared: &SharedLog) -> bool {
    let mut more = false;
    let trimmed = store.transaction(|| {
        for topic in Topic::ALL {
            more |= store.trim(topic, shared.end(topic), Timestamp::now())?;
        }
        Ok(())
    });
    if let Err(error) = trimmed {
        tracing::warn!("old records could not be deleted: {error}");
        return false;
    }
    more
}

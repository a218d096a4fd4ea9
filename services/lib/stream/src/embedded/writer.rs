//! The one thread that writes. Everything that is waiting shares a transaction, and so one sync.

use std::collections::BTreeMap;
use std::mem;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use hookline_model::Timestamp;

use super::Shared;
use super::checkpointer::Checkpointer;
use super::store::{Error, Store};
use crate::{Commit, Offset, Outgoing, Stateful, Topic};

const TRIM_EVERY: Duration = Duration::from_secs(1);
const GROUP_JOBS: usize = 4096;

pub(super) enum Write {
    Append(Vec<Outgoing>),
    Commit(Stateful, Commit),
}

/// Gets its write back, with what came of it.
type Done = Box<dyn FnOnce(Write, Result<(), Error>) + Send>;

pub(super) enum Job {
    Write(Write, Done),
    Stop,
}

pub(super) fn run(
    store: Store,
    checkpointer: &Checkpointer,
    shared: &Shared,
    jobs: &Receiver<Job>,
) {
    let (mut next_trim, mut stopping) = (Instant::now(), false);
    while !stopping {
        let first = jobs.recv_timeout(next_trim.saturating_duration_since(Instant::now()));
        let mut writes = Vec::new();
        for job in first.into_iter().chain(jobs.try_iter().take(GROUP_JOBS)) {
            match job {
                Job::Write(write, done) => writes.push((write, done)),
                Job::Stop => stopping = true,
            }
        }
        let mut ends = shared.ends.lock().clone();
        let result = store.transaction(|| {
            writes
                .iter()
                .try_for_each(|(write, _)| apply(&store, write, &mut ends))
                .and_then(|()| save_offsets(&store, shared))
        });
        if result.is_ok() {
            announce(shared, ends);
        }
        writes
            .into_iter()
            .for_each(|(write, done)| done(write, result.clone()));
        if Instant::now() >= next_trim && !trim(&store, shared) {
            next_trim = Instant::now() + TRIM_EVERY;
        }
        checkpointer.nudge();
    }
}

fn apply(store: &Store, write: &Write, ends: &mut BTreeMap<Topic, Offset>) -> Result<(), Error> {
    match write {
        Write::Append(records) => store.append(records, ends, Timestamp::now()),
        Write::Commit(stateful, commit) => commit.iter().try_for_each(|(_, batch)| {
            store.append(&batch.outputs, ends, Timestamp::now())?;
            store.change(stateful.changelog, &batch.changes)?;
            store.set_offset(stateful.group, stateful.input, batch.offset)
        }),
    }
}

/// If the transaction fails they are forgotten, and after a restart a little is read again.
fn save_offsets(store: &Store, shared: &Shared) -> Result<(), Error> {
    let passed = mem::take(&mut *shared.passed.lock());
    passed
        .into_iter()
        .try_for_each(|((group, topic), offset)| store.set_offset(group, topic, offset))
}

fn announce(shared: &Shared, ends: BTreeMap<Topic, Offset>) {
    let before = mem::replace(&mut *shared.ends.lock(), ends.clone());
    if before != ends {
        shared.appended.notify_all();
        shared
            .wakers
            .lock()
            .iter()
            .filter(|(topic, _)| before.get(topic) != ends.get(topic))
            .for_each(|(_, wake)| wake());
    }
}

/// It has a transaction of its own, since on a full disk it is what makes room. Returns whether more is left.
fn trim(store: &Store, shared: &Shared) -> bool {
    let mut more = false;
    let trimmed = store.transaction(|| {
        for topic in Topic::ALL {
            more |= store.trim(topic, shared.end(topic), Timestamp::now())?;
        }
        Ok(())
    });
    trimmed
        .inspect_err(|error| tracing::warn!("old records could not be deleted: {error}"))
        .is_ok()
        && more
}

//! How a stateful role is watched from outside, so that its machines need no metric, span or clock.

use std::collections::BTreeMap;
use std::mem;
use std::time::Instant;

use hookline_model::Timestamp;
use hookline_telemetry::metrics::{
    COMMIT_DURATION, COMMITS, COMMITS_REFUSED, RESTORE_DURATION, RESTORES,
};
use hookline_telemetry::trace::{self, Describe, WorkSpan};

use super::Machine;
use crate::{Commit, Group, Partition, Session, SessionEvent, StreamError};

/// Turns the observations that a machine hands out into telemetry, which a machine may not touch
/// itself. Only the driver calls it.
pub trait Observed: Machine {
    /// Called after every cycle, for what has happened in it.
    fn report(&mut self);

    /// Called about once a second with all of the process's machines, and with none once they are gone.
    fn survey(_machines: &[&Self], _now: Timestamp) {}
}

/// A session whose commits and restores are counted and timed, and whose commits are traced.
pub(super) struct Metered {
    session: Box<dyn Session>,
    group: &'static str,
    commit_started: Instant,
    /// If the session ends with a commit open, that shows as cancelled.
    commit_span: WorkSpan,
    assigned_at: BTreeMap<Partition, Instant>,
}

impl Metered {
    pub fn new(session: Box<dyn Session>, group: Group) -> Self {
        Self {
            session,
            group: group.name(),
            commit_started: Instant::now(),
            commit_span: WorkSpan::none(),
            assigned_at: BTreeMap::new(),
        }
    }

    fn take_commit_span(&mut self) -> WorkSpan {
        mem::replace(&mut self.commit_span, WorkSpan::none())
    }
}

impl Session for Metered {
    fn poll(&mut self, want_records: bool) -> Result<Option<SessionEvent>, StreamError> {
        let event = self.session.poll(want_records)?;
        match &event {
            Some(SessionEvent::Assigned(partitions)) => {
                self.assigned_at.extend(
                    partitions
                        .iter()
                        .map(|partition| (*partition, Instant::now())),
                );
            }
            Some(SessionEvent::Restored { partition, .. }) => {
                RESTORES.add_to(self.group, 1);
                if let Some(assigned_at) = self.assigned_at.remove(partition) {
                    RESTORE_DURATION.record_for(self.group, assigned_at.elapsed());
                }
            }
            Some(SessionEvent::Accepted) => {
                COMMITS.add_to(self.group, 1);
                COMMIT_DURATION.record_for(self.group, self.commit_started.elapsed());
                self.take_commit_span().end();
            }
            Some(SessionEvent::Refused { .. }) => {
                COMMITS_REFUSED.add_to(self.group, 1);
                self.commit_span.mark_failed("refused");
                self.take_commit_span().end();
            }
            _ => {}
        }
        Ok(event)
    }

    fn commit(&mut self, commit: Commit) {
        self.commit_started = Instant::now();
        let span = trace::start_internal("commit")
            .with("hookline.group", self.group)
            .with("hookline.partitions", commit.len() as i64);
        span.in_scope(|| self.session.commit(commit));
        self.commit_span = span;
    }

    fn release(&mut self) -> Result<(), StreamError> {
        self.session.release()
    }
}

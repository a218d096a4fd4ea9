//! How a stateful role is watched from outside, so that its machines need no metric, span or clock.

use std::collections::BTreeMap;
use std::time::Instant;

use hookline_model::Timestamp;
use hookline_telemetry::metrics::{
    COMMIT_DURATION, COMMITS, COMMITS_REFUSED, RESTORE_DURATION, RESTORES,
};
use hookline_telemetry::trace::{self, Describe, Span};

use super::Machine;
use crate::{Commit, Group, Partition, Session, SessionEvent, StreamError};

/// The edge of a machine, which turns the values that it hands out into telemetry. Only the driver calls it.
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
    commit_span: Option<Span>,
    assigned_at: BTreeMap<Partition, Instant>,
}

impl Metered {
    pub fn new(session: Box<dyn Session>, group: Group) -> Self {
        Self {
            session,
            group: group.name(),
            commit_started: Instant::now(),
            commit_span: None,
            assigned_at: BTreeMap::new(),
        }
    }

    /// `failure` is the kind of failure, if the commit was not accepted.
    fn end_commit_span(&mut self, failure: Option<&'static str>) {
        let Some(span) = self.commit_span.take() else {
            return;
        };
        if let Some(kind) = failure {
            trace::mark_failed(&span, kind);
        }
        trace::end(span);
    }
}

impl Session for Metered {
    fn poll(&mut self, want_records: bool) -> Result<Option<SessionEvent>, StreamError> {
        let event = match self.session.poll(want_records) {
            Ok(event) => event,
            Err(error) => {
                self.end_commit_span(Some("session_lost"));
                return Err(error);
            }
        };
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
                self.end_commit_span(None);
            }
            Some(SessionEvent::Refused { .. }) => {
                COMMITS_REFUSED.add_to(self.group, 1);
                self.end_commit_span(Some("refused"));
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
        self.commit_span = Some(span);
    }

    fn release(&mut self) -> Result<(), StreamError> {
        self.session.release()
    }
}

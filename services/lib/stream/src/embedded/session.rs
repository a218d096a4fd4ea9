//! The only member of a stateful group. The directory's lock is its fence.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError, channel};

use hookline_telemetry::metrics::CONSUMER_LAG;

use super::shared::{LogWrite, SharedLog};
use super::store::Store;
use crate::observe::traced_restore;
use crate::{Commit, Offset, Record, Session, SessionEvent, State, Stateful, StreamError, Waker};

pub(super) struct EmbeddedSession {
    shared: Arc<SharedLog>,
    store: Store,
    stateful: Stateful,
    waker: Waker,
    events: VecDeque<SessionEvent>,
    records: VecDeque<Record>,
    /// Where the next read of the input starts.
    next_offset: Offset,
    /// The input's offset in the last commit that was accepted.
    stored_offset: Offset,
    open_commit: Option<OpenCommit>,
}

struct OpenCommit {
    /// The input's offset that it stores.
    offset: Offset,
    answer: Receiver<Result<SessionEvent, StreamError>>,
}

impl EmbeddedSession {
    pub fn join(
        shared: Arc<SharedLog>,
        stateful: Stateful,
        waker: Waker,
    ) -> Result<Self, StreamError> {
        let store = Store::open(&shared.directory)?;
        let offset = store.offset(stateful.group, stateful.input)?;
        let mut state = State::spilling_to(shared.scratch.clone());
        traced_restore(stateful.group, 1, || {
            store.restore(stateful.changelog, &mut state)
        })?;
        shared.wakers.lock().insert(stateful.input, waker.clone());
        Ok(Self {
            shared,
            store,
            stateful,
            waker,
            events: [
                SessionEvent::Assigned(vec![0]),
                SessionEvent::Restored {
                    partition: 0,
                    offset,
                    state,
                },
            ]
            .into(),
            records: VecDeque::new(),
            next_offset: offset,
            stored_offset: offset,
            open_commit: None,
        })
    }

    fn take_answer(&mut self) -> Result<Option<SessionEvent>, StreamError> {
        let Some(OpenCommit { offset, answer }) = &self.open_commit else {
            return Ok(None);
        };
        let event = match answer.try_recv() {
            Ok(answer) => answer?,
            Err(TryRecvError::Empty) => return Ok(None),
            Err(TryRecvError::Disconnected) => {
                return Err(StreamError::Unavailable("the log has been closed".into()));
            }
        };
        if let SessionEvent::Accepted = event {
            self.stored_offset = *offset;
        }
        self.open_commit = None;
        Ok(Some(event))
    }
}

impl Session for EmbeddedSession {
    fn poll(&mut self, want_records: bool) -> Result<Option<SessionEvent>, StreamError> {
        if let Some(event) = self.events.pop_front() {
            return Ok(Some(event));
        }
        if let Some(event) = self.take_answer()? {
            return Ok(Some(event));
        }
        if !want_records {
            return Ok(None);
        }
        if self.records.is_empty() {
            let end = self.shared.end(self.stateful.input);
            if self.next_offset < end && !self.shared.scratch.is_full() {
                self.next_offset = self.store.read(
                    self.stateful.input,
                    self.next_offset,
                    end,
                    &mut self.records,
                )?;
            }
            CONSUMER_LAG.set_for(
                self.stateful.group.name(),
                (end - self.next_offset).max(0) as f64,
            );
        }
        Ok(self.records.pop_front().map(SessionEvent::Record))
    }

    fn commit(&mut self, commit: Commit) {
        let offset = commit
            .first()
            .map_or(self.stored_offset, |(_, batch)| batch.offset);
        let is_empty = commit
            .iter()
            .all(|(_, batch)| batch.changes.is_empty() && batch.outputs.is_empty());
        if is_empty && offset == self.stored_offset {
            // The lock is the fence, so a commit that only renews the lease needs no write.
            self.events.push_back(SessionEvent::Accepted);
            return;
        }
        let (tell, answer) = channel();
        self.open_commit = Some(OpenCommit { offset, answer });
        let waker = self.waker.clone();
        let write = LogWrite::Commit(self.stateful, commit);
        self.shared.write(write, move |write, result| {
            let event = match (result, write) {
                (Ok(()), _) => Ok(SessionEvent::Accepted),
                (Err(error), LogWrite::Commit(_, commit)) if error.is_disk_full() => {
                    Ok(SessionEvent::Refused {
                        commit,
                        reason: error.to_string(),
                    })
                }
                (Err(error), _) => Err(error.into()),
            };
            let _ = tell.send(event);
            waker();
        });
    }

    fn release(&mut self) -> Result<(), StreamError> {
        Ok(())
    }
}

impl Drop for EmbeddedSession {
    /// The next session must not restore while this one's commit may still land.
    fn drop(&mut self) {
        if let Some(open) = self.open_commit.take() {
            let _ = open.answer.recv();
        }
    }
}

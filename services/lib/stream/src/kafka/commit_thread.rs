//! The thread that commits, and how long it is waited for.
//!
//! A commit may never return. librdkafka keeps no deadline while `send_offsets_to_transaction` looks for the group's
//! coordinator, and can stop looking when a broker restarts. Such a thread is left behind, and is then a crashed
//! writer like any other: the next session's producer fences it.

use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::time::{Duration, Instant};

use tracing::Span;

use crate::threads::spawn_thread;
use crate::{Commit, SessionEvent, StreamError, Waker};

/// Four times the life of a transaction.
const LONGEST_COMMIT: Duration = Duration::from_secs(20);

type CommitResult = Result<SessionEvent, StreamError>;

pub(super) struct CommitThread {
    /// Each with the span that it was sent in, so that what the thread logs joins that trace.
    commits: Option<Sender<(Commit, Span)>>,
    answers: Receiver<CommitResult>,
    open_since: Option<Instant>,
}

impl CommitThread {
    pub fn start(
        commit: impl Fn(Commit) -> CommitResult + Send + 'static,
        waker: Waker,
    ) -> Result<Self, StreamError> {
        let (commits, to_commit) = channel::<(Commit, Span)>();
        let (answer, answers) = channel();
        spawn_thread("commit", move || {
            for (next, span) in to_commit {
                let _ = answer.send(span.in_scope(|| commit(next)));
                waker();
            }
            // `commit` owns the producer. It goes before `answer`, whose drop tells `end` that the producer is gone.
            drop(commit);
        })?;
        Ok(Self {
            commits: Some(commits),
            answers,
            open_since: None,
        })
    }

    /// If the thread has stopped, the next call to `answer` says so.
    pub fn send(&mut self, now: Instant, commit: Commit) {
        self.open_since = Some(now);
        if let Some(commits) = &self.commits {
            let _ = commits.send((commit, Span::current()));
        }
    }

    /// The clock is read only while a commit is open, since this is asked before every record.
    pub fn answer(
        &mut self,
        now: impl FnOnce() -> Instant,
    ) -> Result<Option<SessionEvent>, StreamError> {
        let Some(since) = self.open_since else {
            return Ok(None);
        };
        match self.answers.try_recv() {
            Ok(answer) => {
                self.open_since = None;
                answer.map(Some)
            }
            Err(TryRecvError::Empty) if now() < since + LONGEST_COMMIT => Ok(None),
            Err(TryRecvError::Empty) => Err(StreamError::unavailable(
                "commit",
                format!("no answer within {} s", LONGEST_COMMIT.as_secs()),
            )),
            Err(TryRecvError::Disconnected) => {
                Err(StreamError::unavailable("commit", "its thread has stopped"))
            }
        }
    }

    /// Waits for an open commit and then for the thread's end, for at most `wait` each.
    pub fn end(&mut self, wait: Duration) {
        self.commits = None;
        while self.answers.recv_timeout(wait).is_ok() {}
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    /// Each commit returns only once the sender allows it, or is gone.
    fn gated() -> (CommitThread, Sender<()>, Receiver<()>) {
        let ((allow, allowed), (wake, woken)) = (channel(), channel());
        let commit = move |_| {
            allowed
                .recv()
                .map(|()| SessionEvent::Accepted)
                .map_err(|_| StreamError::unavailable("", ""))
        };
        (
            CommitThread::start(commit, Arc::new(move || wake.send(()).unwrap_or_default()))
                .unwrap(),
            allow,
            woken,
        )
    }

    #[test]
    fn a_commit_that_never_returns_is_given_up_and_does_not_hold_up_the_end() {
        let ((mut thread, _allow, _), start) = (gated(), Instant::now());
        thread.send(start, Commit::default());
        assert!(matches!(
            thread.answer(|| start + LONGEST_COMMIT / 2),
            Ok(None)
        ));
        let Err(error) = thread.answer(|| start + LONGEST_COMMIT) else {
            panic!("it is still waited for")
        };
        assert_eq!(error.to_string(), "could not commit: no answer within 20 s");
        thread.end(Duration::from_millis(1));
    }

    #[test]
    fn an_answer_counts_however_late_it_is_read_and_no_deadline_runs_after_it() {
        let ((mut thread, allow, woken), start) = (gated(), Instant::now());
        thread.send(start, Commit::default());
        allow.send(()).unwrap();
        woken.recv().unwrap();
        assert!(matches!(
            thread.answer(|| start + LONGEST_COMMIT),
            Ok(Some(SessionEvent::Accepted))
        ));
        assert!(matches!(
            thread.answer(|| start + LONGEST_COMMIT * 2),
            Ok(None)
        ));
    }

    #[test]
    fn the_end_waits_for_an_open_commit_and_for_the_drop_of_what_commits() {
        let (mut thread, allow, woken) = gated();
        thread.send(Instant::now(), Commit::default());
        allow.send(()).unwrap();
        thread.end(Duration::from_secs(60));
        assert!(woken.try_recv().is_ok() && allow.send(()).is_err());
    }
}

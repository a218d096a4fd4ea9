//! The loop that outlasts an outage: try, report the error, pause, and try again.
//!
//! It has two forms. [`keep_running`] is for a part that runs on a thread of its own until it is
//! stopped, such as a role. [`keep_trying`] is for a step of start-up, which is async and has to work
//! once. Both ask [`StreamError::is_passing`] whether another try can help, and return any other error.

use std::thread;
use std::time::{Duration, Instant};

use hookline_telemetry::Check;
use tokio_util::sync::CancellationToken;

use crate::StreamError;

/// The pause between two tries of a step of start-up.
const START_UP_PAUSE: Duration = Duration::from_secs(1);

/// Calls `run` again and again, on the calling thread, until `stop` is cancelled or an error is final.
///
/// A passing error goes to `check`, which shows it in readiness and logs it, and the next call comes
/// after `pause`. If `run` returns `Ok` before `stop`, it wants a fresh start and gets one at once.
///
/// `run` must watch `stop` itself, must keep `check` beating, and says when it is ready.
pub fn keep_running(
    check: &Check,
    stop: &CancellationToken,
    pause: Duration,
    mut run: impl FnMut() -> Result<(), StreamError>,
) -> Result<(), StreamError> {
    while !stop.is_cancelled() {
        check.beat();
        match run() {
            Ok(()) => {}
            Err(error) if error.is_passing() => {
                check.failing(error);
                thread::sleep(pause);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// How long [`keep_trying`] puts up with passing errors.
#[derive(Clone, Copy)]
pub enum Patience<'a> {
    /// For as long as it takes, as a server does. Meanwhile the check shows the error and logs it.
    Endless(&'a Check),
    /// Until `wait` after `since`, so that several steps can share one allowance. Only the last error is
    /// told, by being returned.
    Limited { since: Instant, wait: Duration },
}

/// Calls `step`, once a second, until it works, its error is final, or `patience` has run out.
pub async fn keep_trying<F: Future<Output = Result<(), StreamError>>>(
    patience: Patience<'_>,
    step: impl FnMut() -> F,
) -> Result<(), StreamError> {
    keep_trying_every(START_UP_PAUSE, patience, step).await
}

async fn keep_trying_every<F: Future<Output = Result<(), StreamError>>>(
    pause: Duration,
    patience: Patience<'_>,
    mut step: impl FnMut() -> F,
) -> Result<(), StreamError> {
    loop {
        let error = match step().await {
            Ok(()) => return Ok(()),
            Err(error) if error.is_passing() => error,
            Err(error) => return Err(error),
        };
        match patience {
            Patience::Endless(check) => check.failing(error),
            Patience::Limited { since, wait } => {
                if since.elapsed() >= wait {
                    return Err(error);
                }
            }
        }
        tokio::time::sleep(pause).await;
    }
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use hookline_telemetry::Health;

    use super::*;

    /// A test that took this pause would never end.
    const NEVER_TAKEN: Duration = Duration::from_secs(86_400);

    fn outage() -> Result<(), StreamError> {
        Err(StreamError::Unavailable("no broker answers".into()))
    }

    fn damage() -> Result<(), StreamError> {
        Err(StreamError::Fatal("the log is damaged".into()))
    }

    /// Runs a part that gives these results in order, and is stopped during the last.
    fn run_part(
        health: &Health,
        pause: Duration,
        results: &[Result<(), StreamError>],
    ) -> (Result<(), StreamError>, usize) {
        let stop = CancellationToken::new();
        let mut calls = 0;
        let ended = keep_running(&health.check("part"), &stop, pause, || {
            calls += 1;
            if calls == results.len() {
                stop.cancel();
            }
            results[calls - 1].clone()
        });
        (ended, calls)
    }

    /// Tries a step that gives these results in order.
    async fn try_step(
        patience: Patience<'_>,
        results: &[Result<(), StreamError>],
    ) -> (Result<(), StreamError>, usize) {
        let mut calls = 0;
        let step = || {
            calls += 1;
            ready(results[calls - 1].clone())
        };
        let ended = keep_trying_every(Duration::ZERO, patience, step).await;
        (ended, calls)
    }

    fn limited(wait: Duration) -> Patience<'static> {
        Patience::Limited {
            since: Instant::now(),
            wait,
        }
    }

    #[test]
    fn a_part_outlasts_passing_errors_and_readiness_shows_them() {
        let health = Health::default();
        let (ended, calls) = run_part(&health, Duration::ZERO, &[outage(), outage(), Ok(())]);
        assert!(ended.is_ok());
        assert_eq!(calls, 3);
        assert_eq!(health.problems(), ["part: no broker answers"]);
    }

    #[test]
    fn a_part_pauses_after_a_passing_error() {
        let pause = Duration::from_millis(5);
        let started = Instant::now();
        let (ended, _) = run_part(&Health::default(), pause, &[outage(), Ok(())]);
        assert!(ended.is_ok());
        assert!(started.elapsed() >= pause);
    }

    #[test]
    fn a_final_error_ends_a_part_at_once() {
        let (ended, calls) = run_part(&Health::default(), NEVER_TAKEN, &[damage(), Ok(())]);
        assert!(matches!(ended, Err(StreamError::Fatal(_))));
        assert_eq!(calls, 1);
    }

    #[test]
    fn a_part_that_ends_well_starts_again_without_a_pause() {
        let (ended, calls) = run_part(&Health::default(), NEVER_TAKEN, &[Ok(()), Ok(())]);
        assert!(ended.is_ok());
        assert_eq!(calls, 2);
    }

    #[test]
    fn a_part_that_has_been_stopped_is_not_started() {
        let stop = CancellationToken::new();
        stop.cancel();
        let check = Health::default().check("part");
        assert!(keep_running(&check, &stop, NEVER_TAKEN, damage).is_ok());
    }

    #[tokio::test]
    async fn a_server_tries_a_step_until_it_works_and_readiness_says_why_it_waits() {
        let health = Health::default();
        let check = health.check("process");
        let results = [outage(), outage(), Ok(()), damage()];
        let (ended, calls) = try_step(Patience::Endless(&check), &results).await;
        assert!(ended.is_ok());
        assert_eq!(calls, 3);
        assert_eq!(health.problems(), ["process: no broker answers"]);
    }

    #[tokio::test]
    async fn a_final_error_ends_a_step_whatever_patience_is_left() {
        let results = [outage(), damage(), Ok(())];
        let (ended, calls) = try_step(limited(Duration::MAX), &results).await;
        assert!(matches!(ended, Err(StreamError::Fatal(_))));
        assert_eq!(calls, 2);
    }

    #[tokio::test]
    async fn without_patience_a_step_is_tried_once() {
        let (ended, calls) = try_step(limited(Duration::ZERO), &[outage(), Ok(())]).await;
        assert!(matches!(ended, Err(StreamError::Unavailable(_))));
        assert_eq!(calls, 1);
    }
}

//! Readiness says what is wrong. Liveness follows the loops and not what they depend on, since
//! restarting a process does not bring a broker back.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use parking_lot::Mutex;

/// Well above the longest time for which a loop waits on the broker or the database.
const STALLED_AFTER: Duration = Duration::from_secs(120);

/// The condition of every part of the process.
#[derive(Clone, Default)]
pub struct Health(Arc<Mutex<BTreeMap<&'static str, Condition>>>);

#[derive(Default)]
struct Condition {
    problem: Option<String>,
    last_beat: Option<Instant>,
}

/// One part's line in [`Health`]. It starts out not ready.
#[derive(Clone)]
pub struct Check {
    health: Health,
    name: &'static str,
}

impl Health {
    pub fn check(&self, name: &'static str) -> Check {
        self.0.lock().insert(
            name,
            Condition {
                problem: Some("starting".into()),
                last_beat: None,
            },
        );
        Check {
            health: self.clone(),
            name,
        }
    }

    /// Why the process is not ready, a line for each part.
    pub fn problems(&self) -> Vec<String> {
        let parts = self.0.lock();
        parts
            .iter()
            .filter_map(|(name, part)| Some(format!("{name}: {}", part.problem.as_ref()?)))
            .collect()
    }

    /// Each part, and whether it is ready.
    pub(crate) fn parts(&self) -> Vec<(&'static str, bool)> {
        self.0
            .lock()
            .iter()
            .map(|(name, part)| (*name, part.problem.is_none()))
            .collect()
    }

    fn stalled(&self, now: Instant) -> Vec<String> {
        let parts = self.0.lock();
        let silences = parts
            .iter()
            .filter_map(|(name, part)| Some((name, now.duration_since(part.last_beat?))));
        silences
            .filter(|(_, silence)| *silence > STALLED_AFTER)
            .map(|(name, silence)| {
                format!(
                    "{name}: its loop has not turned for {} s",
                    silence.as_secs()
                )
            })
            .collect()
    }

    /// `/healthz` and `/readyz`.
    pub fn routes(&self) -> Router {
        Router::new()
            .route(
                "/healthz",
                get(async |State(health): State<Self>| answer(&health.stalled(Instant::now()))),
            )
            .route(
                "/readyz",
                get(async |State(health): State<Self>| answer(&health.problems())),
            )
            .with_state(self.clone())
    }
}

fn answer(problems: &[String]) -> (StatusCode, String) {
    match problems {
        [] => (StatusCode::OK, "ok\n".into()),
        _ => (StatusCode::SERVICE_UNAVAILABLE, problems.join("\n") + "\n"),
    }
}

impl Check {
    pub fn ready(&self) {
        if self.update(|part| part.problem.take()).is_some() {
            tracing::info!(part = self.name, "ready");
        }
    }

    /// Not ready, for a reason that is no fault, such as restoring.
    pub fn busy(&self, doing: &str) {
        self.update(|part| part.problem = Some(doing.into()));
    }

    /// Not ready. Logs the problem, unless it is the same as the last.
    pub fn failing(&self, problem: impl Display) {
        let problem = problem.to_string();
        let previous = self.update(|part| part.problem.replace(problem.clone()));
        if previous.as_ref() != Some(&problem) {
            tracing::warn!(part = self.name, "{problem}");
        }
    }

    /// Tells liveness that the part's loop has turned. From the first beat on, it must keep beating.
    pub fn beat(&self) {
        self.update(|part| part.last_beat = Some(Instant::now()));
    }

    fn update<T>(&self, change: impl FnOnce(&mut Condition) -> T) -> T {
        change(self.health.0.lock().entry(self.name).or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readiness_names_each_part_that_is_not_ready() {
        let health = Health::default();
        let router = health.check("router");
        let kafka = health.check("kafka");
        kafka.failing("no broker answers");
        assert_eq!(
            health.problems(),
            ["kafka: no broker answers", "router: starting"]
        );
        router.ready();
        kafka.ready();
        assert!(health.problems().is_empty());
    }

    #[test]
    fn only_a_loop_that_stops_turning_fails_liveness() {
        let health = Health::default();
        health.check("kafka").failing("no broker answers");
        health.check("router").beat();
        assert!(health.stalled(Instant::now()).is_empty());
        let stalled = health.stalled(Instant::now() + 2 * STALLED_AFTER);
        assert!(matches!(&stalled[..], [line] if line.starts_with("router")));
    }
}

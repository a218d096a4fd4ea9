//! Keeps readiness informed: whether a broker answers, and whether the producers' topics exist.

use std::sync::Weak;
use std::thread;
use std::time::Duration;

use hookline_telemetry::Check;

use super::topics::{metadata, producers_problems};
use super::{Cluster, spawn_thread};
use crate::{StreamError, Topic};

const WHILE_WELL: Duration = Duration::from_secs(5);
const WHILE_FAILING: Duration = Duration::from_secs(1);

/// The thread ends once the log has been dropped.
pub(super) fn spawn(cluster: Weak<Cluster>, check: Check) -> Result<(), StreamError> {
    let watch = move || {
        while let Some(problem) = cluster.upgrade().map(|cluster| problem(&cluster)) {
            match &problem {
                Some(problem) => check.failing(problem),
                None => check.ready(),
            }
            thread::sleep(if problem.is_some() {
                WHILE_FAILING
            } else {
                WHILE_WELL
            });
        }
    };
    spawn_thread("kafka-monitor", watch).map(drop)
}

fn problem(Cluster { config, idle, .. }: &Cluster) -> Option<String> {
    let problems = metadata(idle, &config.topic_name(Topic::Registry))
        .and_then(|_| producers_problems(config, idle));
    match problems {
        Ok(problems) => Some(problems.join("; ")).filter(|all| !all.is_empty()),
        Err(error) => Some(error.to_string()),
    }
}

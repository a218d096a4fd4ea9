//! Keeps readiness informed: whether a broker answers, and whether the producers' topics exist.
//!
//! This is a timer and not [`crate::retry`]'s loop: it asks again whatever the answer, and no error ends it.

use std::sync::Weak;
use std::thread;
use std::time::Duration;

use hookline_telemetry::Check;

use super::cluster::Cluster;
use super::metadata::{metadata, producers_problems};
use crate::threads::spawn_thread;
use crate::{StreamError, Topic};

const WHILE_WELL: Duration = Duration::from_secs(5);
const WHILE_FAILING: Duration = Duration::from_secs(1);

/// The thread ends once the log has been dropped.
pub(super) fn spawn(cluster: Weak<Cluster>, check: Check) -> Result<(), StreamError> {
    spawn_thread("kafka-monitor", move || watch(&cluster, &check))?;
    Ok(())
}

fn watch(cluster: &Weak<Cluster>, check: &Check) {
    while let Some(cluster) = cluster.upgrade() {
        let problems = problems(&cluster).unwrap_or_else(|error| vec![error.to_string()]);
        // Held through the pause, it would keep the clients alive after the log.
        drop(cluster);
        if problems.is_empty() {
            check.ready();
            thread::sleep(WHILE_WELL);
        } else {
            check.failing(problems.join("; "));
            thread::sleep(WHILE_FAILING);
        }
    }
}

fn problems(cluster: &Cluster) -> Result<Vec<String>, StreamError> {
    // Any topic would do to show that a broker answers.
    metadata(&cluster.idle, &cluster.config.topic_name(Topic::Registry))?;
    producers_problems(&cluster.config, &cluster.idle, &[])
}

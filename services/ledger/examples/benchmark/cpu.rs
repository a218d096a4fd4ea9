//! The CPU time that has been used so far, read from Linux's /proc.

use std::fs;
use std::path::Path;
use std::time::Duration;

/// The time of this process's threads that are alive. That misses little, since Tokio keeps its
/// blocking threads for as long as they have work.
pub fn of_this_process() -> Duration {
    total("/proc/self/task", |_| true)
}

/// The time of every PostgreSQL process on the machine, so run no other server meanwhile.
pub fn of_postgres() -> Duration {
    total("/proc", |name| name == "postgres\n")
}

/// Adds up the tasks in a folder of /proc whose names are wanted.
fn total(folder: &str, is_wanted: fn(&str) -> bool) -> Duration {
    let Ok(tasks) = fs::read_dir(folder) else {
        return Duration::ZERO;
    };
    tasks
        .flatten()
        .filter_map(|task| of_task(&task.path(), is_wanted))
        .sum()
}

/// Gives nothing for an entry that is not a task, or whose task has ended since it was listed.
fn of_task(task: &Path, is_wanted: fn(&str) -> bool) -> Option<Duration> {
    let name = fs::read_to_string(task.join("comm")).ok()?;
    if !is_wanted(&name) {
        return None;
    }
    let statistics = fs::read_to_string(task.join("schedstat")).ok()?;
    let nanos_on_a_cpu = statistics.split(' ').next()?.parse().ok()?;
    Some(Duration::from_nanos(nanos_on_a_cpu))
}

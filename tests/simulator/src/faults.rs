//! Plans what goes wrong in a run. Each seed turns on only some kinds of fault, since a mix of
//! everything would hide the bugs that show only when all else is calm.

use std::time::Duration;

use hookline_model::Timestamp;
use rand::prelude::*;

use crate::broker::CommitFault;
use crate::process::ProcessFault;
use crate::workload::busy_moment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatefulRole {
    Debouncer,
    Dispatcher,
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Strikes one of the role's processes that are serving. The plan cannot know how many there
    /// will be, so `which` is taken modulo their number.
    Process {
        role: StatefulRole,
        which: usize,
        fault: ProcessFault,
    },
    /// Starts another process, which causes a rebalance.
    AddProcess(StatefulRole),
    /// Strikes the next `count` commits that reach the broker.
    Commits { count: usize, fault: CommitFault },
    /// The router crashes in its next write, after this many records.
    RouterCrash { written: usize },
    /// The dispatchers' registries stand still for this long.
    RegistryLag(Duration),
}

/// What a seed turns on or off.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FaultKind {
    Restart,
    Crash,
    Freeze,
    ClockStep,
    RefusedCommits,
    UnansweredCommits,
    RouterCrash,
    RegistryLag,
}

impl FaultKind {
    const ALL: [Self; 8] = [
        Self::Restart,
        Self::Crash,
        Self::Freeze,
        Self::ClockStep,
        Self::RefusedCommits,
        Self::UnansweredCommits,
        Self::RouterCrash,
        Self::RegistryLag,
    ];
}

/// Every fault of a run, with its time. They are not sorted.
pub fn plan(random: &mut StdRng) -> Vec<(Timestamp, Fault)> {
    let mut kinds = Vec::new();
    for kind in FaultKind::ALL {
        // Restarts are always on, so that there is at least one kind to choose from.
        if kind == FaultKind::Restart || random.random() {
            kinds.push(kind);
        }
    }
    let mut faults = Vec::new();
    // Faults come in clusters, so that one strikes during the recovery from another.
    let clusters = random.random_range(2..14);
    for _ in 0..clusters {
        let mut time = busy_moment(random);
        let cluster_size = random.random_range(1..5);
        for _ in 0..cluster_size {
            let kind = kinds[random.random_range(0..kinds.len())];
            faults.extend(plan_one(kind, time, random));
            let longest_gap_millis = if random.random() { 300 } else { 14_000 };
            time = time + Duration::from_millis(random.random_range(0..longest_gap_millis));
        }
    }
    faults
}

/// One fault, followed by the start of a new process if the fault ends one.
fn plan_one(kind: FaultKind, time: Timestamp, random: &mut StdRng) -> Vec<(Timestamp, Fault)> {
    let which = random.random_range(0..12);
    let role = if random.random_ratio(3, 4) {
        StatefulRole::Dispatcher
    } else {
        StatefulRole::Debouncer
    };
    let replaced_at = time + seconds_below(5.0, random);
    let in_a_process = |fault| Fault::Process { role, which, fault };
    let fault = match kind {
        FaultKind::Restart => in_a_process(ProcessFault::Stop),
        FaultKind::Crash => in_a_process(ProcessFault::Crash),
        FaultKind::Freeze => in_a_process(ProcessFault::Freeze(seconds_below(25.0, random))),
        FaultKind::ClockStep => in_a_process(ProcessFault::ClockStep {
            skew_seconds: random.random_range(-40..40),
        }),
        FaultKind::RefusedCommits => Fault::Commits {
            count: random.random_range(1..60),
            fault: CommitFault::Refused,
        },
        FaultKind::UnansweredCommits => Fault::Commits {
            count: random.random_range(1..4),
            fault: CommitFault::Unanswered {
                is_applied: random.random(),
            },
        },
        FaultKind::RouterCrash => Fault::RouterCrash {
            written: random.random_range(0..10),
        },
        FaultKind::RegistryLag => Fault::RegistryLag(seconds_below(5.0, random)),
    };
    let mut faults = vec![(time, fault)];
    if matches!(kind, FaultKind::Restart | FaultKind::Crash) {
        faults.push((replaced_at, Fault::AddProcess(role)));
    }
    faults
}

fn seconds_below(limit: f64, random: &mut StdRng) -> Duration {
    Duration::from_secs_f64(limit * random.random::<f64>())
}

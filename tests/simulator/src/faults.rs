//! What goes wrong in a run. Each seed turns on only some kinds, since a mix of everything would hide
//! the faults that need calm around them.

use std::time::Duration;

use hookline_model::Timestamp;
use rand::prelude::*;

use crate::broker::Mishap;
use crate::node::Fault;
use crate::workload::moment;

#[derive(Clone, Copy, Debug)]
pub enum Trouble {
    /// To one of the processes that are serving, picked by the number.
    Dispatcher(usize, Fault),
    Debouncer(usize, Fault),
    AddDispatcher,
    AddDebouncer,
    /// To this many commits in a row.
    Commits(usize, Mishap),
    RouterCrash {
        written: usize,
    },
    /// The dispatchers' registries stand still for this long.
    RegistryLag(Duration),
}

const KINDS: u32 = 8;

/// In no order.
pub fn plan(random: &mut StdRng) -> Vec<(Timestamp, Trouble)> {
    let kinds: Vec<_> = (0..KINDS)
        .filter(|kind| *kind == 0 || random.random())
        .collect();
    let mut troubles = Vec::new();
    for _ in 0..random.random_range(2..14) {
        // Troubles come in clusters, so that one strikes while another is being recovered from.
        let mut time = moment(random);
        for _ in 0..random.random_range(1..5) {
            troubles.extend(trouble(
                kinds[random.random_range(0..kinds.len())],
                time,
                random,
            ));
            let longest = if random.random() { 300 } else { 14_000 };
            time = time + Duration::from_millis(random.random_range(0..longest));
        }
    }
    troubles
}

fn trouble(kind: u32, time: Timestamp, random: &mut StdRng) -> Vec<(Timestamp, Trouble)> {
    let (which, is_dispatcher) = (random.random_range(0..12), random.random_ratio(3, 4));
    let to_a_process = |fault| {
        (
            time,
            if is_dispatcher {
                Trouble::Dispatcher(which, fault)
            } else {
                Trouble::Debouncer(which, fault)
            },
        )
    };
    let seconds =
        |random: &mut StdRng, most: f64| Duration::from_secs_f64(most * random.random::<f64>());
    let replacement = (
        time + seconds(random, 5.0),
        if is_dispatcher {
            Trouble::AddDispatcher
        } else {
            Trouble::AddDebouncer
        },
    );
    match kind {
        0 => vec![to_a_process(Fault::Stop), replacement],
        1 => vec![to_a_process(Fault::Crash), replacement],
        2 => vec![to_a_process(Fault::Freeze(seconds(random, 25.0)))],
        3 => vec![to_a_process(Fault::ClockStep(random.random_range(-40..40)))],
        4 => vec![(
            time,
            Trouble::Commits(random.random_range(1..60), Mishap::Refused),
        )],
        5 => vec![(
            time,
            Trouble::Commits(
                random.random_range(1..4),
                Mishap::Unknown {
                    applied: random.random(),
                },
            ),
        )],
        6 => vec![(
            time,
            Trouble::RouterCrash {
                written: random.random_range(0..10),
            },
        )],
        _ => vec![(time, Trouble::RegistryLag(seconds(random, 5.0)))],
    }
}

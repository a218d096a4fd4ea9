//! A deterministic simulator. One seed picks a workload and its faults, and a virtual clock runs
//! the real router, debouncer, dispatcher and runtime through them. Only the broker, the network
//! and the endpoints are models. A judge that shares no logic with the product then checks the
//! guarantees.
//!
//! `hookline-simulator FIRST [COUNT]` runs COUNT seeds from FIRST on, and names each that fails.
//!
//! [`workload`] and [`faults`] plan a run, [`world`] plays the plan and writes its [`history`], and
//! [`judge`] reads that history. To teach the simulator something new:
//!
//! | What | Where |
//! |---|---|
//! | Something that a user does | `UserAction` in [`workload`], and `World::act`. |
//! | Something that goes wrong | `Fault` and `FaultKind` in [`faults`], and `World::inject`. |
//! | A way for an endpoint to answer | `EndpointBehaviour` in [`endpoint`]. |
//! | A guarantee | A file in [`judge`], and a count in its `Tally` to show that runs test it. |
//!
//! A run depends on the order in which random numbers are drawn. So adding, removing or moving a
//! draw gives every seed a different run, and a seed that once found a bug may stop finding it.

mod broker;
mod endpoint;
mod faults;
mod history;
mod judge;
mod process;
mod router;
mod workload;
mod world;

use std::process::ExitCode;

use anyhow::Context;

use crate::judge::Tally;
use crate::world::World;

fn run_and_judge(seed: u64) -> anyhow::Result<Tally> {
    let history = World::new(seed)?.run()?;
    judge::judge(&history)
}

fn simulate(seed: u64) -> anyhow::Result<Tally> {
    run_and_judge(seed).with_context(|| {
        format!("seed {seed} failed; run it again with `make simulate SEED={seed} SEEDS=1`")
    })
}

fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> = std::env::args()
        .skip(1)
        .map(|argument| argument.parse())
        .collect();
    let (first, count) = match numbers.as_deref() {
        Ok([first]) => (*first, 1),
        Ok([first, count]) => (*first, *count),
        _ => {
            eprintln!("usage: hookline-simulator FIRST_SEED [COUNT]");
            return ExitCode::FAILURE;
        }
    };
    let mut total = Tally::default();
    let mut failed = 0;
    for seed in first..first.saturating_add(count) {
        match simulate(seed) {
            Ok(tally) => total.add(tally),
            Err(error) => {
                eprintln!("{error:#}");
                failed += 1;
            }
        }
    }
    println!("{count} seeds from {first}, {failed} failed: {total:?}");
    if failed == 0 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hold_for(seeds: std::ops::Range<u64>) {
        let mut total = Tally::default();
        for seed in seeds {
            match simulate(seed) {
                Ok(tally) => total.add(tally),
                Err(error) => panic!("{error:#}"),
            }
        }
        // Seeds that never provoke a repeat, a full window or a quota would prove little.
        assert!(
            total.repeats > 0 && total.full_minutes > 0 && total.full_days > 0 && total.timed > 0,
            "{total:?}"
        );
    }

    #[test]
    fn the_guarantees_hold_for_the_first_seeds() {
        hold_for(0..12);
    }

    #[test]
    fn the_guarantees_hold_for_the_next_seeds() {
        hold_for(12..24);
    }

    #[test]
    fn a_seed_always_gives_the_same_run() {
        assert_eq!(simulate(1).unwrap(), simulate(1).unwrap());
    }
}

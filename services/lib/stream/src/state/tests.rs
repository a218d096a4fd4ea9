use std::fs;
use std::path::{Path, PathBuf};

use rand::prelude::*;

use super::*;

#[test]
fn what_is_finished_before_a_commit_is_never_written() {
    let mut state = State::default();
    state.put(b"done".to_vec(), "1".into());
    state.put(b"open".to_vec(), "2".into());
    state.delete(b"done").unwrap();
    assert_eq!(
        state.take_changes().unwrap(),
        [(b"open".to_vec(), Some("2".into()))]
    );

    state.delete(b"open").unwrap();
    assert_eq!(state.take_changes().unwrap(), [(b"open".to_vec(), None)]);
    assert_eq!(state.changed_bytes(), 0);
}

#[test]
fn it_is_an_ordered_map_in_memory_on_disk_and_after_a_restore() {
    let directory = tempfile::tempdir().unwrap();
    let mut random = StdRng::seed_from_u64(1);
    let mut state = State::spilling_to(Scratch::open(directory.path(), None));
    let mut restored = State::default();
    let mut model = BTreeMap::new();
    let entries = |state: &State, range| state.range(range).map(Result::unwrap).collect::<Vec<_>>();

    for step in 0..3000_u32 {
        let key = vec![random.random_range(1..=120)];
        match random.random_range(0..20) {
            0 => restored.restore(&state.take_changes().unwrap()).unwrap(),
            1..7 => {
                state.delete(&key).unwrap();
                model.remove(&key);
            }
            _ => {
                let value = Bytes::from(step.to_be_bytes().repeat(step as usize));
                state.put(key.clone(), value.clone());
                model.insert(key.clone(), value);
            }
        }
        assert_eq!(state.get(&key).unwrap().as_ref(), model.get(&key));
        let end = vec![key[0] + 9];
        let expected: Vec<_> = model
            .range(key.clone()..end.clone())
            .map(|(k, v)| (k.clone(), v.clone()))
            .collect();
        assert!(
            state.range(&key..&end).map(Result::unwrap).eq(expected),
            "at step {step}"
        );
    }

    restored.restore(&state.take_changes().unwrap()).unwrap();
    assert!(matches!(state.baseline, Baseline::Disk(_)));
    assert!(entries(&restored, &[0][..]..&[255][..]) == Vec::from_iter(model));
}

const LIMIT: u64 = 8 << 20;

/// The changes that queue, or with `None` remove, the hundred entries of one batch.
fn batch(number: u32, size: Option<usize>) -> Vec<Change> {
    let value = size.map(|size| Bytes::from(vec![7; size]));
    (number * 100..(number + 1) * 100)
        .map(|key| (key.to_be_bytes().to_vec(), value.clone()))
        .collect()
}

fn scratch_files(data_dir: &Path) -> Vec<PathBuf> {
    fs::read_dir(data_dir.join("scratch"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect()
}

#[test]
fn a_queue_that_grows_only_while_the_disk_is_not_full_never_passes_the_limit() {
    // redb's pages hold these sizes with very different waste.
    for size in [300, 1400, 2100, 4200] {
        let directory = tempfile::tempdir().unwrap();
        let scratch = Scratch::open(directory.path(), Some(LIMIT));
        let mut state = State::spilling_to(scratch.clone());
        let mut queue = 0..0;
        for _ in 0..3 {
            while !scratch.is_full() {
                state.restore(&batch(queue.end, Some(size))).unwrap();
                queue.end += 1;
            }
            let waste = 0.75 * LIMIT as f64 / (queue.len() * 100 * size) as f64;
            assert!(
                waste <= 3.0,
                "entries of {size} bytes take {waste} times their size"
            );
            for _ in 0..queue.len() / 2 {
                state.restore(&batch(queue.start, None)).unwrap();
                queue.start += 1;
            }
            assert!(
                !scratch.is_full(),
                "removing half of the entries of {size} bytes made no room"
            );
        }
    }
}

#[test]
fn a_state_that_has_drained_makes_room_for_another() {
    let directory = tempfile::tempdir().unwrap();
    let scratch = Scratch::open(directory.path(), Some(LIMIT));
    let mut drained = State::spilling_to(scratch.clone());
    for number in 0..16 {
        drained.restore(&batch(number, Some(3000))).unwrap();
    }
    // What is left lies at the end of the file.
    for number in 0..15 {
        drained.restore(&batch(number, None)).unwrap();
    }

    let mut growing = State::spilling_to(scratch.clone());
    let mut batches = 0;
    while !scratch.is_full() {
        growing.restore(&batch(batches, Some(3000))).unwrap();
        drained.take_changes().unwrap();
        batches += 1;
    }
    assert!(batches >= 12, "it was full after {batches} batches");
    let left: Vec<_> = drained
        .range(&[0][..]..&[255][..])
        .map(Result::unwrap)
        .map(|(key, value)| (key, Some(value)))
        .collect();
    assert_eq!(left, batch(15, Some(3000)));
}

#[test]
fn states_share_the_limit_and_give_their_part_back() {
    let directory = tempfile::tempdir().unwrap();
    let scratch = Scratch::open(directory.path(), Some(LIMIT));
    let mut first = State::spilling_to(scratch.clone());
    first.restore(&batch(0, Some(30_000))).unwrap();
    let mut second = State::spilling_to(scratch.clone());
    let refusal = second.restore(&batch(0, Some(60_000))).unwrap_err();
    assert!(
        matches!(refusal, StreamError::Unavailable(reason) if reason.contains("raise scratch_size"))
    );

    drop((first, second));
    assert!(!scratch.is_full() && scratch_files(directory.path()).is_empty());
    State::spilling_to(scratch)
        .restore(&batch(0, Some(60_000)))
        .unwrap();
}

#[test]
fn a_start_removes_the_files_of_a_killed_process_and_not_those_of_a_running_one() {
    let directory = tempfile::tempdir().unwrap();
    let mut running = State::spilling_to(Scratch::open(directory.path(), None));
    running.restore(&batch(0, Some(10_000))).unwrap();
    let [in_use] = &scratch_files(directory.path())[..] else {
        panic!("one file")
    };
    let abandoned = in_use.with_file_name("state-killed");
    let foreign = in_use.with_file_name("notes");
    fs::write(&abandoned, "").unwrap();
    fs::write(&foreign, "").unwrap();

    Scratch::open(directory.path(), None);
    assert!(in_use.exists() && foreign.exists() && !abandoned.exists());
}

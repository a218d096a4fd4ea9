use rand::prelude::*;

use super::*;

#[test]
fn what_is_finished_before_a_commit_is_never_written() {
    let mut state = State::default();
    state.put(b"done".to_vec(), "1".into());
    state.put(b"open".to_vec(), "2".into());
    state.delete(b"done").unwrap();
    assert_eq!(state.take_changes().unwrap(), [(b"open".to_vec(), Some("2".into()))]);

    state.delete(b"open").unwrap();
    assert_eq!(state.take_changes().unwrap(), [(b"open".to_vec(), None)]);
    assert_eq!(state.changed_bytes(), 0);
}

#[test]
fn it_is_an_ordered_map_in_memory_on_disk_and_after_a_restore() {
    let directory = tempfile::tempdir().unwrap();
    let mut random = StdRng::seed_from_u64(1);
    let (mut state, mut restored) = (State::spilling_to(directory.path()), State::default());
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
        let expected: Vec<_> = model.range(key.clone()..end.clone()).map(|(k, v)| (k.clone(), v.clone())).collect();
        assert!(state.range(&key..&end).map(Result::unwrap).eq(expected), "at step {step}");
    }

    restored.restore(&state.take_changes().unwrap()).unwrap();
    assert!(matches!(state.base, Base::Disk { .. }));
    assert!(entries(&restored, &[0][..]..&[255][..]) == Vec::from_iter(model));
}

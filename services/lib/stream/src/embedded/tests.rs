use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use hookline_model::Timestamp;

use super::*;
use crate::{Batch, Group, Record, SessionEvent};

const WAIT: Duration = Duration::from_secs(10);

fn record(topic: Topic, value: &'static str) -> Outgoing {
    Outgoing {
        topic,
        key: "key".into(),
        value: value.into(),
        headers: vec![("name".into(), "value".into())],
    }
}

fn values(records: &[Record]) -> Vec<Bytes> {
    records
        .iter()
        .filter_map(|record| record.value.clone())
        .collect()
}

fn router(log: &EmbeddedLog) -> Box<dyn Reader> {
    log.read(Subscription {
        topics: vec![Topic::Events],
        group: Some(Group::Router),
        resume: None,
    })
    .unwrap()
}

#[tokio::test]
async fn a_group_goes_on_from_where_it_was_done() {
    let directory = tempfile::tempdir().unwrap();
    let log = EmbeddedLog::open(directory.path()).unwrap();
    let mut reader = router(&log);
    log.append(vec![record(Topic::Events, "done")])
        .await
        .unwrap();
    assert_eq!(
        reader.read(WAIT).unwrap()[0].headers,
        record(Topic::Events, "").headers
    );
    reader.done();
    log.append(vec![record(Topic::Events, "only read")])
        .await
        .unwrap();
    reader.read(WAIT).unwrap();
    drop((reader, log));

    let log = EmbeddedLog::open(directory.path()).unwrap();
    assert_eq!(values(&router(&log).read(WAIT).unwrap()), ["only read"]);
}

#[tokio::test]
async fn a_commit_is_restored_whole() {
    let directory = tempfile::tempdir().unwrap();
    let log = EmbeddedLog::open(directory.path()).unwrap();
    log.append(vec![
        record(Topic::Debounce, "first"),
        record(Topic::Debounce, "second"),
    ])
    .await
    .unwrap();
    let mut session = log.join(Stateful::DEBOUNCER, Arc::new(|| ())).unwrap();
    let changes = vec![
        (b"a".to_vec(), Some("1".into())),
        (b"b".to_vec(), Some("2".into())),
        (b"a".to_vec(), None),
    ];
    session.commit(vec![(
        0,
        Batch {
            offset: 1,
            changes,
            outputs: vec![record(Topic::Settled, "out")],
        },
    )]);
    drop(session);

    let mut session = log.join(Stateful::DEBOUNCER, Arc::new(|| ())).unwrap();
    let events: Vec<_> = std::iter::from_fn(|| session.poll(true).unwrap()).collect();
    let [
        SessionEvent::Assigned(_),
        SessionEvent::Restored {
            offset: 1, state, ..
        },
        SessionEvent::Record(next),
    ] = &events[..]
    else {
        panic!("not the events of a restore");
    };
    assert_eq!(
        (state.get(b"a").unwrap(), state.get(b"b").unwrap()),
        (None, Some("2".into()))
    );
    assert_eq!(next.value.as_deref(), Some(&b"second"[..]));
    assert_eq!(log.end_offset(Topic::Settled, 0).unwrap(), 1);
}

#[test]
fn trimming_keeps_what_is_unread_or_recent_and_never_reuses_an_offset() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::create(directory.path()).unwrap();
    let day = |days: u64| Timestamp::EPOCH + Duration::from_secs(days * 86_400);
    let mut ends = BTreeMap::new();
    for (value, time) in [("old", day(1)), ("new", day(10))] {
        let topics = [
            Topic::Events,
            Topic::Settled,
            Topic::Attempts,
            Topic::Registry,
        ];
        store
            .append(&topics.map(|topic| record(topic, value)), &mut ends, time)
            .unwrap();
    }
    store.set_offset(Group::Router, Topic::Events, 1).unwrap();
    store.set_offset(Group::Router, Topic::Settled, 2).unwrap();

    let left_after_trim = |topic| {
        let mut left = Vec::new();
        store.trim(topic, 2, day(20)).unwrap();
        store.read(topic, 0, 2, &mut left).unwrap();
        values(&left)
    };
    assert_eq!(left_after_trim(Topic::Events), ["new"]);
    assert_eq!(left_after_trim(Topic::Settled), [""; 0]);
    assert_eq!(left_after_trim(Topic::Attempts), ["new"]);
    assert_eq!(left_after_trim(Topic::Registry), ["old", "new"]);
    assert_eq!(store.ends().unwrap()[&Topic::Settled], 2);
}

#[tokio::test]
async fn the_write_ahead_log_stays_bounded_under_steady_writes() {
    let directory = tempfile::tempdir().unwrap();
    let log = EmbeddedLog::open(directory.path()).unwrap();
    let large = Outgoing {
        value: vec![7; 1 << 20].into(),
        ..record(Topic::Events, "")
    };
    for _ in 0..200 {
        log.append(vec![large.clone()]).await.unwrap();
    }
    let size = |name| fs::metadata(directory.path().join(name)).unwrap().len() >> 20;
    assert!(size("log.sqlite-wal") < 128 && size("log.sqlite") > 72);
}

#[test]
fn a_second_opener_is_turned_away() {
    let directory = tempfile::tempdir().unwrap();
    let _first = EmbeddedLog::open(directory.path()).unwrap();
    let refusal = EmbeddedLog::open(directory.path()).err().unwrap();
    assert!(refusal.to_string().starts_with("another Hookline is using"));
}

#[test]
fn a_file_from_a_later_release_is_left_alone() {
    let directory = tempfile::tempdir().unwrap();
    let file = rusqlite::Connection::open(directory.path().join("log.sqlite")).unwrap();
    file.pragma_update(None, "user_version", 2).unwrap();
    assert!(
        EmbeddedLog::open(directory.path())
            .err()
            .unwrap()
            .to_string()
            .contains("format version 2")
    );
}

//! No record is written twice or passed over, whoever writes and whatever fails.

use std::time::Duration;

use futures_util::future::try_join_all;
use hookline_ledger::{Activity, Cursor, DeliveryFilter, Page, Written};
use hookline_proto::log::DeadLetter;
use hookline_proto::v1::WebhookDelivery;
use hookline_proto::v1::webhook_delivery::Status;
use hookline_stream::{Offset, Outgoing, StreamError, Topic};

use crate::changes::*;
use crate::site::{Site, batch, eventually};

on_both_databases!(
    projectors_that_race_over_the_same_partitions_write_each_record_once,
    a_batch_that_would_leave_a_gap_is_not_written,
    a_rebuilt_ledger_equals_the_original,
    a_rebuild_beside_the_running_role_doubles_and_skips_nothing,
    the_role_reports_a_database_that_is_down_and_then_catches_up,
    an_idle_role_notices_that_the_ledger_has_gone_back,
    a_ledger_of_another_log_is_refused_with_the_fix,
    a_record_of_a_later_release_stops_the_role,
);

/// Nothing ages out while the role runs.
const FOR_EVER: Duration = Duration::MAX;

type Contents = (
    Vec<(Vec<WebhookDelivery>, Option<String>)>,
    Vec<Activity>,
    Vec<(i64, DeadLetter)>,
    Option<Cursor>,
);

fn contents(site: &Site) -> Contents {
    let activity = site.ok(site
        .ledger
        .activity(&[0, 1, 2, 3, 4, 5].map(webhook), START));
    let letters = site.ok(site.ledger.dead_letters(Page {
        size: 1,
        after: None,
    }));
    (
        site.pages(&DeliveryFilter::default(), 70),
        activity,
        letters.items,
        letters.next,
    )
}

fn wait_until_shown(site: &Site, number: u32) {
    let ask = || site.tokio.block_on(site.ledger.stored(id(number)));
    eventually(&format!("delivery {number} is shown"), || {
        ask().is_ok_and(|found| found.is_some())
    });
}

/// As the ledger is now, and as one pass over the log makes it.
#[track_caller]
fn assert_equals_its_rebuild(site: &Site) {
    let original = contents(site);
    assert_eq!(
        original
            .0
            .iter()
            .map(|(items, _)| items.len())
            .sum::<usize>(),
        300
    );
    site.rebuild();
    assert!(contents(site) == original);
}

fn projectors_that_race_over_the_same_partitions_write_each_record_once(site: &Site) {
    site.ok(site.ledger.migrate());
    let record = |index: u32| {
        let partition = index % 3;
        let first = (index < 3).then(|| queued(index, START));
        let changes = first
            .into_iter()
            .chain([answered(partition, START, 500, Status::Retrying)]);
        (
            partition as i32,
            Offset::from(index / 3),
            report(partition, changes),
        )
    };
    let project = |size: usize| {
        let ledger = site.replica();
        let records: Vec<_> = (0..180).map(record).collect();
        site.tokio.spawn(async move {
            for records in records.chunks(size) {
                assert_eq!(
                    ledger.write(batch(records.to_vec())).await.unwrap(),
                    Written::All
                );
            }
        })
    };
    site.ok(try_join_all([2, 3, 5, 7].map(project)));
    assert_eq!(
        [0, 1, 2].map(|number| site.delivery(id(number)).unwrap().attempts.len()),
        [60; 3]
    );
    assert_eq!(
        contents(site)
            .1
            .iter()
            .map(|hour| hour.failed)
            .collect::<Vec<_>>(),
        [60; 3]
    );
}

fn a_batch_that_would_leave_a_gap_is_not_written(site: &Site) {
    site.write([report(0, [queued(1, START)])]);
    let gapped = batch([
        (1, 0, report(1, [queued(2, START)])),
        (0, 2, report(0, [queued(3, START)])),
    ]);
    assert_eq!(site.ok(site.ledger.write(gapped)), Written::Behind);
    assert_eq!(site.list(&DeliveryFilter::default()).len(), 1);
}

fn a_rebuilt_ledger_equals_the_original(site: &Site) {
    let mut records = vec![
        dead_letter(1, "a", START),
        dead_letter(2, "b", START),
        dead_letter(1, "a", START),
    ];
    records.extend(a_busy_day(3));
    site.append(&records);
    for few in records.chunks(3) {
        site.write(few.to_vec());
    }
    assert_equals_its_rebuild(site);
}

fn a_rebuild_beside_the_running_role_doubles_and_skips_nothing(site: &Site) {
    let role = site.start_role(FOR_EVER);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for (part, reports) in (1..).zip(a_busy_day(4).chunks(30)) {
                site.append(reports);
                wait_until_shown(site, part * 30 - 1);
            }
        });
        for _ in 0..8 {
            site.rebuild();
        }
        writer.join().unwrap();
    });
    role.stop();
    assert_equals_its_rebuild(site);
}

fn the_role_reports_a_database_that_is_down_and_then_catches_up(site: &Site) {
    let role = site.start_role(FOR_EVER);
    let reports = a_busy_day(5);
    site.append(&reports[..100]);
    wait_until_shown(site, 99);
    site.take_down();
    site.append(&reports[100..]);
    eventually("the role reports it", || {
        role.health
            .problems()
            .iter()
            .any(|problem| problem.contains("could not use"))
    });
    site.bring_back();
    wait_until_shown(site, 299);
    eventually("the role is ready", || role.health.problems().is_empty());
    role.stop();
    assert_equals_its_rebuild(site);
}

fn an_idle_role_notices_that_the_ledger_has_gone_back(site: &Site) {
    let role = site.start_role(FOR_EVER);
    site.append(&a_busy_day(6));
    wait_until_shown(site, 299);
    site.sql("BEGIN; DELETE FROM positions; DELETE FROM deliveries; DELETE FROM activity; COMMIT");
    wait_until_shown(site, 299);
    role.stop();
    assert_equals_its_rebuild(site);
}

fn fatal_error_of_the_role(site: &Site) -> String {
    let role = site.start_role(FOR_EVER);
    eventually("the role stops", || role.thread.is_finished());
    match role.thread.join().unwrap() {
        Err(StreamError::Fatal(error)) => error,
        other => panic!("{other:?}"),
    }
}

fn a_ledger_of_another_log_is_refused_with_the_fix(site: &Site) {
    site.write([report(0, [queued(1, START)])]);
    assert!(fatal_error_of_the_role(site).contains("hookline ledger rebuild"));
    site.rebuild();
    assert_eq!(site.delivery(id(1)), None);
}

fn a_record_of_a_later_release_stops_the_role(site: &Site) {
    site.append(&[Outgoing {
        topic: Topic::Attempts,
        key: "k".into(),
        value: vec![2].into(),
        headers: Vec::new(),
    }]);
    assert!(fatal_error_of_the_role(site).contains("upgrade Hookline"));
}

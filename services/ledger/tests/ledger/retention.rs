//! What ages out, and what does not.

use hookline_ledger::{DeliveryFilter, Page, SweepCounts};
use hookline_model::Timestamp;
use hookline_proto::log::{Change, Standing};
use hookline_proto::v1::webhook_delivery::Status;

use crate::changes::*;
use crate::site::{Site, eventually};

on_both_databases!(
    what_is_older_than_the_retention_is_removed_and_nothing_else,
    a_waiting_delivery_outlasts_the_dispatchers_hold_and_is_ended_before_it_is_removed,
    a_standing_outlasts_its_month,
    the_role_applies_retention_by_itself,
);

fn done(number: u32, time: Timestamp) -> [Change; 2] {
    [
        queued(number, time),
        Change {
            receipt: number.into(),
            ..answered(number, time, 200, Status::Succeeded)
        },
    ]
}

fn what_is_older_than_the_retention_is_removed_and_nothing_else(site: &Site) {
    site.write([
        report(
            0,
            (1..=2100).flat_map(|number| done(number, START - SECOND)),
        ),
        dead_letter(1, "old", START - SECOND),
    ]);
    site.write([
        report(0, done(5000, START)),
        dead_letter(2, "new", START),
        report(0, done(5001, START + DAY)),
    ]);
    assert_eq!(
        site.ok(site.ledger.sweep(START + DAY, DAY)),
        SweepCounts {
            removed: 2100,
            ended: 0
        }
    );

    assert!(
        site.list(&DeliveryFilter::default())
            .iter()
            .map(|it| &it.event_id)
            .eq(["event-5001", "event-5000"])
    );
    let letters = site
        .ok(site.ledger.dead_letters(Page {
            size: 9,
            after: None,
        }))
        .items;
    assert!(letters.iter().map(|(_, letter)| &letter.reason).eq(["new"]));
    let activity = site.ok(site.ledger.activity(&[webhook(0)], Timestamp::EPOCH));
    assert!(
        activity
            .iter()
            .map(|hour| hour.start)
            .eq([START, START + DAY])
    );
    assert_eq!(
        [2100, 5000, 5001].map(|receipt| site.ok(site.ledger.receipt(receipt)).is_some()),
        [false, false, true]
    );
}

fn a_waiting_delivery_outlasts_the_dispatchers_hold_and_is_ended_before_it_is_removed(site: &Site) {
    let replayed = queued(2, START + DAY * 5);
    site.write([report(
        0,
        [
            queued(1, START),
            queued(2, START),
            became(2, START, Status::Skipped),
            replayed,
        ],
    )]);
    let after = |days| {
        site.ok(site.ledger.sweep(START + DAY * days, HOUR));
        [1, 2].map(|number| site.delivery(id(number)).map(|delivery| delivery.status()))
    };
    assert_eq!(after(7), [Some(Status::Pending), Some(Status::Pending)]);
    assert_eq!(after(9), [Some(Status::Expired), Some(Status::Pending)]);
    assert!(
        site.delivery(id(1))
            .unwrap()
            .error
            .contains("no record of how this delivery ended")
    );
    assert_eq!(after(9), [None, Some(Status::Pending)]);
}

fn a_standing_outlasts_its_month(site: &Site) {
    site.write([standing(0, Standing::default())]);
    let kept_after = |days| {
        site.ok(site.ledger.sweep(Timestamp::now() + DAY * days, HOUR));
        site.ok(site.ledger.standings(&[webhook(0)])).len()
    };
    assert_eq!([31, 33].map(kept_after), [1, 0]);
}

fn the_role_applies_retention_by_itself(site: &Site) {
    let now = Timestamp::now();
    let reports = [
        report(0, done(1, now - DAY * 16)),
        report(0, done(2, now - DAY * 14)),
    ];
    site.append(&reports);
    site.write(reports);
    let role = site.start_role(DAY * 15);
    eventually("the old delivery is gone", || {
        site.delivery(id(1)).is_none()
    });
    role.stop();
    assert!(site.delivery(id(2)).is_some());
}

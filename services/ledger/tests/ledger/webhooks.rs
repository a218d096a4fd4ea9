//! Standings and activity.

use std::time::Duration;

use hookline_ledger::Activity;
use hookline_proto::log::Standing;
use hookline_proto::v1::webhook_delivery::Status;

use crate::changes::*;
use crate::site::Site;

on_both_databases!(
    a_webhook_has_its_latest_standing_and_the_longest_backlog_comes_first,
    attempts_are_summed_by_hour
);

fn a_webhook_has_its_latest_standing_and_the_longest_backlog_comes_first(site: &Site) {
    let waiting = |waiting| Standing {
        waiting,
        ..Standing::default()
    };
    site.write([
        standing(0, waiting(9)),
        standing(1, waiting(1)),
        standing(1, waiting(2)),
        standing(2, waiting(5)),
    ]);
    site.write([standing(0, waiting(0))]);
    let standings = site.ok(site.ledger.standings(&[0, 1, 1, 3].map(webhook)));
    assert_eq!(
        standings,
        [(webhook(0), waiting(0)), (webhook(1), waiting(2))].into()
    );
    assert_eq!(
        site.ok(site.ledger.most_backlogged(5)),
        [(webhook(2), waiting(5)), (webhook(1), waiting(2))]
    );
}

fn attempts_are_summed_by_hour(site: &Site) {
    let tried = |time, response_status| answered(1, time, response_status, Status::Unspecified);
    site.write([
        report(0, [tried(START - SECOND, 500), tried(START, 500)]),
        report(2, [tried(START, 200)]),
    ]);
    site.write([
        report(0, [tried(START + SECOND, 200), tried(START + HOUR, 200)]),
        report(1, vec![tried(START, 500); 2]),
    ]);
    let sum = |number, start, succeeded, failed| {
        let duration = Duration::from_millis(12 * (succeeded + failed));
        Activity {
            webhook: webhook(number),
            start,
            succeeded,
            failed,
            duration,
        }
    };
    let activity = site.ok(site.ledger.activity(&[webhook(0)], START + SECOND));
    assert_eq!(activity, [sum(0, START, 1, 1), sum(0, START + HOUR, 1, 0)]);
    assert_eq!(
        site.ok(site.ledger.most_failing(START, 5)),
        [sum(1, START, 0, 2), sum(0, START, 2, 1)]
    );
}

//! What the changes of one delivery add up to.

use hookline_ledger::{DeliveryFilter, Receipt};
use hookline_proto::log::{Attempt, Change, Envelope, Standing};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{Trigger, Wait};

use crate::changes::*;
use crate::site::Site;

on_both_databases!(
    a_delivery_shows_the_exact_request_and_the_answer_of_every_attempt,
    a_waiting_delivery_says_what_it_waits_for,
    a_delivery_that_is_queued_again_keeps_its_row_its_place_and_its_attempts,
    an_event_published_again_with_other_data_leaves_earlier_bodies_exact,
    a_change_whose_delivery_has_aged_out_is_ignored,
    a_change_without_a_status_leaves_the_status_the_error_and_the_next_attempt,
    only_the_latest_hundred_attempts_are_kept_and_all_are_counted,
    a_receipt_is_remembered_and_a_refusal_changes_nothing_unless_it_has_a_status,
);

fn a_delivery_shows_the_exact_request_and_the_answer_of_every_attempt(site: &Site) {
    let trace_id = "4bf92f3577b34da6a3ce929d0e0e4736";
    let traceparent = format!("00-{trace_id}-00f067aa0ba902b7-01");
    let envelope = Envelope {
        traceparent,
        collapsed_count: 3,
        published_at: 5,
        ..envelope("e", "trip.created", DATA)
    };
    let second = Attempt {
        url: "https://example.com/hook".into(),
        request_headers: "Content-Type: application/json\nX-Tag: a\nX-Tag: b\n".into(),
        response_headers: "content-type: text/plain\n".into(),
        response_body: vec![0, 0xff].into(),
        ..attempt(START + HOUR, 200)
    };
    site.write([report(
        0,
        [
            queued_with(1, START, &envelope),
            answered(1, START, 503, Status::Retrying),
        ],
    )]);
    site.write([report(
        0,
        [Change {
            attempt: Some(second),
            ..became(1, START + HOUR, Status::Succeeded)
        }],
    )]);

    let shown = site.delivery(id(1)).unwrap();
    assert_eq!(
        (shown.status(), shown.success, shown.retry_count),
        (Status::Succeeded, true, 1)
    );
    assert_eq!(
        (
            &*shown.event_id,
            &*shown.client_id,
            &*shown.trace_id,
            shown.collapsed_count
        ),
        ("e", "1", trace_id, 3)
    );
    assert_eq!(
        (shown.created_time, shown.delivered_at),
        (Some(START.into()), Some((START + HOUR).into()))
    );
    assert_eq!(
        (&*shown.request_format, &*shown.response_format),
        ("CONTENT_TYPE_JSON", "CONTENT_TYPE_UNSPECIFIED")
    );
    assert_eq!(
        (
            &*shown.request_url,
            &*shown.response_body,
            shown.duration_ms
        ),
        ("https://example.com/hook", &[0, 0xff][..], 12)
    );
    assert_eq!(shown.request_headers["X-Tag"].values, ["a", "b"]);
    let attempts: Vec<_> = shown
        .attempts
        .iter()
        .map(|it| (it.number, it.success, it.response_status))
        .collect();
    assert_eq!(attempts, [(1, false, 503), (2, true, 200)]);
    assert!(
        shown
            .attempts
            .iter()
            .all(|attempt| attempt.request_body == format!("[{DATA}]"))
    );
}

fn a_waiting_delivery_says_what_it_waits_for(site: &Site) {
    let retrying = Change {
        next_attempt_at: (START + HOUR).micros(),
        ..answered(2, START, 500, Status::Retrying)
    };
    let skipped = became(3, START, Status::Skipped);
    site.write([report(
        0,
        [
            queued(1, START),
            queued(2, START),
            retrying,
            queued(3, START),
            skipped,
        ],
    )]);
    let waits = |now| {
        [1, 2, 3].map(|number| {
            site.ok(site.ledger.delivery(id(number), now))
                .unwrap()
                .waiting_for()
        })
    };
    assert_eq!(
        waits(START),
        [Wait::Dispatcher, Wait::Retry, Wait::Unspecified]
    );

    site.write([standing(
        0,
        Standing {
            waiting_for: Wait::DailyQuota.into(),
            ..Standing::default()
        },
    )]);
    assert_eq!(
        waits(START),
        [Wait::DailyQuota, Wait::Retry, Wait::Unspecified]
    );
    assert_eq!(
        waits(START + HOUR),
        [Wait::DailyQuota, Wait::DailyQuota, Wait::Unspecified]
    );
}

fn a_delivery_that_is_queued_again_keeps_its_row_its_place_and_its_attempts(site: &Site) {
    site.write([report(
        0,
        [
            queued(1, START),
            answered(1, START, 500, Status::Undeliverable),
            queued(2, START + SECOND),
        ],
    )]);
    site.write([report(0, [queued(1, START + DAY)])]);
    let rows = site.list(&DeliveryFilter::default());
    let rows: Vec<_> = rows
        .iter()
        .map(|row| (&*row.event_id, row.status(), row.attempts.len()))
        .collect();
    assert_eq!(
        rows,
        [
            ("event-2", Status::Pending, 0),
            ("event-1", Status::Pending, 1)
        ]
    );

    let stored = site.ok(site.ledger.stored(id(1))).unwrap();
    assert_eq!(
        (stored.webhook, stored.client.as_str(), stored.attempts),
        (webhook(0), "1", 1)
    );
    assert_eq!(stored.envelope, queued(1, START).queued);
}

fn an_event_published_again_with_other_data_leaves_earlier_bodies_exact(site: &Site) {
    for data in ["1", "22", "333"] {
        let again = queued_with(1, START, &envelope("e", "trip.created", data));
        site.write([report(
            0,
            [again, answered(1, START, 200, Status::Succeeded)],
        )]);
    }
    let bodies: Vec<_> = site
        .delivery(id(1))
        .unwrap()
        .attempts
        .into_iter()
        .map(|it| it.request_body)
        .collect();
    assert_eq!(bodies, ["[1]", "[22]", "[333]"]);
}

fn a_change_whose_delivery_has_aged_out_is_ignored(site: &Site) {
    site.write([report(
        0,
        [
            answered(1, START, 200, Status::Succeeded),
            became(2, START, Status::Skipped),
            queued(2, START),
        ],
    )]);
    assert_eq!(site.delivery(id(1)), None);
    assert_eq!(site.delivery(id(2)).unwrap().status(), Status::Pending);
}

fn a_change_without_a_status_leaves_the_status_the_error_and_the_next_attempt(site: &Site) {
    let next_attempt_at = (START + HOUR).micros();
    let retrying = Change {
        error: "503".into(),
        next_attempt_at,
        ..answered(1, START, 503, Status::Retrying)
    };
    site.write([report(0, [queued(1, START), retrying])]);
    site.write([report(
        0,
        [answered(1, START + SECOND, 404, Status::Unspecified)],
    )]);
    let shown = site.delivery(id(1)).unwrap();
    assert_eq!(
        (shown.status(), &*shown.error, shown.response_status),
        (Status::Retrying, "503", 404)
    );
    assert_eq!(shown.next_attempt_time, Some((START + HOUR).into()));
}

fn only_the_latest_hundred_attempts_are_kept_and_all_are_counted(site: &Site) {
    site.write([report(0, [queued(1, START)])]);
    for _ in 0..3 {
        site.write([report(
            0,
            vec![answered(1, START, 500, Status::Undeliverable); 40],
        )]);
    }
    let shown = site.delivery(id(1)).unwrap();
    assert!(
        shown
            .attempts
            .iter()
            .map(|attempt| attempt.number)
            .eq(21..=120)
    );
    assert_eq!(
        (
            shown.retry_count,
            site.ok(site.ledger.stored(id(1))).unwrap().attempts
        ),
        (119, 120)
    );
}

fn a_receipt_is_remembered_and_a_refusal_changes_nothing_unless_it_has_a_status(site: &Site) {
    let refused = |receipt, change| Change {
        receipt,
        refusal: "over quota".into(),
        ..change
    };
    let test = Attempt {
        trigger: Trigger::Test.into(),
        ..attempt(START, 200)
    };
    let sent = Change {
        receipt: u64::MAX,
        attempt: Some(test),
        ..became(2, START, Status::Succeeded)
    };
    site.write([report(
        0,
        [queued(1, START), queued(2, START), sent, queued(3, START)],
    )]);
    let before = site.delivery(id(1));
    site.write([report(
        0,
        [
            refused(7, became(1, START, Status::Unspecified)),
            refused(8, became(3, START, Status::Rejected)),
        ],
    )]);

    let receipts = [u64::MAX, 7, 9].map(|receipt| site.ok(site.ledger.receipt(receipt)));
    assert_eq!(
        receipts,
        [
            Some(Receipt { refusal: None }),
            Some(Receipt {
                refusal: Some("over quota".into())
            }),
            None
        ]
    );
    assert_eq!(site.delivery(id(1)), before);
    let tests = site.list(&DeliveryFilter {
        tests: Some(true),
        ..DeliveryFilter::default()
    });
    assert_eq!(
        tests.iter().map(|test| test.status()).collect::<Vec<_>>(),
        [Status::Rejected, Status::Succeeded]
    );
}

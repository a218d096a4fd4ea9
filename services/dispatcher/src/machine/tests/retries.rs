use super::*;

#[test]
fn each_dialect_makes_exactly_its_attempts_at_its_delays() {
    for (name, minutes) in [
        (
            "standard",
            &[
                1.0 / 12.0,
                5.0,
                30.0,
                120.0,
                300.0,
                600.0,
                840.0,
                1200.0,
                1440.0,
            ][..],
        ),
        ("mogu", &[]),
        ("moego", &[0.5, 2.0, 10.0]),
        ("bookingmood", &[1.0, 1.0, 1.0]),
        ("mobile-calendar", &[1.0, 5.0, 60.0, 720.0, 1440.0]),
    ] {
        for failure in [answer(500), answer(403), answer(0)] {
            let mut story = Story::new();
            story.webhook(A, dialect(name));
            story.answers(A, failure);
            story.publish(A, ["a"]);
            story.wait(30 * DAY);
            assert_eq!(
                (story.sent.len(), story.count(Status::Undeliverable)),
                (minutes.len() + 1, 1),
                "{name}"
            );
            assert!(
                story
                    .sent
                    .iter()
                    .all(|sent| sent.delivery == story.sent[0].delivery)
            );
            for (gap, delay) in story
                .gaps()
                .into_iter()
                .zip(minutes.iter().map(|minutes| MINUTE.mul_f64(*minutes)))
            {
                let jitter = (gap - failure.after).checked_sub(delay);
                assert!(
                    jitter.is_some_and(|jitter| jitter <= (delay / 10).min(30 * SECOND)),
                    "{name}: {gap:?} for {delay:?}"
                );
            }
        }
    }
}

#[test]
fn the_count_of_attempts_survives_a_crash_between_them() {
    let mut story = Story::new();
    story.webhook(A, retries(&[60, 60]));
    story.answers(A, answer(500));
    story.publish(A, ["a"]);
    for _ in 0..10 {
        story.wait(25 * SECOND);
        story.crash();
    }
    assert_eq!(
        (story.sent.len(), story.count(Status::Undeliverable)),
        (3, 1)
    );
    assert!(matches!(&story.notices[..], [only] if only.r#type == event::DELIVERY_UNDELIVERABLE));
}

#[test]
fn a_storm_of_retries_is_spread_out_and_keeps_to_the_limit() {
    let mut story = Story::new();
    story.webhook(A, retries(&[300]));
    story.webhook(
        A,
        limits(|limits| {
            limits.per_minute = Some(1_000_000);
            limits.concurrency = Some(1000);
        }),
    );
    story.answers(A, answer(500));
    story.publish(A, 0..5000);
    story.wait(SECOND);
    let due = story
        .changes
        .iter()
        .filter(|change| change.next_attempt_at > 0)
        .map(|change| change.next_attempt_at / 1_000_000);
    assert!(due.collect::<std::collections::BTreeSet<_>>().len() >= 30);

    story.sent.clear();
    story.answers(A, answer(200));
    story.webhook(A, limits(|limits| limits.per_minute = Some(500)));
    story.wait(HOUR);
    assert_eq!(story.count(Status::Succeeded), 5000);
    assert!(story.minutes().into_iter().all(|count| count <= 500));
}

#[test]
fn a_hundred_tiny_delays_and_one_huge_one_all_come_to_an_end() {
    let mut story = Story::new();
    story.webhook(A, dialect("mogu"));
    story.webhook(A, retries(&[[0; 99].as_slice(), &[u64::MAX]].concat()));
    story.answers(A, answer(500));
    story.publish(A, ["a"]);
    story.wait(8 * DAY);
    assert_eq!((story.sent.len(), story.count(Status::Expired)), (100, 1));
}

#[test]
fn retry_after_holds_the_whole_webhook_for_an_hour_at_most() {
    for (asked, held) in [(2 * MINUTE, 2 * MINUTE), (DAY, HOUR)] {
        let mut story = Story::new();
        story.webhook(A, |_| ());
        story.answers(
            A,
            Answer {
                retry_after: asked,
                ..answer(429)
            },
        );
        story.publish(A, ["a"]);
        story.wait(SECOND);
        story.answers(A, answer(200));
        story.publish(A, ["b"]);
        story.wait(SECOND);
        assert_eq!(story.standing.waiting_for(), Wait::RetryAfter);
        story.wait(2 * HOUR);
        assert_eq!(
            (story.gaps()[0], story.count(Status::Succeeded)),
            (held + answer(429).after, 2)
        );
    }
}

#[test]
fn a_stale_connection_costs_no_retry() {
    let mut story = Story::new();
    story.webhook(A, dialect("mogu"));
    story.publish(A, ["a"]);
    story.wait(Duration::ZERO);
    story.end_open_requests(Some(Outcome::StaleConnection));
    story.wait(SECOND);
    assert_eq!(
        story
            .sent
            .iter()
            .map(|sent| sent.is_resend)
            .collect::<Vec<_>>(),
        [false, true]
    );
    assert_eq!(
        (story.count(Status::Succeeded), story.standing.used_in_day),
        (1, 2)
    );
}

#[test]
fn a_waiting_retry_ends_once_when_its_webhook_is_paused_deleted_or_ungranted() {
    let pause = |story: &mut Story| story.webhook(A, |webhook| webhook.is_active = Some(false));
    type Change = fn(&mut Story);
    let changes: [(Change, Duration, &str); 3] = [
        (pause, HOUR, "inactive"),
        (|story| story.delete(A), SECOND, "deleted"),
        (|story| story.grant(&[]), HOUR, "no longer see"),
    ];
    for (change, within, reason) in changes {
        let mut story = Story::new();
        story.webhook(A, retries(&[600]));
        story.answers(A, answer(500));
        story.publish(A, ["a"]);
        story.wait(SECOND);
        change(&mut story);
        story.wait(within);
        let skips: Vec<_> = story
            .changes
            .iter()
            .filter(|change| change.status() == Status::Skipped)
            .collect();
        assert!(
            matches!(skips[..], [only] if only.error.contains(reason)),
            "{reason}"
        );
        assert_eq!((story.sent.len(), story.standing.waiting), (1, 0));
    }
}

use super::*;

#[test]
fn no_minute_is_over_the_limit_and_nearly_all_of_it_is_usable() {
    for limit in [1, 6, 25, 60, 249, 500, 1000] {
        let mut story = Story::new();
        story.webhook(A, limits(|limits| limits.per_minute = Some(limit)));
        story.publish(A, 0..limit * 3);
        story.wait(4 * MINUTE);
        let minutes = story.minutes();
        assert_eq!(story.count(Status::Succeeded), limit as usize * 3);
        assert!(
            minutes.iter().all(|count| *count <= limit as usize),
            "{limit}"
        );
        assert!(
            minutes[..limit as usize]
                .iter()
                .all(|count| count * 100 >= limit as usize * 95),
            "{limit}"
        );
    }
}

#[test]
fn a_takeover_adds_no_burst() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.publish(A, 0..1200);
    for _ in 0..100 {
        story.wait(SECOND);
        story.hand_over();
    }
    assert!(story.minutes().into_iter().max().unwrap() <= 484);
}

#[test]
fn a_limit_of_one_holds_across_a_crash() {
    let mut story = Story::new();
    story.webhook(A, limits(|limits| limits.per_minute = Some(1)));
    story.publish(A, 0..2);
    story.wait(SECOND);
    story.crash();
    story.wait(2 * MINUTE);
    assert!(matches!(story.gaps()[..], [gap] if gap > MINUTE));
}

#[test]
fn slow_requests_count_until_a_minute_after_they_end() {
    let mut story = Story::new();
    story.webhook(A, limits(|limits| limits.per_minute = Some(2)));
    story.answers(
        A,
        Answer {
            after: 25 * SECOND,
            ..answer(200)
        },
    );
    story.publish(A, 0..3);
    story.wait(5 * MINUTE);
    assert!(story.sent[2].at.since(story.sent[0].at) >= 25 * SECOND + MINUTE);
}

#[test]
fn a_changed_limit_applies_to_what_is_waiting_and_waiting_uses_no_retry() {
    let mut story = Story::new();
    story.webhook(A, retries(&[]));
    story.webhook(A, limits(|limits| limits.per_minute = Some(6)));
    story.publish(A, 0..5);
    story.wait(15 * SECOND);
    assert_eq!(
        (story.sent.len(), story.standing.waiting_for()),
        (2, Wait::RateLimit)
    );
    story.webhook(A, limits(|limits| limits.per_minute = Some(500)));
    story.wait(SECOND);
    assert_eq!(story.count(Status::Succeeded), 5);
}

#[test]
fn a_daily_quota_survives_a_crash_and_resets_at_midnight_utc() {
    let mut story = Story::new();
    story.webhook(A, limits(|limits| limits.per_day = Some(20)));
    story.publish(A, 0..30);
    story.wait(HOUR);
    story.crash();
    story.wait(11 * HOUR - SECOND);
    assert_eq!(
        (
            story.sent.len(),
            story.standing.waiting,
            story.standing.waiting_for()
        ),
        (20, 10, Wait::DailyQuota)
    );
    story.wait(MINUTE);
    assert_eq!(story.sent[20].at.to_string(), "2027-01-31T00:00:00Z");
    assert_eq!(
        (story.standing.used_in_day, story.standing.used_in_month),
        (10, 30)
    );
}

#[test]
fn a_monthly_quota_outlasts_midnight_and_resets_with_the_month() {
    let mut story = Story::new();
    story.webhook(
        A,
        limits(|limits| {
            limits.per_day = Some(3);
            limits.per_month = Some(3);
        }),
    );
    story.publish(A, 0..5);
    story.wait(DAY);
    assert_eq!(
        (story.sent.len(), story.standing.waiting_for()),
        (3, Wait::MonthlyQuota)
    );
    story.wait(DAY);
    assert_eq!(
        (story.sent.len(), story.sent[3].at.to_string()),
        (5, "2027-02-01T00:00:00Z".into())
    );
}

#[test]
fn a_count_is_kept_while_its_webhook_is_idle() {
    let mut story = Story::new();
    story.webhook(A, limits(|limits| limits.per_day = Some(3)));
    for event in 0..5 {
        story.publish(A, [event]);
        story.wait(HOUR);
    }
    assert_eq!(story.sent.len(), 3);
}

#[test]
fn retries_count_against_the_quota_and_its_exhaustion_is_announced_once() {
    let mut story = Story::new();
    story.webhook(A, limits(|limits| limits.per_day = Some(2)));
    story.answers(A, answer(500));
    story.publish(A, ["a"]);
    story.wait(HOUR);
    story.publish(A, ["b"]);
    story.wait(HOUR);
    assert_eq!(story.events_sent(), ["a", "a"]);
    assert!(
        matches!(&story.notices[..], [only] if only.r#type == event::QUOTA_EXHAUSTED && only.account_id == "client")
    );
}

#[test]
fn over_quota_moego_rejects() {
    let mut story = Story::new();
    story.webhook(A, dialect("moego"));
    story.webhook(A, limits(|limits| limits.per_day = Some(3)));
    story.publish(A, 0..5);
    story.wait(2 * DAY);
    assert_eq!((story.sent.len(), story.count(Status::Rejected)), (3, 2));
    assert!(
        story
            .changes
            .iter()
            .any(|change| change.error.starts_with("RESOURCE_EXHAUSTED"))
    );
}

#[test]
fn a_request_that_never_started_costs_nothing() {
    let mut story = Story::new();
    story.webhook(A, dialect("mogu"));
    story.publish(A, ["a"]);
    story.wait(Duration::ZERO);
    story.end_open_requests(None);
    story.wait(MINUTE);
    assert_eq!(
        (story.count(Status::Succeeded), story.standing.used_in_day),
        (1, 1)
    );
}

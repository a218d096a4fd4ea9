use super::*;

#[test]
fn a_silent_endpoint_is_probed_with_growing_pauses_until_one_answer() {
    let mut story = Story::new();
    story.webhook(A, dialect("mogu"));
    story.answers(A, answer(0));
    story.publish(A, 0..100);
    story.wait(5 * MINUTE);
    let pauses: Vec<_> = story
        .gaps()
        .iter()
        .map(Duration::as_secs)
        .filter(|seconds| *seconds > 0)
        .collect();
    assert_eq!(pauses, [1, 2, 4, 8, 16, 32, 60, 60, 60]);
    assert_eq!(
        (story.standing.health(), story.standing.waiting_for()),
        (Health::Probing, Wait::Probe)
    );

    let burnt = story.sent.len();
    story.answers(A, answer(200));
    story.wait(MINUTE);
    assert_eq!(
        (story.count(Status::Succeeded), story.standing.health()),
        (100 - burnt, Health::Healthy)
    );
}

#[test]
fn mending_the_webhook_ends_the_probing_at_once() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.answers(A, answer(0));
    story.publish(A, 0..50);
    story.wait(130 * SECOND);
    story.answers(A, answer(200));
    story.webhook(A, |webhook| {
        webhook.endpoint_url = "https://new.test".into()
    });
    story.wait(SECOND);
    assert!(story.count(Status::Succeeded) > 0);
}

#[test]
fn gone_disables_only_where_the_dialect_says_so() {
    for (name, is_active) in [("standard", Some(false)), ("moego", None)] {
        let mut story = Story::new();
        story.webhook(A, dialect(name));
        story.answers(A, answer(410));
        story.publish(A, ["a"]);
        story.wait(HOUR);
        assert_eq!(
            (
                story.settings(A).is_active,
                story.count(Status::Undeliverable)
            ),
            (is_active, 1)
        );
        assert_eq!(
            story
                .notices
                .iter()
                .any(|notice| notice.r#type == event::WEBHOOK_DISABLED),
            is_active.is_some()
        );
    }
}

#[test]
fn five_days_of_nothing_but_failure_disable_a_webhook() {
    let mut story = Story::new();
    story.webhook(A, retries(&[]));
    for (day, status) in [500, 200, 500, 500, 500, 500, 500].into_iter().enumerate() {
        story.answers(A, answer(status));
        story.publish(A, [day]);
        story.wait(DAY);
    }
    assert_eq!(story.settings(A).is_active, None);
    story.publish(A, ["fifth day"]);
    story.wait(MINUTE);
    assert_eq!(
        story.settings(A).disabled_reason,
        "every attempt since 2027-02-01T12:00:00Z has failed"
    );
    story.publish(A, ["afterwards"]);
    story.wait(MINUTE);
    assert_eq!(story.count(Status::Skipped), 1);
}

#[test]
fn faults_of_the_operators_proxy_disable_nothing() {
    let mut story = Story::new();
    story.webhook(A, retries(&[]));
    for day in 0..10 {
        story.publish(A, [day]);
        story.wait(Duration::ZERO);
        story.end_open_requests(Some(Outcome::Proxy));
        story.wait(DAY);
    }
    assert_eq!((story.sent.len(), story.settings(A).is_active), (10, None));
}

#[test]
fn hooklines_own_events_never_cause_each_other() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.answers(A, answer(410));
    story.queue(A, "a", Trigger::Event, |event, _| {
        event.r#type = event::QUOTA_EXHAUSTED.into();
        event.account_id = "client".into();
    });
    story.wait(MINUTE);
    assert_eq!(
        (
            story.settings(A).is_active,
            story.count(Status::Undeliverable),
            story.notices.len()
        ),
        (Some(false), 1, 0)
    );
}

#[test]
fn a_webhook_that_is_changed_between_its_last_failure_and_its_next_turn_is_not_disabled() {
    for is_changed in [false, true] {
        let mut story = Story::new();
        story.webhook(A, |_| ());
        story.answers(A, answer(410));
        story.publish(A, ["gone"]);
        story.wait(Duration::from_millis(1));
        story.answer_open_requests();
        if is_changed {
            story.webhook(A, |_| ());
        }
        story.wait(SECOND);
        assert_eq!(story.settings(A).is_active == Some(false), !is_changed);
    }
}

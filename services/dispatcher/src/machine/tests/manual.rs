use super::*;

fn ask(story: &mut Story, event: &str, trigger: Trigger) {
    story.queue(A, event, trigger, |_, _| ());
}

fn refusal(story: &Story) -> &str {
    &story
        .changes
        .iter()
        .rfind(|change| change.receipt != 0)
        .unwrap()
        .refusal
}

#[test]
fn a_test_goes_to_the_front_and_is_tried_once() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.answers(A, answer(500));
    story.publish(A, 0..100);
    ask(&mut story, "test", Trigger::Test);
    story.wait(HOUR);
    assert_eq!(
        story
            .events_sent()
            .iter()
            .rposition(|event| *event == "test"),
        Some(0)
    );
    assert_eq!(
        (
            story.count(Status::Undeliverable),
            refusal(&story),
            story.notices.len()
        ),
        (1, "", 0)
    );
}

#[test]
fn a_test_goes_out_while_the_webhook_is_paused() {
    let mut story = Story::new();
    story.webhook(A, |webhook| webhook.is_active = Some(false));
    story.publish(A, ["event"]);
    ask(&mut story, "test", Trigger::Test);
    story.wait(SECOND);
    assert_eq!(
        (story.events_sent(), story.count(Status::Skipped)),
        (vec!["test"], 1)
    );
}

#[test]
fn a_caller_hears_at_once_when_a_limit_leaves_no_room() {
    for (per_minute, per_day, reason) in [(1, 100, "a minute"), (100, 1, "a day")] {
        let mut story = Story::new();
        story.webhook(
            A,
            limits(|limits| {
                limits.per_minute = Some(per_minute);
                limits.per_day = Some(per_day);
            }),
        );
        story.publish(A, ["a"]);
        story.wait(SECOND);
        ask(&mut story, "a", Trigger::Redelivery);
        story.wait(Duration::ZERO);
        assert!(
            refusal(&story).starts_with("RESOURCE_EXHAUSTED") && refusal(&story).contains(reason)
        );
        assert_eq!((story.sent.len(), story.count(Status::Succeeded)), (1, 1));
    }
}

#[test]
fn a_redelivery_cancels_the_retries_only_if_it_succeeds() {
    for (status, requests) in [(200, 2), (500, 3)] {
        let mut story = Story::new();
        story.webhook(A, retries(&[600]));
        story.answers(A, answer(500));
        story.publish(A, ["a"]);
        story.wait(SECOND);
        story.answers(A, answer(status));
        ask(&mut story, "a", Trigger::Redelivery);
        story.wait(SECOND);
        assert_eq!(story.count(Status::Retrying), requests - 2);
        story.wait(HOUR);
        assert_eq!((story.sent.len(), story.standing.waiting), (requests, 0));
    }
}

#[test]
fn a_redelivery_that_overtakes_a_failing_request_has_the_last_word() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.answers(A, HANG);
    story.publish(A, ["a"]);
    story.wait(SECOND);
    story.answers(A, answer(200));
    ask(&mut story, "a", Trigger::Redelivery);
    story.wait(HOUR);
    assert_eq!(
        (
            story.sent.len(),
            story.count(Status::Succeeded),
            story.standing.waiting
        ),
        (2, 1, 0)
    );
}

#[test]
fn a_replay_sends_a_finished_delivery_again_once_with_its_id() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.publish(A, ["a"]);
    story.wait(SECOND);
    ask(&mut story, "a", Trigger::Replay);
    ask(&mut story, "a", Trigger::Replay);
    story.wait(SECOND);
    assert!(matches!(&story.sent[..], [first, second] if first.delivery == second.delivery));
}

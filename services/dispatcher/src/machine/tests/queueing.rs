use hookline_model::WebhookId;

use super::*;

#[test]
fn a_flooded_endpoint_that_hangs_delays_no_neighbour() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.webhook(B, |_| ());
    story.answers(A, HANG);
    story.publish(A, 0..5000);
    for second in 0..100 {
        story.publish(B, [second]);
        story.wait(Duration::ZERO);
        assert_eq!((story.in_flight(B), story.in_flight(A) <= 2), (1, true));
        story.wait(SECOND);
    }
}

#[test]
fn many_hanging_endpoints_leave_slots_for_one_that_answers() {
    let mut story = Story::with("2027-01-30T12:00:00Z", 20, Bounds::default());
    for webhook in (100..200).map(WebhookId::from_u128) {
        story.webhook(webhook, |_| ());
        story.answers(webhook, HANG);
        story.publish(webhook, 0..10);
    }
    story.wait(4 * MINUTE);
    story.webhook(B, |_| ());
    story.publish(B, ["b"]);
    story.wait(Duration::ZERO);
    assert_eq!(story.in_flight(B), 1);
}

#[test]
fn a_webhook_earns_its_slots_by_answering() {
    let mut story = Story::new();
    story.webhook(A, limits(|limits| limits.per_minute = Some(1_000_000)));
    story.answers(
        A,
        Answer {
            after: SECOND,
            ..answer(200)
        },
    );
    story.publish(A, 0..200);
    let mut in_flight = |after| {
        story.wait(after);
        story.in_flight(A)
    };
    assert_eq!(
        [Duration::ZERO, SECOND, SECOND, SECOND, SECOND].map(&mut in_flight),
        [2, 4, 8, 16, 16]
    );
}

#[test]
fn a_duplicate_is_dropped_while_waiting_and_for_an_hour_afterwards() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.publish(A, ["a", "a"]);
    story.wait(59 * MINUTE);
    story.crash();
    story.publish(A, ["a"]);
    story.wait(2 * MINUTE);
    assert_eq!(story.sent.len(), 1);
    story.crash();
    story.publish(A, ["a"]);
    story.wait(MINUTE);
    assert_eq!(story.sent.len(), 2);
}

#[test]
fn a_full_backlog_rejects_and_an_old_delivery_expires() {
    let mut story = Story::with(
        "2027-01-01T12:00:00Z",
        100,
        Bounds {
            backlog_deliveries: 3,
            ..Bounds::default()
        },
    );
    story.webhook(A, limits(|limits| limits.per_month = Some(1)));
    story.publish(A, 0..5);
    story.wait(7 * DAY - SECOND);
    assert_eq!(
        [Status::Succeeded, Status::Pending, Status::Rejected].map(|status| story.count(status)),
        [1, 2, 2]
    );
    story.wait(2 * SECOND);
    assert_eq!(
        (
            story.count(Status::Expired),
            story.standing.waiting,
            story.standing.waiting_bytes
        ),
        (2, 0, 0)
    );
}

#[test]
fn a_handover_neither_waits_for_a_slow_request_nor_repeats_it() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.answers(
        A,
        Answer {
            after: 20 * SECOND,
            ..answer(200)
        },
    );
    story.publish(A, ["slow"]);
    story.wait(SECOND);
    story.hand_over();
    story.publish(A, ["next"]);
    story.wait(SECOND);
    assert_eq!(story.events_sent(), ["slow", "next"]);
    story.hand_over();
    story.wait(HOUR);
    assert_eq!((story.sent.len(), story.count(Status::Succeeded)), (2, 2));
}

#[test]
fn a_handed_over_request_whose_outcome_never_comes_is_sent_again_after_its_timeout() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.publish(A, ["a"]);
    story.wait(Duration::ZERO);
    story.hand_over();
    story.lose_open_requests();
    story.wait(HOUR);
    assert!(matches!(story.gaps()[..], [gap] if gap > 30 * SECOND && gap < MINUTE));
}

#[test]
fn an_ordered_webhook_is_held_by_a_failing_delivery_and_its_neighbour_is_not() {
    let mut story = Story::new();
    story.webhook(A, |webhook| webhook.ordered = true);
    story.webhook(B, |_| ());
    story.answers(A, answer(500));
    story.publish(A, ["a1", "a2", "a3"]);
    story.wait(SECOND);
    story.crash();
    story.publish(B, ["b"]);
    story.wait(SECOND);
    story.answers(A, answer(200));
    story.wait(MINUTE);
    assert_eq!(story.events_sent(), ["a1", "b", "a1", "a2", "a3"]);
}

#[test]
fn a_delivery_waits_for_the_registry_to_show_its_webhook() {
    let mut story = Story::new();
    story.queue(A, "a", Trigger::Event, |_, delivery| {
        delivery.registry_offset += 1
    });
    story.wait(SECOND);
    story.crash();
    story.wait(SECOND);
    story.webhook(A, |_| ());
    story.wait(SECOND);
    assert_eq!(story.count(Status::Succeeded), 1);
}

#[test]
fn nothing_is_left_in_memory_or_in_the_state_of_a_webhook_that_is_gone() {
    let mut story = Story::new();
    story.webhook(A, |_| ());
    story.answers(A, answer(500));
    story.publish(A, 0..20);
    story.wait(SECOND);
    story.delete(A);
    story.wait(2 * HOUR);
    assert!(story.dispatcher.as_ref().unwrap().queues.is_empty());
    story.crash();
    story.wait(SECOND);
    assert_eq!(story.state.take_changes().unwrap(), []);
}

//! A judge that passed everything would go unnoticed. So each test breaks one guarantee in a small
//! history that is otherwise sound, and expects the check for that guarantee to fail.

use std::time::Duration;

use hookline_model::DeliveryId;
use hookline_proto::v1::webhook_delivery::Status;

use crate::history::{History, RequestOrigin, SeenRequest};
use crate::judge::judge;
use crate::workload::{CONTROL, PlannedEvent, PlannedWebhook, START, UserAction};

const SECOND: Duration = Duration::from_secs(1);

const WEBHOOK: PlannedWebhook = PlannedWebhook {
    id: CONTROL,
    client: "a",
    event_type: "*",
    per_minute: 10,
    per_day: 10,
    is_ordered: true,
    is_active: true,
};

/// Two events a second apart, each delivered at once by the only dispatcher.
fn two_deliveries(webhook: PlannedWebhook) -> History {
    let mut history = History {
        actions: vec![(START, UserAction::PutWebhook(webhook))],
        disruptions: vec![Vec::new()],
        committed_up_to: vec![START + SECOND * 100],
        ..History::default()
    };
    for number in 1..=2_u32 {
        let time = START + SECOND * number;
        let id = number.to_string();
        let event = PlannedEvent {
            id: id.clone(),
            client: "a",
            event_type: "booking.created",
            subject: None,
        };
        history.actions.push((time, UserAction::Publish(event)));
        history.requests.push(SeenRequest {
            arrived_at: time,
            webhook: CONTROL,
            delivery: DeliveryId::from_u128(number.into()),
            event_id: id.clone(),
            succeeded: true,
            origin: RequestOrigin {
                dispatcher: 0,
                member: 0,
                decided_at: time,
                assigned_at: START,
            },
        });
        history.statuses.insert((CONTROL, id), Status::Succeeded);
    }
    history
}

#[track_caller]
fn assert_fails(history: &History, expected: &str) {
    let message = format!("{:#}", judge(history).unwrap_err());
    assert!(message.contains(expected), "{message}");
}

#[test]
fn a_sound_history_passes() {
    assert_eq!(judge(&two_deliveries(WEBHOOK)).unwrap().timed, 2);
}

#[test]
fn an_event_with_no_delivery_is_caught() {
    let mut history = two_deliveries(WEBHOOK);
    history.requests.pop();
    history.statuses.pop_last();
    assert_fails(&history, "ended as None");
}

#[test]
fn a_success_that_the_endpoint_never_gave_is_caught() {
    let mut history = two_deliveries(WEBHOOK);
    history.requests[0].succeeded = false;
    assert_fails(&history, "ended as Some(Succeeded)");
}

#[test]
fn a_request_for_another_clients_event_is_caught() {
    let history = two_deliveries(PlannedWebhook {
        client: "b",
        ..WEBHOOK
    });
    assert_fails(&history, "should never have been sent");
}

#[test]
fn a_missing_dead_letter_is_caught() {
    let mut history = two_deliveries(WEBHOOK);
    history
        .actions
        .push((START + SECOND * 3, UserAction::PublishGarbage));
    assert_fails(&history, "G1: 1 bad records made 0 dead letters");
}

#[test]
fn a_repeat_needs_a_disruption_and_the_same_id() {
    let mut history = two_deliveries(WEBHOOK);
    history.requests.push(history.requests[1].clone());
    assert_fails(&history, "G2: nothing excuses");

    history.disruptions[0].push(START + SECOND * 2);
    assert_eq!(judge(&history).unwrap().repeats, 1);

    history.requests[2].delivery = DeliveryId::from_u128(9);
    assert_fails(&history, "G2: a repeat had another id");
}

#[test]
fn a_minute_over_its_limit_is_caught() {
    let history = two_deliveries(PlannedWebhook {
        per_minute: 1,
        ..WEBHOOK
    });
    assert_fails(&history, "got 2 requests in the minute");
}

#[test]
fn a_day_over_its_quota_is_caught() {
    let history = two_deliveries(PlannedWebhook {
        per_day: 1,
        ..WEBHOOK
    });
    assert_fails(&history, "got request 2 of a day");
}

#[test]
fn a_former_owner_that_goes_on_sending_is_caught() {
    let mut history = two_deliveries(WEBHOOK);
    history.requests[1].origin.assigned_at = START - SECOND;
    assert_fails(&history, "G3: an earlier owner sent after a later one");
}

#[test]
fn events_out_of_order_are_caught() {
    let mut history = two_deliveries(WEBHOOK);
    history.requests.reverse();
    assert_fails(&history, "saw events out of order");
}

#[test]
fn a_late_delivery_is_caught() {
    let mut history = two_deliveries(WEBHOOK);
    history.requests[1].arrived_at = START + SECOND * 30;
    assert_fails(&history, "G4 and G5: event 2");
}

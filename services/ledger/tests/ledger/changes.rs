//! What a dispatcher and a router would write.

use std::time::Duration;

use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::Stored;
use hookline_proto::log::{Attempt, Change, DeadLetter, Envelope, Outcome, Report, Standing};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{Event, Trigger};
use hookline_stream::{Outgoing, Topic};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

/// On the hour.
pub const START: Timestamp = Timestamp::from_seconds(1_800_000_000);
pub const SECOND: Duration = Duration::from_secs(1);
pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(86_400);
pub const DATA: &str = r#"{"price": 1.10}"#;
pub const TYPES: [&str; 4] = ["trip.created", "trip.updated", "trip_%.x", "invoice.paid"];

pub fn id(number: u32) -> DeliveryId {
    DeliveryId::from_u128(number.into())
}

pub fn webhook(number: u32) -> WebhookId {
    WebhookId::from_u128(number.into())
}

/// Webhooks 0 and 1 are client "1"'s, 2 and 3 are client "11"'s, and so on.
pub fn client_of(webhook: u32) -> String {
    "1".repeat(webhook as usize / 2 + 1)
}

pub fn report(to: u32, changes: impl IntoIterator<Item = Change>) -> Outgoing {
    let webhook_id = webhook(to).to_bytes();
    let changes = changes.into_iter().collect();
    let report = Report {
        webhook_id,
        client_id: client_of(to),
        changes,
        standing: None,
    };
    Outgoing::new(Topic::Attempts, webhook(to).to_bytes(), &report)
}

pub fn standing(of: u32, standing: Standing) -> Outgoing {
    let report = Report {
        webhook_id: webhook(of).to_bytes(),
        standing: Some(standing),
        ..Report::default()
    };
    Outgoing::new(Topic::Attempts, webhook(of).to_bytes(), &report)
}

pub fn dead_letter(offset: i64, reason: &str, time: Timestamp) -> Outgoing {
    let topic = "trips".into();
    let reason = reason.into();
    let time = time.micros();
    Outgoing::new(
        Topic::DeadLetters,
        "",
        &DeadLetter {
            topic,
            offset,
            reason,
            time,
            ..DeadLetter::default()
        },
    )
}

pub fn envelope(event_id: &str, event_type: &str, data: &str) -> Envelope {
    let event = Event {
        id: event_id.into(),
        r#type: event_type.into(),
        data: data.to_owned().into(),
        ..Event::default()
    };
    Envelope {
        event: Some(event),
        ..Envelope::default()
    }
}

pub fn became(number: u32, time: Timestamp, status: Status) -> Change {
    Change {
        delivery_id: id(number).to_bytes(),
        time: time.micros(),
        status: status.into(),
        ..Change::default()
    }
}

pub fn queued_with(number: u32, time: Timestamp, envelope: &Envelope) -> Change {
    Change {
        queued: envelope.to_stored(),
        ..became(number, time, Status::Pending)
    }
}

pub fn queued(number: u32, time: Timestamp) -> Change {
    queued_with(
        number,
        time,
        &envelope(&format!("event-{number}"), TYPES[0], DATA),
    )
}

/// Its body is the event's data in square brackets.
pub fn attempt(time: Timestamp, response_status: u32) -> Attempt {
    Attempt {
        started_at: time.micros(),
        duration_micros: 12_000,
        outcome: if response_status == 200 {
            Outcome::Success
        } else {
            Outcome::Status
        }
        .into(),
        request_body: "[]".into(),
        data_offset: Some(1),
        response_status,
        ..Attempt::default()
    }
}

pub fn answered(number: u32, time: Timestamp, response_status: u32, status: Status) -> Change {
    Change {
        attempt: Some(attempt(time, response_status)),
        ..became(number, time, status)
    }
}

/// Reports on 300 deliveries to 6 webhooks, of every status, with many queued at the same time.
/// Webhook 0 and the first type have the most.
pub fn a_busy_day(seed: u64) -> Vec<Outgoing> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut reports = Vec::new();
    let mut known = vec![Vec::new(); 6];
    for number in 0..300 {
        let time = START + SECOND * (number / 7);
        let to = random.random_range(0..9_u32).saturating_sub(3);
        let event_type = TYPES[random.random_range(0..7_usize).saturating_sub(3)];
        let mut changes = vec![queued_with(
            number,
            time,
            &envelope(&format!("event-{}", number / 9), event_type, DATA),
        )];
        known[to as usize].push(number);
        for _ in 0..random.random_range(0..4) {
            let earlier = *known[to as usize]
                .iter()
                .rev()
                .take(4)
                .collect::<Vec<_>>()
                .choose(&mut random)
                .unwrap();
            let test = Attempt {
                trigger: Trigger::Test.into(),
                ..attempt(time, 500)
            };
            changes.push(match random.random_range(0..12) {
                0 => answered(*earlier, time, 500, Status::Retrying),
                1 => answered(*earlier, time, 500, Status::Unspecified),
                2 => Change {
                    attempt: Some(test),
                    ..became(*earlier, time, Status::Undeliverable)
                },
                3 => became(
                    *earlier,
                    time,
                    *[Status::Skipped, Status::Rejected, Status::Expired]
                        .choose(&mut random)
                        .unwrap(),
                ),
                _ => answered(*earlier, time, 200, Status::Succeeded),
            });
        }
        reports.push(report(to, changes));
    }
    reports
}

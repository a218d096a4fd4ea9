//! The reports of a made-up deployment, which depend only on the deliveries' numbers.
//!
//! Events have 1 KiB of data, and reach two webhooks each. Half of all deliveries go to webhook 0
//! and half are of type 0, but no delivery is both, which is the hard case for an index. Failures
//! gather on webhook 1. One delivery in ten is still pending when its batch ends.

use std::collections::BTreeMap;
use std::ops::Range;

use hookline_model::{DeliveryId, Timestamp, WebhookId, derived_uuid};
use hookline_proto::Stored;
use hookline_proto::log::{Attempt, Change, Envelope, Outcome, Report, Standing};
use hookline_proto::v1::Event;
use hookline_proto::v1::webhook_delivery::Status;
use hookline_stream::{Offset, Outgoing, Record, Topic};

const WEBHOOKS: u64 = 100;
const TYPES: u64 = 20;

#[derive(Default)]
pub struct Traffic {
    /// How many deliveries have been made so far. They are numbered from 0.
    pub deliveries: u64,
    next_offset: Offset,
    /// The deliveries that the last batch left pending.
    unfinished: Vec<u64>,
}

pub fn time_of(delivery: u64) -> Timestamp {
    Timestamp::from_millis(1_800_000_000_000 + delivery as i64)
}

pub fn delivery_id(delivery: u64) -> DeliveryId {
    DeliveryId::from_u128(derived_uuid(&[&delivery.to_be_bytes()]).as_u128())
}

pub fn event_id(delivery: u64) -> String {
    derived_uuid(&[b"event", &(delivery / 2).to_be_bytes()]).to_string()
}

pub fn webhook_id(webhook: u64) -> WebhookId {
    WebhookId::from_u128(webhook.into())
}

/// The client that owns a webhook. Each client has five.
pub fn client_id(webhook: u64) -> String {
    format!("client-{}", webhook / 5)
}

pub fn event_type(number: u64) -> String {
    format!("resource{}.happened{number}", number % 4)
}

/// A number in `range` that looks random, and is always the same for one delivery and purpose. Each
/// use has a `purpose` of its own, below 8, so that a delivery's numbers are unrelated.
fn pick(delivery: u64, purpose: u64, range: Range<u64>) -> u64 {
    let mixed = (delivery * 8 + purpose).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let hash = (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32;
    range.start + hash % (range.end - range.start)
}

fn webhook_of(delivery: u64) -> u64 {
    if delivery.is_multiple_of(2) {
        0
    } else {
        pick(delivery, 0, 1..WEBHOOKS)
    }
}

impl Traffic {
    /// A report for each webhook, on `count` new deliveries and those left pending before.
    pub fn next_reports(&mut self, count: u64) -> Vec<Record> {
        let mut changes = BTreeMap::<_, Vec<_>>::new();
        for delivery in self.unfinished.drain(..) {
            changes
                .entry(webhook_of(delivery))
                .or_default()
                .push(ended(delivery));
        }
        for delivery in self.deliveries..self.deliveries + count {
            let changes = changes.entry(webhook_of(delivery)).or_default();
            changes.push(queued(delivery));
            let stays_pending = pick(delivery, 1, 0..10) == 0;
            if stays_pending {
                self.unfinished.push(delivery);
            } else {
                changes.push(ended(delivery));
            }
        }
        self.deliveries += count;
        let mut records = Vec::new();
        for (webhook, changes) in changes {
            let standing = Some(Standing {
                used_in_day: self.deliveries as u32,
                ..Standing::default()
            });
            let report = Report {
                webhook_id: webhook_id(webhook).to_bytes(),
                client_id: client_id(webhook),
                changes,
                standing,
            };
            let outgoing = Outgoing::new(Topic::Attempts, "", &report);
            records.push(Record::at(
                outgoing,
                0,
                self.next_offset,
                time_of(self.deliveries),
            ));
            self.next_offset += 1;
        }
        records
    }
}

fn change(delivery: u64, status: Status) -> Change {
    let delivery_id = delivery_id(delivery).to_bytes();
    let time = time_of(delivery).micros();
    Change {
        delivery_id,
        time,
        status: status.into(),
        ..Change::default()
    }
}

fn queued(delivery: u64) -> Change {
    let type_number = if webhook_of(delivery) == 0 {
        pick(delivery, 2, 1..TYPES)
    } else {
        0
    };
    let id = event_id(delivery);
    // With the JSON around it, this much text makes 1,024 bytes.
    let data = format!(r#"{{"text":"{}"}}"#, &id.repeat(29)[..1013]).into();
    let event = Event {
        id,
        r#type: event_type(type_number),
        account_id: "123".into(),
        data,
        ..Event::default()
    };
    let envelope = Envelope {
        event: Some(event),
        published_at: time_of(delivery).micros(),
        ..Envelope::default()
    };
    Change {
        queued: envelope.to_stored(),
        ..change(delivery, Status::Pending)
    }
}

fn ended(delivery: u64) -> Change {
    // Each of the three ways to fail befalls one delivery in this many.
    let one_in = if webhook_of(delivery) == 1 { 4 } else { 1000 };
    let status = match pick(delivery, 3, 0..one_in) {
        0 => Status::Retrying,
        1 => Status::Undeliverable,
        2 => return change(delivery, Status::Skipped),
        _ => Status::Succeeded,
    };
    let (outcome, response_status) = if status == Status::Succeeded {
        (Outcome::Success, 200)
    } else {
        (Outcome::Status, 503)
    };
    let attempt = Attempt {
        started_at: time_of(delivery).micros(),
        duration_micros: 4000,
        outcome: outcome.into(),
        url: "https://hooks.example.com/receive".into(),
        address: "203.0.113.7:443".into(),
        request_headers: format!(
            "content-type: application/json\nuser-agent: Hookline/0.1.0\nwebhook-id: {}\n\
             webhook-timestamp: 1800000000\nwebhook-signature: v1,{:44}\n",
            delivery_id(delivery),
            delivery
        ),
        request_body:
            r#"{"type":"resource0.happened0","timestamp":"2027-01-15T08:00:00Z","data":}"#.into(),
        data_offset: Some(72),
        response_status,
        response_headers: "content-length: 2\ndate: Fri, 15 Jan 2027 08:00:00 GMT\n".into(),
        response_body: "ok".into(),
        ..Attempt::default()
    };
    Change {
        attempt: Some(attempt),
        ..change(delivery, status)
    }
}

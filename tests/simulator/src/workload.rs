//! Plans what the platform and its customers do in a run.

use std::time::Duration;

use hookline_model::{Timestamp, WebhookId, to_proto_duration};
use hookline_proto::v1;
use rand::prelude::*;

use crate::endpoint::EndpointBehaviour;

/// Five minutes before the end of a month, so that both quotas roll over during the run.
pub const START: Timestamp = Timestamp::from_seconds(1_801_439_700);
/// No burst of events and no cluster of faults begins later than this after the start.
pub const BUSY_PERIOD: Duration = Duration::from_secs(480);
pub const DEBOUNCE_QUIET: Duration = Duration::from_secs(5);
pub const DEBOUNCE_MAX_WAIT: Duration = Duration::from_secs(20);
/// The retry schedule of every webhook.
pub const RETRY_DELAYS: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(15)];
pub const CLIENTS: [&str; 2] = ["a", "b"];
/// The control webhook takes all of the first client's events, always answers and is never changed.
/// Whatever goes wrong with its neighbours must not delay it.
pub const CONTROL: WebhookId = WebhookId::from_u128(1);

/// The type of event that is debounced. Such an event is called an edit.
const EDIT_TYPE: &str = "trip.configUpdated";
/// A limit that no run comes near.
const NO_LIMIT: u32 = 1_000_000;

#[derive(Clone, Debug)]
pub enum UserAction {
    Publish(PlannedEvent),
    /// Publishes a record that is not an event, which must become a dead letter.
    PublishGarbage,
    /// Creates a webhook, or replaces its settings.
    PutWebhook(PlannedWebhook),
    DeleteWebhook(WebhookId),
    ChangeEndpoint(WebhookId, EndpointBehaviour),
}

/// An event, as its publisher thinks of it.
#[derive(Clone, Debug)]
pub struct PlannedEvent {
    pub id: String,
    pub client: &'static str,
    pub event_type: &'static str,
    /// The trip that an edit changes. Only edits have one.
    pub subject: Option<u32>,
}

impl PlannedEvent {
    pub fn is_edit(&self) -> bool {
        self.subject.is_some()
    }

    /// Whether both are edits of one trip, so that the later may be delivered for both.
    pub fn edits_the_same_as(&self, other: &Self) -> bool {
        self.is_edit() && self.subject == other.subject
    }

    pub fn to_json(&self) -> String {
        let data = match self.subject {
            Some(subject) => format!(r#"{{"trip":{{"id":{subject}}}}}"#),
            None => "{}".into(),
        };
        format!(
            r#"{{"id":"{}","type":"{}","accountId":"{}","data":{data}}}"#,
            self.id, self.event_type, self.client
        )
    }
}

/// A webhook, as its owner thinks of it.
#[derive(Clone, Copy, Debug)]
pub struct PlannedWebhook {
    pub id: WebhookId,
    pub client: &'static str,
    /// One type, or `*`.
    pub event_type: &'static str,
    pub per_minute: u32,
    pub per_day: u32,
    pub is_ordered: bool,
    pub is_active: bool,
}

impl PlannedWebhook {
    pub fn settings(self, created: Timestamp, updated: Timestamp) -> v1::Webhook {
        v1::Webhook {
            id: self.id.to_string(),
            client_id: self.client.into(),
            event_types: vec![self.event_type.into()],
            limits: Some(v1::Limits {
                per_minute: Some(self.per_minute),
                per_day: Some(self.per_day),
                ..Default::default()
            }),
            retry: Some(v1::Retry {
                delays: RETRY_DELAYS.map(to_proto_duration).into(),
            }),
            timeout: Some(to_proto_duration(Duration::from_secs(20))),
            ordered: self.is_ordered,
            is_active: Some(self.is_active),
            created_time: Some(created.into()),
            updated_time: Some(updated.into()),
            ..Default::default()
        }
    }
}

/// A random time in the busy period.
pub fn busy_moment(random: &mut StdRng) -> Timestamp {
    START + BUSY_PERIOD.mul_f64(random.random())
}

/// Every action of a run, with its time. They are not sorted.
pub fn plan(random: &mut StdRng) -> Vec<(Timestamp, UserAction)> {
    let control = PlannedWebhook {
        id: CONTROL,
        client: CLIENTS[0],
        event_type: "*",
        per_minute: NO_LIMIT,
        per_day: NO_LIMIT,
        is_ordered: false,
        is_active: true,
    };
    let mut actions = vec![(START, UserAction::PutWebhook(control))];
    for number in 2..random.random_range(6..10) {
        actions.extend(plan_webhook(WebhookId::from_u128(number), random));
    }
    for burst in 0..random.random_range(30..60) {
        actions.extend(plan_burst(burst, random));
    }
    actions
}

/// Some events of one client and type at even intervals, and sometimes a bad record among them.
fn plan_burst(burst: u32, random: &mut StdRng) -> Vec<(Timestamp, UserAction)> {
    let client = one_of(random, CLIENTS);
    let event_type = one_of(random, ["booking.created", "payment.failed", EDIT_TYPE]);
    let (size, gap_millis) = one_of(random, [(1, 0), (5, 0), (60, 1), (12, 1500), (15, 3000)]);
    let start = busy_moment(random);
    let subject = (event_type == EDIT_TYPE).then(|| random.random_range(0..3));
    let mut actions = Vec::new();
    for number in 0..size {
        let event = PlannedEvent {
            id: format!("{burst}-{number}"),
            client,
            event_type,
            subject,
        };
        let time = start + Duration::from_millis(gap_millis * number);
        actions.push((time, UserAction::Publish(event)));
    }
    if random.random_ratio(1, 10) {
        actions.push((start, UserAction::PublishGarbage));
    }
    actions
}

/// The life of one webhook: its creation, changes to it and its endpoint, and perhaps its deletion.
fn plan_webhook(id: WebhookId, random: &mut StdRng) -> Vec<(Timestamp, UserAction)> {
    let mut webhook = PlannedWebhook {
        id,
        client: one_of(random, CLIENTS),
        event_type: one_of(random, ["*", "*", "booking.created", EDIT_TYPE]),
        per_minute: any_limit_per_minute(random),
        per_day: one_of(random, [10, 40, NO_LIMIT, NO_LIMIT]),
        is_ordered: random.random_ratio(1, 5),
        is_active: true,
    };
    let mut times: Vec<_> = (0..random.random_range(1..6))
        .map(|_| busy_moment(random))
        .collect();
    let exists_from_the_start = random.random_ratio(4, 5);
    if exists_from_the_start {
        times.push(START);
    }
    times.sort();
    let created_at = times.remove(0);
    let mut actions = vec![(created_at, UserAction::PutWebhook(webhook))];
    for time in times {
        match random.random_range(0..12) {
            0 => {
                actions.push((time, UserAction::DeleteWebhook(id)));
                return actions;
            }
            1 => {
                webhook.is_active = !webhook.is_active;
                actions.push((time, UserAction::PutWebhook(webhook)));
            }
            2 | 3 => {
                webhook.per_minute = any_limit_per_minute(random);
                actions.push((time, UserAction::PutWebhook(webhook)));
            }
            _ => {
                let behaviour = one_of(random, EndpointBehaviour::ALL);
                actions.push((time, UserAction::ChangeEndpoint(id, behaviour)));
            }
        }
    }
    // At the end the endpoint recovers and its limits are lifted, so that its backlog can drain.
    let end = START + BUSY_PERIOD + Duration::from_secs(60);
    webhook.per_minute = NO_LIMIT;
    webhook.per_day = NO_LIMIT;
    actions.push((
        end,
        UserAction::ChangeEndpoint(id, EndpointBehaviour::Healthy),
    ));
    actions.push((end, UserAction::PutWebhook(webhook)));
    actions
}

fn any_limit_per_minute(random: &mut StdRng) -> u32 {
    one_of(random, [1, 6, 20, 20, 60, 500])
}

fn one_of<T: Copy, const N: usize>(random: &mut StdRng, choices: [T; N]) -> T {
    choices[random.random_range(0..N)]
}

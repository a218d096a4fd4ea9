//! What the platform and its customers do in a run.

use std::time::Duration;

use hookline_model::{Timestamp, WebhookId, to_proto_duration};
use hookline_proto::v1;
use rand::prelude::*;

use crate::endpoint::Mood;

/// Five minutes before the end of a month, so that both quotas roll over during the run.
pub const START: Timestamp = Timestamp::from_seconds(1_801_439_700);
/// Events and faults stop after this long.
pub const BUSY: Duration = Duration::from_secs(480);
pub const QUIET: Duration = Duration::from_secs(5);
pub const MAX_WAIT: Duration = Duration::from_secs(20);
pub const RETRIES: [u64; 2] = [2, 15];
pub const CLIENTS: [&str; 2] = ["a", "b"];
pub const EDIT: &str = "trip.configUpdated";
/// It takes all of the first client's events, always answers and is never changed. Its neighbours'
/// troubles must not show in it.
pub const CONTROL: WebhookId = WebhookId::from_u128(1);
pub const NO_LIMIT: u32 = 1_000_000;

#[derive(Clone, Debug)]
pub enum Deed {
    /// An edit has a subject.
    Publish {
        id: String,
        client: &'static str,
        kind: &'static str,
        subject: Option<u32>,
    },
    PublishGarbage,
    Put(Hook),
    Delete(WebhookId),
    Mood(WebhookId, Mood),
}

/// A webhook, as its owner thinks of it.
#[derive(Clone, Copy, Debug)]
pub struct Hook {
    pub id: WebhookId,
    pub client: &'static str,
    /// One type, or `*`.
    pub kind: &'static str,
    pub per_minute: u32,
    pub per_day: u32,
    pub ordered: bool,
    pub active: bool,
}

impl Hook {
    pub fn settings(self, created: Timestamp, updated: Timestamp) -> v1::Webhook {
        v1::Webhook {
            id: self.id.to_string(),
            client_id: self.client.into(),
            event_types: vec![self.kind.into()],
            limits: Some(v1::Limits {
                per_minute: Some(self.per_minute),
                per_day: Some(self.per_day),
                ..Default::default()
            }),
            retry: Some(v1::Retry {
                delays: RETRIES
                    .map(Duration::from_secs)
                    .map(to_proto_duration)
                    .into(),
            }),
            timeout: Some(to_proto_duration(Duration::from_secs(20))),
            ordered: self.ordered,
            is_active: Some(self.active),
            created_time: Some(created.into()),
            updated_time: Some(updated.into()),
            ..Default::default()
        }
    }
}

fn one_of<T: Copy, const N: usize>(random: &mut StdRng, choices: [T; N]) -> T {
    choices[random.random_range(0..N)]
}

pub fn moment(random: &mut StdRng) -> Timestamp {
    START + BUSY.mul_f64(random.random())
}

/// In no order.
pub fn plan(random: &mut StdRng) -> Vec<(Timestamp, Deed)> {
    let control = Hook {
        id: CONTROL,
        client: CLIENTS[0],
        kind: "*",
        per_minute: NO_LIMIT,
        per_day: NO_LIMIT,
        ordered: false,
        active: true,
    };
    let mut deeds = vec![(START, Deed::Put(control))];
    for number in 2..random.random_range(6..10) {
        deeds.extend(life_of_a_webhook(WebhookId::from_u128(number), random));
    }
    for burst in 0..random.random_range(30..60) {
        let (client, kind) = (
            one_of(random, CLIENTS),
            one_of(random, ["booking.created", "payment.failed", EDIT]),
        );
        let (size, gap) = one_of(random, [(1, 0), (5, 0), (60, 1), (12, 1500), (15, 3000)]);
        let (start, subject) = (
            moment(random),
            (kind == EDIT).then(|| random.random_range(0..3)),
        );
        for number in 0..size {
            let publish = Deed::Publish {
                id: format!("{burst}-{number}"),
                client,
                kind,
                subject,
            };
            deeds.push((start + Duration::from_millis(gap * number), publish));
        }
        deeds.extend(
            random
                .random_ratio(1, 10)
                .then_some((start, Deed::PublishGarbage)),
        );
    }
    deeds
}

fn life_of_a_webhook(id: WebhookId, random: &mut StdRng) -> Vec<(Timestamp, Deed)> {
    let per_minute = |random: &mut StdRng| one_of(random, [1, 6, 20, 20, 60, 500]);
    let mut hook = Hook {
        id,
        client: one_of(random, CLIENTS),
        kind: one_of(random, ["*", "*", "booking.created", EDIT]),
        per_minute: per_minute(random),
        per_day: one_of(random, [10, 40, NO_LIMIT, NO_LIMIT]),
        ordered: random.random_ratio(1, 5),
        active: true,
    };
    let mut times: Vec<_> = (0..random.random_range(1..6))
        .map(|_| moment(random))
        .collect();
    times.extend(random.random_ratio(4, 5).then_some(START));
    times.sort();
    let mut deeds = vec![(times.remove(0), Deed::Put(hook))];
    for time in times {
        match random.random_range(0..12) {
            0 => return [deeds, vec![(time, Deed::Delete(id))]].concat(),
            1 => hook.active = !hook.active,
            2 | 3 => hook.per_minute = per_minute(random),
            _ => {
                deeds.push((time, Deed::Mood(id, one_of(random, Mood::ALL))));
                continue;
            }
        }
        deeds.push((time, Deed::Put(hook)));
    }
    // At the end the endpoint recovers and its limits are lifted, so that its backlog can drain.
    let end = START + BUSY + Duration::from_secs(60);
    deeds.extend([
        (end, Deed::Mood(id, Mood::Healthy)),
        (
            end,
            Deed::Put(Hook {
                per_minute: NO_LIMIT,
                per_day: NO_LIMIT,
                ..hook
            }),
        ),
    ]);
    deeds
}

//! The customers' endpoints, and the record of what reached them.

use std::time::Duration;

use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::log::{Attempt, Outcome};
use rand::prelude::*;

use crate::broker::MemberId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mood {
    #[default]
    Healthy,
    Slow,
    Flaky,
    Throttling,
    Hanging,
    Refusing,
}

impl Mood {
    pub const ALL: [Self; 6] = [
        Self::Healthy,
        Self::Slow,
        Self::Flaky,
        Self::Throttling,
        Self::Hanging,
        Self::Refusing,
    ];

    /// How long the request takes to arrive, how long to end, and how it ends.
    pub fn answer(self, timeout: Duration, random: &mut StdRng) -> (Duration, Duration, Attempt) {
        let millis =
            |random: &mut StdRng, most| Duration::from_millis(random.random_range(1..most));
        let arrives = millis(random, if self == Self::Slow { 2000 } else { 30 });
        let (outcome, response_status, takes) = match self {
            Self::Slow => (Outcome::Success, 200, millis(random, 17_000)),
            Self::Flaky if random.random() => (Outcome::Status, 500, millis(random, 100)),
            Self::Throttling if random.random_ratio(1, 5) => {
                (Outcome::Status, 429, millis(random, 100))
            }
            Self::Hanging => (Outcome::Timeout, 0, timeout - arrives),
            Self::Refusing => (Outcome::Connection, 0, Duration::ZERO),
            Self::Healthy | Self::Flaky | Self::Throttling => {
                (Outcome::Success, 200, millis(random, 100))
            }
        };
        let retry_after_micros = if response_status == 429 { 3_000_000 } else { 0 };
        (
            arrives,
            arrives + takes,
            Attempt {
                outcome: outcome.into(),
                response_status,
                retry_after_micros,
                ..Attempt::default()
            },
        )
    }
}

/// One request, as the endpoint saw it, with what only the simulator knows of its sender.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub at: Timestamp,
    pub webhook: WebhookId,
    pub delivery: DeliveryId,
    pub event: String,
    pub succeeded: bool,
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug)]
pub struct Origin {
    pub node: usize,
    pub member: MemberId,
    /// When the sender decided on the request.
    pub decided_at: Timestamp,
    /// When it was given the webhook's partition.
    pub assigned_at: Timestamp,
}

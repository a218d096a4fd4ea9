//! A model of the customers' endpoints: the ways in which one can answer a request.

use std::time::Duration;

use hookline_proto::log::{Attempt, Outcome};
use rand::prelude::*;

/// What a throttling endpoint asks for in `Retry-After`.
const RETRY_AFTER_MICROS: u64 = 3_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EndpointBehaviour {
    /// Answers 200 promptly.
    #[default]
    Healthy,
    /// Answers 200 late, but within the webhook's timeout.
    Slow,
    /// Answers 500 to half of the requests.
    Flaky,
    /// Answers 429 to a fifth of the requests.
    Throttling,
    /// Never answers, so each request times out.
    Hanging,
    /// Drops each connection without an answer.
    Refusing,
}

/// What becomes of one request. Both times count from the request's start.
pub struct Exchange {
    pub arrives_after: Duration,
    pub ends_after: Duration,
    pub attempt: Attempt,
}

impl EndpointBehaviour {
    pub const ALL: [Self; 6] = [
        Self::Healthy,
        Self::Slow,
        Self::Flaky,
        Self::Throttling,
        Self::Hanging,
        Self::Refusing,
    ];

    pub fn answer(self, timeout: Duration, random: &mut StdRng) -> Exchange {
        let slowest_arrival = if self == Self::Slow { 2000 } else { 30 };
        let arrives_after = millis_below(slowest_arrival, random);
        let (outcome, response_status, time_to_answer) = match self {
            Self::Slow => (Outcome::Success, 200, millis_below(17_000, random)),
            Self::Flaky if random.random() => (Outcome::Status, 500, millis_below(100, random)),
            Self::Throttling if random.random_ratio(1, 5) => {
                (Outcome::Status, 429, millis_below(100, random))
            }
            Self::Hanging => (Outcome::Timeout, 0, timeout - arrives_after),
            Self::Refusing => (Outcome::Connection, 0, Duration::ZERO),
            Self::Healthy | Self::Flaky | Self::Throttling => {
                (Outcome::Success, 200, millis_below(100, random))
            }
        };
        let mut attempt = Attempt {
            outcome: outcome.into(),
            response_status,
            ..Attempt::default()
        };
        if response_status == 429 {
            attempt.retry_after_micros = RETRY_AFTER_MICROS;
        }
        Exchange {
            arrives_after,
            ends_after: arrives_after + time_to_answer,
            attempt,
        }
    }
}

fn millis_below(limit: u64, random: &mut StdRng) -> Duration {
    Duration::from_millis(random.random_range(1..limit))
}

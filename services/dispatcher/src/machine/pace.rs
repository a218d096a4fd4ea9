//! The limit per minute: no 60 seconds at the endpoint hold more requests than the limit.
//!
//! Starts are spaced by governor. Its worst window holds `burst + 60 s / period`, so the period
//! spends the limit over 62.5 s and the burst is small: for 500 that is 125 ms and 4, or 484, which
//! leaves room for 16 requests of an earlier owner to land late.
//!
//! A slow connection can still bunch arrivals. So nothing starts either while the requests in flight
//! and those that ended in the last 60 s reach the limit.

use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use governor::clock::Clock;
use governor::middleware::NoOpMiddleware;
use governor::nanos::Nanos;
use governor::state::{InMemoryState, NotKeyed};
use governor::{Quota, RateLimiter};
use hookline_model::Timestamp;

const WINDOW: Duration = Duration::from_secs(60);
const SPEND_OVER: Duration = Duration::from_millis(62_500);
const BURSTS_PER_LIMIT: u32 = 125;
/// Requests that end within this time of each other leave the window together, with the last of them.
const TICK: Duration = Duration::from_millis(200);

/// The time that the pace was last handed, since its origin.
#[derive(Default)]
struct HandedClock(AtomicU64);

impl Clock for HandedClock {
    type Instant = Nanos;

    fn now(&self) -> Nanos {
        self.0.load(Ordering::Relaxed).into()
    }
}

struct Bucket {
    per_minute: u32,
    origin: Timestamp,
    limiter: RateLimiter<NotKeyed, InMemoryState, HandedClock, NoOpMiddleware<Nanos>>,
}

impl Bucket {
    /// A fresh limiter is full, so without `empty_at` every takeover would add a burst.
    fn new(per_minute: u32, now: Timestamp, empty_at: Option<Timestamp>) -> Self {
        let burst = NonZeroU32::new(per_minute / BURSTS_PER_LIMIT).unwrap_or(NonZeroU32::MIN);
        let quota = Quota::with_period(SPEND_OVER / per_minute.max(1))
            .unwrap_or(Quota::per_second(NonZeroU32::MAX));
        let limiter =
            RateLimiter::direct_with_clock(quota.allow_burst(burst), HandedClock::default());
        let empty_at = empty_at.filter(|time| now.since(*time) < SPEND_OVER);
        if empty_at.is_some() {
            let _ = limiter.check_n(burst);
        }
        Self {
            per_minute,
            origin: empty_at.unwrap_or(now),
            limiter,
        }
    }

    fn take(&self, now: Timestamp) -> Result<(), Timestamp> {
        let clock = self.limiter.clock();
        clock
            .0
            .store(now.since(self.origin).as_nanos() as u64, Ordering::Relaxed);
        // Rounded up, since a timestamp is coarser than the wait.
        self.limiter
            .check()
            .map_err(|denied| now + denied.wait_time_from(clock.now()) + Duration::from_micros(1))
    }
}

#[derive(Default)]
pub struct Pace {
    bucket: Option<Bucket>,
    /// What the bucket last said.
    not_before: Timestamp,
    /// When requests that have ended leave the window, and how many.
    leaving: VecDeque<(Timestamp, u32)>,
    in_window: u32,
    last_start: Timestamp,
}

impl Pace {
    /// The time before which `take` is sure to refuse, if there is one. It takes nothing.
    pub fn blocked_until(
        &mut self,
        now: Timestamp,
        per_minute: u32,
        in_flight: u32,
    ) -> Option<Timestamp> {
        while let Some((_, count)) = self.leaving.front().filter(|(time, _)| *time <= now) {
            self.in_window -= count;
            self.leaving.pop_front();
        }
        if self.in_window + in_flight >= per_minute {
            return Some(self.leaving.front().map_or(now + WINDOW, |(time, _)| *time));
        }
        let same_limit = self
            .bucket
            .as_ref()
            .is_some_and(|bucket| bucket.per_minute == per_minute);
        Some(self.not_before).filter(|time| same_limit && now < *time)
    }

    /// Takes a permit, or says when there will be one. Call it last, just before sending.
    /// `taken_over_at` is the last moment at which an earlier owner may have sent.
    pub fn take(
        &mut self,
        now: Timestamp,
        per_minute: u32,
        taken_over_at: Option<Timestamp>,
    ) -> Result<(), Timestamp> {
        self.bucket
            .take_if(|bucket| bucket.per_minute != per_minute);
        let last_sent = taken_over_at.max(Some(self.last_start));
        let taken = self
            .bucket
            .get_or_insert_with(|| Bucket::new(per_minute, now, last_sent))
            .take(now);
        (self.last_start, self.not_before) =
            taken.map_or_else(|time| (self.last_start, time), |()| (now, now));
        taken
    }

    pub fn request_ended(&mut self, now: Timestamp) {
        self.in_window += 1;
        match self
            .leaving
            .back_mut()
            .filter(|(time, _)| *time > now + WINDOW)
        {
            Some((_, count)) => *count += 1,
            None => self.leaving.push_back((now + WINDOW + TICK, 1)),
        }
    }

    /// From then on a new pace would do just the same, so this one can be dropped.
    pub fn at_rest_from(&self) -> Timestamp {
        self.leaving
            .back()
            .map_or(Timestamp::EPOCH, |(time, _)| *time)
            .max(self.last_start + SPEND_OVER)
    }
}

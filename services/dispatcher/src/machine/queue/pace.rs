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

/// governor's clock, which shows the time that it was last handed, counted from the bucket's origin.
#[derive(Default)]
struct HandedClock(AtomicU64);

impl HandedClock {
    fn set(&self, since_origin: Duration) {
        self.0
            .store(since_origin.as_nanos() as u64, Ordering::Relaxed);
    }
}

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
    /// A new limiter is full. So if a request was sent lately, the bucket starts as if that request
    /// had emptied it. Otherwise every takeover and every change of the limit would add a burst.
    fn new(per_minute: u32, now: Timestamp, last_sent: Timestamp) -> Self {
        let burst = NonZeroU32::new(per_minute / BURSTS_PER_LIMIT).unwrap_or(NonZeroU32::MIN);
        let quota = Quota::with_period(SPEND_OVER / per_minute.max(1))
            .unwrap_or(Quota::per_second(NonZeroU32::MAX))
            .allow_burst(burst);
        let mut bucket = Self {
            per_minute,
            origin: now,
            limiter: RateLimiter::direct_with_clock(quota, HandedClock::default()),
        };
        if now.since(last_sent) < SPEND_OVER {
            bucket.origin = last_sent;
            // This cannot be refused, since the limiter holds exactly one burst.
            let _ = bucket.limiter.check_n(burst);
        }
        bucket
    }

    fn take_permit(&self, now: Timestamp) -> Result<(), Timestamp> {
        let clock = self.limiter.clock();
        clock.set(now.since(self.origin));
        // Rounded up, since a timestamp is coarser than the wait.
        self.limiter
            .check()
            .map_err(|denied| now + denied.wait_time_from(clock.now()) + Duration::from_micros(1))
    }
}

/// - `in_window` is the sum of the counts in `ended`, which is in the order of leaving.
/// - No permit is given before `not_before`, unless the limit changes.
///
/// None of this is saved. A new owner assumes the worst instead: see [`Bucket::new`].
#[derive(Default)]
pub struct Pace {
    /// Made at the first request, and anew when the limit changes.
    bucket: Option<Bucket>,
    /// What the bucket last said.
    not_before: Timestamp,
    last_start: Timestamp,
    ended: VecDeque<EndedTogether>,
    in_window: u32,
}

/// Requests that ended within one [`TICK`].
struct EndedTogether {
    leave_window_at: Timestamp,
    count: u32,
}

impl Pace {
    pub fn forget_old_requests(&mut self, now: Timestamp) {
        while let Some(oldest) = self.ended.front()
            && oldest.leave_window_at <= now
        {
            self.in_window -= oldest.count;
            self.ended.pop_front();
        }
    }

    /// The time before which nothing may start, if that is known without asking for a permit. Call
    /// [`Self::forget_old_requests`] first, or requests that have left the window still count.
    pub fn blocked_until(
        &self,
        now: Timestamp,
        per_minute: u32,
        in_flight: u32,
    ) -> Option<Timestamp> {
        if self.in_window + in_flight >= per_minute {
            return match self.ended.front() {
                Some(oldest) => Some(oldest.leave_window_at),
                None => Some(now + WINDOW),
            };
        }
        let bucket = self.bucket.as_ref()?;
        if bucket.per_minute == per_minute && now < self.not_before {
            return Some(self.not_before);
        }
        None
    }

    /// Takes a permit, or says when there will be one. Call it last, just before sending.
    /// `taken_over_at` is the last moment at which an earlier owner may have sent.
    pub fn take_permit(
        &mut self,
        now: Timestamp,
        per_minute: u32,
        taken_over_at: Option<Timestamp>,
    ) -> Result<(), Timestamp> {
        let bucket = match &mut self.bucket {
            Some(bucket) if bucket.per_minute == per_minute => bucket,
            missing_or_outdated => {
                let last_sent = self.last_start.max(taken_over_at.unwrap_or_default());
                missing_or_outdated.insert(Bucket::new(per_minute, now, last_sent))
            }
        };
        if let Err(next_permit) = bucket.take_permit(now) {
            self.not_before = next_permit;
            return Err(next_permit);
        }
        self.not_before = now;
        self.last_start = now;
        Ok(())
    }

    pub fn request_ended(&mut self, now: Timestamp) {
        self.in_window += 1;
        match self.ended.back_mut() {
            Some(latest) if latest.leave_window_at > now + WINDOW => latest.count += 1,
            _ => self.ended.push_back(EndedTogether {
                leave_window_at: now + WINDOW + TICK,
                count: 1,
            }),
        }
    }

    /// From then on a new pace would do just the same, so this one can be dropped.
    pub fn at_rest_from(&self) -> Timestamp {
        let bucket_is_full_at = self.last_start + SPEND_OVER;
        match self.ended.back() {
            Some(latest) => bucket_is_full_at.max(latest.leave_window_at),
            None => bucket_is_full_at,
        }
    }
}

//! A session's time, which never jumps.

use std::time::{Duration, Instant};

use hookline_model::Timestamp;

/// The system clock differs from a session's by more than this only if it has been set.
const CLOCK_STEP: Duration = Duration::from_secs(2);

/// Tells calendar time, but runs on the monotonic clock, so that setting the system clock can neither
/// refill a limit nor stretch a lease. When the two part, the session hands over and starts again.
pub(super) struct SessionClock {
    started: Instant,
    started_at: Timestamp,
}

impl SessionClock {
    pub fn start() -> Self {
        Self {
            started: Instant::now(),
            started_at: Timestamp::now(),
        }
    }

    pub fn now(&self) -> Timestamp {
        self.started_at + self.started.elapsed()
    }

    pub fn instant(&self, time: Timestamp) -> Instant {
        self.started + time.since(self.started_at)
    }

    /// Whether the system clock has been set. It is read between two readings of ours, so that a freeze of
    /// the process is not taken for that.
    pub fn has_stepped(&self) -> bool {
        let before = self.now();
        let system = Timestamp::now();
        let after = self.now();
        system < before - CLOCK_STEP || system > after + CLOCK_STEP
    }
}

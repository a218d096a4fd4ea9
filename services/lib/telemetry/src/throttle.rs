//! Keeps a flood of failures from becoming a flood of log lines.

use std::mem;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const WINDOW: Duration = Duration::from_secs(60);

/// Admits a number of lines a minute, for one place in the code.
pub struct Throttle {
    per_minute: u32,
    window: Mutex<Window>,
}

struct Window {
    opened: Option<Instant>,
    admitted: u32,
    suppressed: u64,
}

impl Throttle {
    pub const fn per_minute(per_minute: u32) -> Self {
        Self {
            per_minute,
            window: Mutex::new(Window {
                opened: None,
                admitted: 0,
                suppressed: 0,
            }),
        }
    }

    /// If this line may be logged, returns how many were left out since the last.
    pub fn admit(&self) -> Option<u64> {
        self.admit_at(Instant::now())
    }

    fn admit_at(&self, now: Instant) -> Option<u64> {
        let mut window = self.window.lock();
        if window
            .opened
            .is_none_or(|opened| now.duration_since(opened) >= WINDOW)
        {
            window.opened = Some(now);
            window.admitted = 0;
        }
        if window.admitted == self.per_minute {
            window.suppressed += 1;
            return None;
        }
        window.admitted += 1;
        Some(mem::take(&mut window.suppressed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_short_and_the_next_line_says_by_how_much() {
        let throttle = Throttle::per_minute(3);
        let now = Instant::now();
        assert_eq!(
            (0..1000)
                .filter_map(|_| throttle.admit_at(now))
                .collect::<Vec<_>>(),
            [0, 0, 0]
        );
        assert_eq!(throttle.admit_at(now + WINDOW), Some(997));
        assert_eq!(throttle.admit_at(now + WINDOW), Some(0));
    }
}

//! Instants, and the UTC calendar that quotas are counted in. All arithmetic saturates.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime};

use jiff::tz::Offset;

const MICROS_PER_SECOND: i64 = 1_000_000;
const MICROS_PER_DAY: i64 = 86_400 * MICROS_PER_SECOND;

/// An instant, in microseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    pub const EPOCH: Self = Self(0);

    /// Reads the system clock. Only the edges call this: decisions are handed the time.
    pub fn now() -> Self {
        Self::EPOCH + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(1000))
    }

    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(MICROS_PER_SECOND))
    }

    pub const fn micros(self) -> i64 {
        self.0
    }

    pub const fn millis(self) -> i64 {
        self.0.div_euclid(1000)
    }

    pub const fn seconds(self) -> i64 {
        self.0.div_euclid(MICROS_PER_SECOND)
    }

    /// The time from `earlier` to this instant, or zero if it is not earlier.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0).max(0).unsigned_abs())
    }

    pub fn day(self) -> Day {
        Day(self.0.div_euclid(MICROS_PER_DAY) as i32)
    }

    pub fn month(self) -> Month {
        let date = Offset::UTC.to_datetime(self.to_jiff());
        Month((i32::from(date.year()) - 1970) * 12 + i32::from(date.month()) - 1)
    }

    fn to_jiff(self) -> jiff::Timestamp {
        let nearest = if self.0 < 0 {
            jiff::Timestamp::MIN
        } else {
            jiff::Timestamp::MAX
        };
        jiff::Timestamp::from_microsecond(self.0).unwrap_or(nearest)
    }
}

fn micros_of(duration: Duration) -> i64 {
    duration.as_micros().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(micros_of(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(micros_of(duration)))
    }
}

/// RFC 3339, in UTC.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_jiff().fmt(f)
    }
}

impl std::str::FromStr for Timestamp {
    type Err = jiff::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse::<jiff::Timestamp>()
            .map(|time| Self(time.as_microsecond()))
    }
}

impl From<prost_types::Timestamp> for Timestamp {
    fn from(time: prost_types::Timestamp) -> Self {
        let whole_seconds = Self::from_seconds(time.seconds);
        Self(whole_seconds.0.saturating_add(i64::from(time.nanos / 1000)))
    }
}

impl From<Timestamp> for prost_types::Timestamp {
    fn from(time: Timestamp) -> Self {
        Self {
            seconds: time.seconds(),
            nanos: time.0.rem_euclid(MICROS_PER_SECOND) as i32 * 1000,
        }
    }
}

/// A UTC calendar day, counted from 1970-01-01.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Day(pub i32);

impl Day {
    /// The first instant of the next day.
    pub fn end(self) -> Timestamp {
        Timestamp((i64::from(self.0) + 1).saturating_mul(MICROS_PER_DAY))
    }
}

/// A UTC calendar month, counted from January 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Month(pub i32);

impl Month {
    /// The first instant of the next month.
    pub fn end(self) -> Timestamp {
        let next = self.0.saturating_add(1);
        let year = i16::try_from(1970 + next.div_euclid(12)).unwrap_or(i16::MAX);
        let month = next.rem_euclid(12) as i8 + 1;
        let start = jiff::civil::DateTime::new(year, month, 1, 0, 0, 0, 0)
            .and_then(|start| Offset::UTC.to_timestamp(start));
        match start {
            Ok(start) => Timestamp(start.as_microsecond()),
            Err(_) => Timestamp(i64::MAX),
        }
    }
}

/// `None` for a negative duration. prost's own conversion overflows on the most negative one.
pub fn non_negative_duration(duration: prost_types::Duration) -> Option<Duration> {
    let duration = duration.normalized();
    let seconds = u64::try_from(duration.seconds).ok()?;
    let nanos = u32::try_from(duration.nanos).ok()?;
    Some(Duration::new(seconds, nanos))
}

/// A negative duration reads as zero.
pub fn from_proto_duration(duration: prost_types::Duration) -> Duration {
    non_negative_duration(duration).unwrap_or_default()
}

pub fn to_proto_duration(duration: Duration) -> prost_types::Duration {
    duration.try_into().unwrap_or(prost_types::Duration {
        seconds: i64::MAX,
        nanos: 0,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        text.parse().unwrap()
    }

    #[test]
    fn days_and_months_end_at_midnight_utc() {
        let late = at("2028-02-28T23:59:59.999999Z");
        assert_eq!(late.day().end(), at("2028-02-29T00:00:00Z"));
        assert_eq!(late.month().end(), at("2028-03-01T00:00:00Z"));
        assert_eq!(
            at("2027-01-01T00:30:00+01:00").month().end(),
            at("2027-01-01T00:00:00Z")
        );
    }

    #[test]
    fn arithmetic_saturates() {
        let end_of_time = Timestamp::EPOCH + Duration::MAX;
        assert_eq!(end_of_time + Duration::from_secs(1), end_of_time);
        assert_eq!(Timestamp::EPOCH.since(end_of_time), Duration::ZERO);
        assert_eq!(end_of_time.month().end(), end_of_time);
    }

    #[test]
    fn a_time_before_the_epoch_survives_protobuf() {
        let time = at("1969-12-31T23:59:59.25Z");
        assert_eq!(Timestamp::from(prost_types::Timestamp::from(time)), time);
    }
}

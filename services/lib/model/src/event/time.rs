//! An event's time, which keeps its fraction and its producer's offset from UTC.

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::{Event, EventError};

/// 0001-01-02, so that the year has four digits at any offset.
const EARLIEST_SECOND: i64 = -62_135_510_400;
/// As seconds this is the year 5138, and as milliseconds 1973: larger numbers are milliseconds.
const FIRST_MILLISECOND: i128 = 100_000_000_000;
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// When an event happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventTime {
    instant: jiff::Timestamp,
    offset: Offset,
}

impl EventTime {
    pub(super) fn new(time: prost_types::Timestamp, offset_seconds: i32) -> Option<Self> {
        let valid = time.seconds >= EARLIEST_SECOND
            && (0..NANOS_PER_SECOND).contains(&time.nanos.into())
            && offset_seconds % 60 == 0
            && offset_seconds.unsigned_abs() < 86_400;
        if !valid {
            return None;
        }
        let instant = jiff::Timestamp::new(time.seconds, time.nanos).ok()?;
        Some(Self {
            instant,
            offset: Offset::from_seconds(offset_seconds).ok()?,
        })
    }

    /// The time of an event that has been checked.
    pub fn of(event: &Event) -> Self {
        Self::new(event.time.unwrap_or_default(), event.utc_offset_seconds).unwrap_or(Self {
            instant: jiff::Timestamp::UNIX_EPOCH,
            offset: Offset::UTC,
        })
    }

    pub fn seconds(self) -> i64 {
        self.instant.as_nanosecond().div_euclid(NANOS_PER_SECOND) as i64
    }

    /// RFC 3339 with `Z`, and with 0, 3, 6 or 9 digits of fraction: the fewest that lose nothing.
    pub fn utc(self) -> String {
        let digits = match self.instant.as_nanosecond() {
            nanos if nanos % NANOS_PER_SECOND == 0 => 0,
            nanos if nanos % 1_000_000 == 0 => 3,
            nanos if nanos % 1_000 == 0 => 6,
            _ => 9,
        };
        format!("{:.digits$}", self.instant)
    }

    /// RFC 3339 in whole seconds, with the producer's offset as a number.
    pub fn local(self) -> String {
        format!("{:.0}", self.instant.display_with_offset(self.offset))
    }
}

/// Sets the event's time from RFC 3339, or from Unix seconds or milliseconds.
pub(super) fn set_time(event: &mut Event, text: &str) -> Result<(), EventError> {
    let invalid = || {
        EventError::field(
            "time",
            "must be RFC 3339 with an offset, or Unix seconds or milliseconds",
        )
    };
    let (nanos, offset) = match unix_nanos(text) {
        Some(nanos) => (nanos, 0),
        None => rfc3339(text).ok_or_else(invalid)?,
    };
    let seconds = nanos
        .div_euclid(NANOS_PER_SECOND)
        .try_into()
        .map_err(|_| invalid())?;
    event.time = Some(prost_types::Timestamp {
        seconds,
        nanos: nanos.rem_euclid(NANOS_PER_SECOND) as i32,
    });
    event.utc_offset_seconds = offset;
    Ok(())
}

/// The nanoseconds since the epoch, and the offset from UTC in seconds.
fn rfc3339(text: &str) -> Option<(i128, i32)> {
    let offset = Pieces::parse(text).ok()?.to_numeric_offset()?;
    let instant: jiff::Timestamp = text.parse().ok()?;
    Some((instant.as_nanosecond(), offset.seconds()))
}

/// Works on the digits, since a float would turn `.123` into `.122999`.
fn unix_nanos(text: &str) -> Option<i128> {
    let plain = if text.contains(['e', 'E']) {
        &text.parse::<f64>().ok()?.to_string()
    } else {
        text
    };
    let (whole, fraction) = plain.split_once('.').unwrap_or((plain, ""));
    let whole = i128::from(whole.parse::<u64>().ok()?);
    // The fraction is cut, or filled with zeros, to nine digits.
    let billionths: u32 = format!("{fraction:0<9.9}").parse().ok()?;
    let scaled = whole * NANOS_PER_SECOND + i128::from(billionths);
    Some(if whole < FIRST_MILLISECOND {
        scaled
    } else {
        scaled / 1000
    })
}

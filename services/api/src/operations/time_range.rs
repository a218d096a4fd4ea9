//! The range of times that a list may be filtered by.

use hookline_model::Timestamp;
use hookline_proto::v1::Interval;

use crate::ApiError;
use crate::error::invalid;

/// It includes its start and excludes its end. Either may be left open.
pub struct TimeRange {
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
}

impl TimeRange {
    /// `field` is the interval's name in JSON, for the error.
    pub fn read(field: &str, interval: Option<Interval>) -> Result<Self, ApiError> {
        let interval = interval.unwrap_or_default();
        let start = interval.start_time.map(Timestamp::from);
        let end = interval.end_time.map(Timestamp::from);
        if let (Some(start), Some(end)) = (start, end)
            && end < start
        {
            return Err(invalid(field, "endTime is before startTime"));
        }
        Ok(Self { start, end })
    }

    pub fn contains(&self, time: Timestamp) -> bool {
        self.start.is_none_or(|start| start <= time) && self.end.is_none_or(|end| time < end)
    }
}

//! Requests are counted per UTC calendar day and month, in the webhook's standing.

use hookline_model::{Day, Limits, Month, Timestamp};
use hookline_proto::log::Standing;
use hookline_proto::v1::Wait;

/// A quota that has been used up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exhausted {
    pub wait: Wait,
    pub limit: u32,
    pub resets_at: Timestamp,
}

impl Exhausted {
    pub fn period(self) -> &'static str {
        if self.wait == Wait::DailyQuota {
            "day"
        } else {
            "month"
        }
    }

    pub fn explain(self) -> String {
        let Self {
            limit, resets_at, ..
        } = self;
        format!(
            "RESOURCE_EXHAUSTED: the quota of {limit} requests a {} is used up until {resets_at}",
            self.period()
        )
    }
}

/// Periods only ever move forward, so a clock that is set back cannot reset a count.
fn roll_over(standing: &mut Standing, now: Timestamp) {
    if now.day() > Day(standing.day) {
        (standing.day, standing.used_in_day) = (now.day().0, 0);
        if now.month() > Month(standing.month) {
            (standing.month, standing.used_in_month) = (now.month().0, 0);
        }
    }
}

pub fn exhausted(standing: &mut Standing, limits: &Limits, now: Timestamp) -> Option<Exhausted> {
    roll_over(standing, now);
    if standing.used_in_month >= limits.per_month {
        Some(Exhausted {
            wait: Wait::MonthlyQuota,
            limit: limits.per_month,
            resets_at: Month(standing.month).end(),
        })
    } else if standing.used_in_day >= limits.per_day {
        Some(Exhausted {
            wait: Wait::DailyQuota,
            limit: limits.per_day,
            resets_at: Day(standing.day).end(),
        })
    } else {
        None
    }
}

/// Counts a request, for which `exhausted` has just found room.
pub fn count(standing: &mut Standing) {
    standing.used_in_day += 1;
    standing.used_in_month += 1;
}

/// Takes back the count of a request that was never started, unless its period is over.
pub fn refund(standing: &mut Standing, counted_at: Timestamp) {
    let counted = |same_period: bool| u32::from(same_period);
    standing.used_in_day = standing
        .used_in_day
        .saturating_sub(counted(counted_at.day() == Day(standing.day)));
    standing.used_in_month = standing
        .used_in_month
        .saturating_sub(counted(counted_at.month() == Month(standing.month)));
}

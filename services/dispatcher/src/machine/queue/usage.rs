//! A webhook's requests, counted for each UTC calendar day and month.

use hookline_model::{Day, Limits, Month, QuotaPeriod, Timestamp, UsedUpQuota};
use hookline_proto::log::Standing;

use super::stored_time;

/// - The counts are of the requests that started in `day` and in `month`.
/// - The periods only ever move forward, so a clock that is set back cannot reset a count.
pub struct Usage {
    day: Day,
    used_in_day: u32,
    month: Month,
    used_in_month: u32,
    /// When the last quota that the client was told of resets.
    announced_until: Option<Timestamp>,
}

impl Usage {
    pub(super) fn restore(standing: &Standing) -> Self {
        Self {
            day: Day(standing.day),
            used_in_day: standing.used_in_day,
            month: Month(standing.month),
            used_in_month: standing.used_in_month,
            announced_until: stored_time::restore(standing.exhausted_until),
        }
    }

    pub(super) fn save(&self, standing: &mut Standing) {
        standing.day = self.day.0;
        standing.used_in_day = self.used_in_day;
        standing.month = self.month.0;
        standing.used_in_month = self.used_in_month;
        standing.exhausted_until = stored_time::save(self.announced_until);
    }

    /// Moves on to the present day, and returns the quota that leaves no room in it, if one does.
    /// The month comes first, since it resets last.
    pub fn used_up_quota(&mut self, limits: &Limits, now: Timestamp) -> Option<UsedUpQuota> {
        self.move_on_to(now);
        if self.used_in_month >= limits.per_month {
            Some(UsedUpQuota {
                period: QuotaPeriod::Month,
                limit: limits.per_month,
                resets_at: self.month.end(),
            })
        } else if self.used_in_day >= limits.per_day {
            Some(UsedUpQuota {
                period: QuotaPeriod::Day,
                limit: limits.per_day,
                resets_at: self.day.end(),
            })
        } else {
            None
        }
    }

    fn move_on_to(&mut self, now: Timestamp) {
        if now.day() <= self.day {
            return;
        }
        self.day = now.day();
        self.used_in_day = 0;
        if now.month() > self.month {
            self.month = now.month();
            self.used_in_month = 0;
        }
    }

    pub fn has_announced(&self, quota: UsedUpQuota) -> bool {
        self.announced_until == Some(quota.resets_at)
    }

    pub fn mark_announced(&mut self, quota: UsedUpQuota) {
        self.announced_until = Some(quota.resets_at);
    }

    /// Counts a request, for which [`Self::used_up_quota`] has just found room.
    pub fn count_request(&mut self) {
        self.used_in_day += 1;
        self.used_in_month += 1;
    }

    /// Takes back the count of a request that was never started, unless its period is over.
    pub fn refund_request(&mut self, counted_at: Timestamp) {
        if counted_at.day() == self.day {
            self.used_in_day = self.used_in_day.saturating_sub(1);
        }
        if counted_at.month() == self.month {
            self.used_in_month = self.used_in_month.saturating_sub(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(time: &str) -> Timestamp {
        time.parse().unwrap()
    }

    fn used_once_at(time: &str) -> Usage {
        let mut usage = Usage::restore(&Standing::default());
        usage.move_on_to(at(time));
        usage.count_request();
        usage
    }

    #[test]
    fn a_clock_that_is_set_back_resets_nothing() {
        let mut usage = used_once_at("2027-02-01T00:00:01Z");
        usage.move_on_to(at("2027-01-31T23:59:00Z"));
        usage.move_on_to(at("2027-02-01T00:00:02Z"));
        assert_eq!((usage.used_in_day, usage.used_in_month), (1, 1));
    }

    #[test]
    fn a_refund_after_midnight_goes_to_the_month_and_not_to_the_new_day() {
        let mut usage = used_once_at("2027-01-30T23:59:59Z");
        usage.move_on_to(at("2027-01-31T00:00:00Z"));
        usage.count_request();
        usage.refund_request(at("2027-01-30T23:59:59Z"));
        assert_eq!((usage.used_in_day, usage.used_in_month), (1, 1));
    }
}

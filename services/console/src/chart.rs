//! Sums a webhook's hours into the columns of a chart. The templates draw them.

use std::time::Duration;

use hookline_ledger::Activity;
use hookline_model::Timestamp;
use serde::Serialize;

const HOUR: i64 = 3600;

/// The time that a chart covers. Its last column holds the present.
#[derive(Clone, Copy)]
pub struct ChartPeriod {
    columns: i64,
    column_seconds: i64,
}

impl ChartPeriod {
    pub const DAY: Self = Self {
        columns: 24,
        column_seconds: HOUR,
    };
    pub const WEEK: Self = Self {
        columns: 28,
        column_seconds: 6 * HOUR,
    };

    pub fn start(self, now: Timestamp) -> Timestamp {
        let last_column = now.seconds().div_euclid(self.column_seconds);
        let first_column = last_column + 1 - self.columns;
        Timestamp::from_seconds(first_column * self.column_seconds)
    }
}

/// The sum of the attempts since `start`. If there were none, there is neither a rate nor a mean.
#[derive(Debug, PartialEq, Serialize)]
pub struct AttemptTotals {
    start: String,
    succeeded: u64,
    failed: u64,
    /// Rounded down, so that 100% means no failure.
    success_percent: Option<String>,
    mean_ms: Option<u64>,
}

impl AttemptTotals {
    pub fn of<'a>(start: Timestamp, hours: impl IntoIterator<Item = &'a Activity>) -> Self {
        let mut succeeded = 0;
        let mut failed = 0;
        let mut duration = Duration::ZERO;
        for hour in hours {
            succeeded += hour.succeeded;
            failed += hour.failed;
            duration += hour.duration;
        }
        let attempts = succeeded + failed;
        let success_per_mille = (succeeded * 1000).checked_div(attempts);
        Self {
            start: start.to_string(),
            succeeded,
            failed,
            success_percent: success_per_mille
                .map(|per_mille| (per_mille as f64 / 10.0).to_string()),
            mean_ms: (duration.as_millis() as u64).checked_div(attempts),
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Chart {
    total: AttemptTotals,
    columns: Vec<AttemptTotals>,
    /// The tops of the two axes.
    top_attempts: u64,
    top_ms: u64,
}

impl Chart {
    pub fn new(period: ChartPeriod, now: Timestamp, hours: &[&Activity]) -> Self {
        let column = |index| {
            let start = period.start(now).seconds() + index * period.column_seconds;
            let within = hours.iter().filter(|hour| {
                (start..start + period.column_seconds).contains(&hour.start.seconds())
            });
            AttemptTotals::of(Timestamp::from_seconds(start), within.copied())
        };
        let columns: Vec<_> = (0..period.columns).map(column).collect();
        let most_attempts = columns
            .iter()
            .map(|column| column.succeeded + column.failed)
            .max();
        let slowest_ms = columns.iter().filter_map(|column| column.mean_ms).max();
        Self {
            total: AttemptTotals::of(period.start(now), hours.iter().copied()),
            top_attempts: axis_top(most_attempts.unwrap_or(0)),
            top_ms: axis_top(slowest_ms.unwrap_or(0)),
            columns,
        }
    }
}

/// The least round number that holds the highest value, and whose half is whole.
fn axis_top(highest: u64) -> u64 {
    let mut round = (0..18).flat_map(|power| [2, 4, 6, 8, 10].map(|step| step * 10_u64.pow(power)));
    round.find(|top| *top >= highest).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use hookline_model::WebhookId;

    use super::*;

    fn hour(time: &str, succeeded: u64, failed: u64, millis: u64) -> Activity {
        Activity {
            webhook: WebhookId::from_u128(1),
            start: time.parse().unwrap(),
            succeeded,
            failed,
            duration: Duration::from_millis(millis),
        }
    }

    #[test]
    fn hours_fall_into_their_columns_and_the_last_holds_the_present() {
        let hours = [
            hour("2026-04-06T11:00:00Z", 1, 0, 5),
            hour("2026-04-06T12:00:00Z", 20, 1, 900),
            hour("2026-04-06T14:00:00Z", 9, 0, 300),
        ];
        let chart = Chart::new(
            ChartPeriod::WEEK,
            "2026-04-06T14:30:00Z".parse().unwrap(),
            &hours.each_ref(),
        );
        let [.., before, last] = &chart.columns[..] else {
            panic!()
        };
        assert_eq!(
            (
                last.start.as_str(),
                last.succeeded,
                last.failed,
                last.mean_ms
            ),
            ("2026-04-06T12:00:00Z", 29, 1, Some(40))
        );
        assert_eq!((before.succeeded, chart.columns[0].mean_ms), (1, None));
        assert_eq!((chart.top_attempts, chart.top_ms), (40, 40));
    }

    #[test]
    fn one_failure_is_never_rounded_away() {
        let totals = AttemptTotals::of(
            Timestamp::EPOCH,
            [&hour("2026-04-06T11:00:00Z", 99_999, 1, 0)],
        );
        assert_eq!(totals.success_percent.as_deref(), Some("99.9"));
    }
}

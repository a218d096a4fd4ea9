//! Sums a webhook's hours into the columns of a chart. The templates draw them.

use std::time::Duration;

use hookline_ledger::Activity;
use hookline_model::Timestamp;
use serde::Serialize;

const HOUR: i64 = 3600;

/// The time that a chart covers. Its last column holds the present.
#[derive(Clone, Copy)]
pub struct Span {
    columns: i64,
    column_seconds: i64,
}

impl Span {
    pub const DAY: Self = Self {
        columns: 24,
        column_seconds: HOUR,
    };
    pub const WEEK: Self = Self {
        columns: 28,
        column_seconds: 6 * HOUR,
    };

    pub fn start(self, now: Timestamp) -> Timestamp {
        Timestamp::from_seconds(
            (now.seconds().div_euclid(self.column_seconds) + 1 - self.columns)
                * self.column_seconds,
        )
    }
}

/// Some attempts. Without any, there is neither a rate nor a mean.
#[derive(Debug, PartialEq, Serialize)]
pub struct Tally {
    start: String,
    succeeded: u64,
    failed: u64,
    /// Rounded down, so that 100% means no failure.
    success_percent: Option<String>,
    mean_ms: Option<u64>,
}

impl Tally {
    pub fn of<'a>(start: Timestamp, hours: impl IntoIterator<Item = &'a Activity>) -> Self {
        let (succeeded, failed, duration) =
            hours.into_iter().fold((0, 0, Duration::ZERO), |sum, hour| {
                (
                    sum.0 + hour.succeeded,
                    sum.1 + hour.failed,
                    sum.2 + hour.duration,
                )
            });
        Self {
            start: start.to_string(),
            succeeded,
            failed,
            success_percent: (succeeded * 1000)
                .checked_div(succeeded + failed)
                .map(|tenths| (tenths as f64 / 10.0).to_string()),
            mean_ms: (duration.as_millis() as u64).checked_div(succeeded + failed),
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Chart {
    total: Tally,
    columns: Vec<Tally>,
    /// The tops of the two axes.
    top_attempts: u64,
    top_ms: u64,
}

impl Chart {
    pub fn new(span: Span, now: Timestamp, hours: &[&Activity]) -> Self {
        let column = |index| {
            let start = span.start(now).seconds() + index * span.column_seconds;
            let within = hours.iter().filter(|hour| {
                (start..start + span.column_seconds).contains(&hour.start.seconds())
            });
            Tally::of(Timestamp::from_seconds(start), within.copied())
        };
        let columns: Vec<_> = (0..span.columns).map(column).collect();
        Self {
            total: Tally::of(span.start(now), hours.iter().copied()),
            top_attempts: axis_top(
                columns
                    .iter()
                    .map(|column| column.succeeded + column.failed)
                    .max(),
            ),
            top_ms: axis_top(columns.iter().filter_map(|column| column.mean_ms).max()),
            columns,
        }
    }
}

/// The least round number that holds the highest value, and whose half is whole.
fn axis_top(highest: Option<u64>) -> u64 {
    let mut round = (0..18).flat_map(|power| [2, 4, 6, 8, 10].map(|step| step * 10_u64.pow(power)));
    round.find(|top| Some(*top) >= highest).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use hookline_model::WebhookId;

    use super::*;

    fn hour(time: &str, succeeded: u64, failed: u64, millis: u64) -> Activity {
        let (webhook, start) = (WebhookId::from_u128(1), time.parse().unwrap());
        Activity {
            webhook,
            start,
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
            Span::WEEK,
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
        let tally = Tally::of(
            Timestamp::EPOCH,
            [&hour("2026-04-06T11:00:00Z", 99_999, 1, 0)],
        );
        assert_eq!(tally.success_percent.as_deref(), Some("99.9"));
    }
}

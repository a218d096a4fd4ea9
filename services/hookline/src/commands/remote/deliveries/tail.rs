//! `hookline deliveries tail`. The log is ordered by when a delivery was queued, so this lists the
//! newest again and again, and asks in turn after the older ones that were still waiting.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use hookline_model::Timestamp;
use serde_json::Value;

use super::{COLUMNS, Filter, Log, at};
use crate::commands::remote::api::Failure;
use crate::commands::remote::show::{Show, json_line};
use crate::commands::remote::table::cell;
use crate::commands::terminal::{inert, print, remark};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// Partitions reach the log at their own pace, so a delivery can appear behind a newer one.
const OVERLAP: Duration = Duration::from_secs(5);
const MAX_WAITING: usize = 10_000;
const ASKED_PER_LOOK: usize = 20;

#[derive(clap::Args)]
pub struct Options {
    /// Exit after this many lines
    #[arg(long, value_name = "N")]
    count: Option<usize>,
}

/// What a delivery was when it was last seen. A change is worth a line.
#[derive(PartialEq)]
struct Seen {
    queued_at: Timestamp,
    status: String,
    retries: Option<u64>,
}

impl Seen {
    fn of(delivery: &Value) -> (String, Self) {
        let queued_at = delivery["createdTime"]
            .as_str()
            .and_then(|time| time.parse().ok())
            .unwrap_or_default();
        let (status, retries) = (
            cell("status", &delivery["status"]),
            delivery["retryCount"].as_u64(),
        );
        (
            cell("id", &delivery["id"]),
            Self {
                queued_at,
                status,
                retries,
            },
        )
    }

    fn is_waiting(&self) -> bool {
        matches!(self.status.as_str(), "PENDING" | "RETRYING")
    }
}

#[derive(Default)]
struct Tail {
    /// Where each listing starts. It follows the log's own times, so no clock has to agree with another.
    from: Timestamp,
    recent: HashMap<String, Seen>,
    /// Queued before `from`.
    waiting: VecDeque<(String, Seen)>,
}

impl Tail {
    /// Hands on each delivery that is new or has changed. After a failure, none is handed on twice.
    async fn look(
        &mut self,
        log: &Log<'_>,
        filter: &Filter,
        changed: &mut Vec<Value>,
    ) -> Result<(), Failure> {
        let mut conditions = filter.lasting();
        let [start, end] = ["startTime", "endTime"].map(|bound| {
            conditions["deliveryTime"][bound]
                .as_str()
                .and_then(|time| time.parse::<Timestamp>().ok())
        });
        let from = self.from.max(start.unwrap_or_default());
        conditions["deliveryTime"]["startTime"] =
            end.map_or(from, |end| end.min(from)).to_string().into();
        let mut pages = log.pages(conditions, usize::MAX);
        while let Some(page) = pages.next().await? {
            changed.extend(page.into_iter().filter(|delivery| self.note(delivery)));
        }
        self.move_on();
        for _ in 0..self.waiting.len().min(ASKED_PER_LOOK) {
            let Some((id, before)) = self.waiting.front() else {
                break;
            };
            match log.api.get(&at(id)).await {
                Ok(delivery) => {
                    let now = Seen::of(&delivery);
                    changed.extend((now.1 != *before).then_some(delivery));
                    self.waiting.extend(now.1.is_waiting().then_some(now));
                }
                // It has left the log.
                Err(Failure::Refused(_)) => {}
                Err(failure) => return Err(failure),
            }
            self.waiting.pop_front();
        }
        Ok(())
    }

    /// Whether it is news.
    fn note(&mut self, delivery: &Value) -> bool {
        let (id, now) = Seen::of(delivery);
        let is_news = self.recent.get(&id) != Some(&now);
        self.recent.insert(id, now);
        is_news
    }

    fn move_on(&mut self) {
        let newest = self
            .recent
            .values()
            .map(|seen| seen.queued_at)
            .max()
            .unwrap_or_default();
        self.from = self.from.max(newest - OVERLAP);
        let older = self.recent.extract_if(|_, seen| seen.queued_at < self.from);
        self.waiting
            .extend(older.filter(|(_, seen)| seen.is_waiting()));
        self.waiting.truncate(MAX_WAITING);
    }
}

pub async fn run(
    log: &Log<'_>,
    filter: &Filter,
    last: usize,
    options: &Options,
) -> anyhow::Result<()> {
    // The first look only learns what is there already.
    let (mut tail, mut changed) = (Tail::default(), Vec::new());
    for newest in log
        .pages(filter.lasting(), 1)
        .next()
        .await?
        .iter()
        .flatten()
    {
        tail.from = Seen::of(newest).1.queued_at - OVERLAP;
    }
    tail.look(log, filter, &mut Vec::new()).await?;
    let mut pages = log.pages(filter.to_json(), last);
    while let Some(page) = pages.next().await? {
        changed.extend(page);
    }
    for delivery in &changed {
        tail.note(delivery);
    }

    let (mut left, mut is_cut_off) = (options.count.unwrap_or(usize::MAX), false);
    loop {
        for delivery in changed
            .drain(..)
            .rev()
            .filter(|delivery| filter.admits(delivery))
            .take(left)
        {
            print(if log.api.show == Show::Json {
                json_line(&delivery)
            } else {
                line(&delivery)
            })?;
            left -= 1;
        }
        if left == 0 {
            return Ok(());
        }
        tokio::time::sleep(LOOK_EVERY).await;
        let failure = tail.look(log, filter, &mut changed).await.err();
        match &failure {
            Some(refusal @ Failure::Refused(_)) => anyhow::bail!("{refusal}"),
            Some(failure) if !is_cut_off => {
                remark(format_args!("hookline: {failure}. Still trying"))
            }
            _ => {}
        }
        is_cut_off = failure.is_some();
    }
}

/// The widths of later lines are not known, so only the short cells are padded.
fn line(delivery: &Value) -> String {
    let cells =
        COLUMNS.iter().map(
            |(_, field)| match (*field, inert(&cell(field, &delivery[field]))) {
                ("status", status) => format!("{status:13}"),
                ("responseStatus", status) => format!("{status:3}"),
                (_, text) => text,
            },
        );
    Vec::from_iter(cells.filter(|cell| !cell.is_empty())).join("  ")
}

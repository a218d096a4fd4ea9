//! `hookline deliveries tail`. The log is ordered by when a delivery was queued, so this lists the
//! newest again and again, and asks in turn after the older ones that were still waiting.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use hookline_model::Timestamp;
use serde_json::Value;

use super::filter::DeliveryFilterFlags;
use super::log::{COLUMNS, DeliveryLogView, delivery_path};
use crate::commands::remote::api::CallError;
use crate::commands::remote::show::{OutputFormat, json_line};
use crate::commands::remote::table::cell;
use crate::commands::terminal::{inert, print, remark};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// Partitions reach the log at their own pace, so a delivery can appear behind a newer one.
const OVERLAP: Duration = Duration::from_secs(5);
/// How many of the older deliveries are remembered, and how many of those each look asks after.
const MAX_WAITING: usize = 10_000;
const ASKED_PER_LOOK: usize = 20;

#[derive(clap::Args)]
pub struct TailFlags {
    /// Exit after this many lines
    #[arg(long, value_name = "N")]
    count: Option<usize>,
}

/// What a delivery was when it was last seen. A change is worth a line.
#[derive(PartialEq)]
struct DeliverySnapshot {
    queued_at: Timestamp,
    status: String,
    retries: Option<u64>,
}

impl DeliverySnapshot {
    fn of(delivery: &Value) -> Self {
        Self {
            queued_at: time_in(&delivery["createdTime"]).unwrap_or_default(),
            status: cell("status", &delivery["status"]),
            retries: delivery["retryCount"].as_u64(),
        }
    }

    fn is_waiting(&self) -> bool {
        matches!(self.status.as_str(), "PENDING" | "RETRYING")
    }
}

fn id_of(delivery: &Value) -> String {
    cell("id", &delivery["id"])
}

fn time_in(field: &Value) -> Option<Timestamp> {
    field.as_str()?.parse().ok()
}

#[derive(Default)]
struct Tail {
    /// Where each listing starts. It follows the log's own times, so no clock has to agree with another.
    from: Timestamp,
    /// The deliveries that were queued at `from` or later, by id.
    recent: HashMap<String, DeliverySnapshot>,
    /// Those that were queued before `from` and have not ended, in the order in which they are asked after.
    waiting: VecDeque<(String, DeliverySnapshot)>,
}

impl Tail {
    /// Adds each delivery that is new or has changed to `changed`. After a failure, none is added twice.
    async fn look(
        &mut self,
        log: &DeliveryLogView<'_>,
        filter: &DeliveryFilterFlags,
        changed: &mut Vec<Value>,
    ) -> Result<(), CallError> {
        let mut pages = log.pages(self.recent_conditions(filter));
        while let Some(page) = pages.next().await? {
            for delivery in page {
                if self.remember(&delivery) {
                    changed.push(delivery);
                }
            }
        }
        self.move_on();
        self.ask_after_waiting(log, changed).await
    }

    /// The user's conditions, with the start moved up to `from`, but never past the user's end.
    fn recent_conditions(&self, filter: &DeliveryFilterFlags) -> Value {
        let mut conditions = filter.fixed_conditions();
        let period = &mut conditions["deliveryTime"];
        let mut start = self
            .from
            .max(time_in(&period["startTime"]).unwrap_or_default());
        if let Some(end) = time_in(&period["endTime"]) {
            start = start.min(end);
        }
        period["startTime"] = start.to_string().into();
        conditions
    }

    async fn ask_after_waiting(
        &mut self,
        log: &DeliveryLogView<'_>,
        changed: &mut Vec<Value>,
    ) -> Result<(), CallError> {
        for _ in 0..self.waiting.len().min(ASKED_PER_LOOK) {
            // It stays at the front until the API has answered, so that a failure does not lose it.
            let Some((id, before)) = self.waiting.front() else {
                break;
            };
            match log.api.get(&delivery_path(id)).await {
                Ok(delivery) => {
                    let now = DeliverySnapshot::of(&delivery);
                    let has_changed = now != *before;
                    if now.is_waiting() {
                        self.waiting.push_back((id_of(&delivery), now));
                    }
                    if has_changed {
                        changed.push(delivery);
                    }
                }
                // It has left the log.
                Err(CallError::Refused(_)) => {}
                Err(failure) => return Err(failure),
            }
            self.waiting.pop_front();
        }
        Ok(())
    }

    /// Returns whether the delivery is new or has changed.
    fn remember(&mut self, delivery: &Value) -> bool {
        let id = id_of(delivery);
        let now = DeliverySnapshot::of(delivery);
        let has_changed = self.recent.get(&id) != Some(&now);
        self.recent.insert(id, now);
        has_changed
    }

    /// Moves `from` up behind the newest delivery. Of those that fall before it, only the waiting ones are kept.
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

/// It starts by showing the `last` deliveries that are already in the log.
pub async fn run(
    log: &DeliveryLogView<'_>,
    filter: &DeliveryFilterFlags,
    last: usize,
    flags: &TailFlags,
) -> anyhow::Result<()> {
    let mut tail = Tail::default();
    let first_page = log
        .pages(filter.fixed_conditions())
        .at_most(1)
        .next()
        .await?;
    if let Some(newest) = first_page.unwrap_or_default().first() {
        tail.from = DeliverySnapshot::of(newest).queued_at - OVERLAP;
    }
    // The first look only learns what is there already.
    tail.look(log, filter, &mut Vec::new()).await?;
    let mut changed = Vec::new();
    let mut pages = log.pages(filter.to_json()).at_most(last);
    while let Some(page) = pages.next().await? {
        changed.extend(page);
    }
    for delivery in &changed {
        tail.remember(delivery);
    }

    let mut lines_left = flags.count.unwrap_or(usize::MAX);
    let mut is_cut_off = false;
    loop {
        let oldest_first = changed.drain(..).rev();
        for delivery in oldest_first
            .filter(|delivery| filter.admits(delivery))
            .take(lines_left)
        {
            match log.api.show {
                OutputFormat::Json => print(json_line(&delivery))?,
                OutputFormat::Text => print(text_line(&delivery))?,
            }
            lines_left -= 1;
        }
        if lines_left == 0 {
            return Ok(());
        }
        tokio::time::sleep(LOOK_EVERY).await;
        match tail.look(log, filter, &mut changed).await {
            Ok(()) => is_cut_off = false,
            Err(refusal @ CallError::Refused(_)) => anyhow::bail!("{refusal}"),
            Err(failure) => {
                if !is_cut_off {
                    remark(format_args!("hookline: {failure}. Still trying"));
                }
                is_cut_off = true;
            }
        }
    }
}

/// The widths of later lines are not known, so only the short cells are padded.
fn text_line(delivery: &Value) -> String {
    let mut cells = Vec::new();
    for (_, field) in COLUMNS {
        let text = inert(&cell(field, &delivery[field]));
        match *field {
            "status" => cells.push(format!("{text:13}")),
            "responseStatus" => cells.push(format!("{text:3}")),
            _ if text.is_empty() => {}
            _ => cells.push(text),
        }
    }
    cells.join("  ")
}

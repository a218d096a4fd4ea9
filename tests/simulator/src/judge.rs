//! Checks the guarantees from the outside: from what was published, what the endpoints saw, and what
//! the log says. It calls none of the product's logic.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, ensure};
use bytes::Bytes;
use hookline_model::{Timestamp, WebhookId};
use hookline_proto::Stored;
use hookline_proto::log::{DeadLetter, Envelope, Report};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_stream::Topic;

use crate::broker::Broker;
use crate::endpoint::{Arrival, Origin};
use crate::faults::Trouble;
use crate::node::Fault;
use crate::workload::{CONTROL, Deed, Hook, MAX_WAIT, RETRIES, START};

const MINUTE: Duration = Duration::from_secs(60);
/// The longest that the system may still be recovering after a fault: a freeze or a clock step, and a takeover.
const RECOVERY: Duration = Duration::from_secs(60);
/// A commit may take 3 s, and a debounced event waits for two.
const PROMPTLY: Duration = Duration::from_secs(7);
/// How long a change in the registry may take to reach a dispatcher that lags or is frozen.
const STALENESS: Duration = Duration::from_secs(35);

/// All that happened in a run.
#[derive(Default)]
pub struct History {
    pub deeds: Vec<(Timestamp, Deed)>,
    pub troubles: Vec<(Timestamp, Trouble)>,
    /// In the order in which they were started.
    pub arrivals: Vec<Arrival>,
    pub node_troubles: Vec<Vec<Timestamp>>,
    /// For each member, the start of its last commit that took effect.
    committed_up_to: Vec<Timestamp>,
    /// The last status that the log shows, by webhook and event.
    statuses: BTreeMap<(WebhookId, String), Status>,
    dead_letters: BTreeSet<(i32, i64)>,
}

/// How much a run put to the test.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub faults: usize,
    pub deliveries: usize,
    pub requests: usize,
    pub repeats: usize,
    /// Windows and days that held as many requests as their limit allows.
    pub full_minutes: usize,
    pub full_days: usize,
    /// Deliveries whose latency was checked.
    pub timed: usize,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        self.faults += other.faults;
        self.deliveries += other.deliveries;
        self.requests += other.requests;
        self.repeats += other.repeats;
        self.full_minutes += other.full_minutes;
        self.full_days += other.full_days;
        self.timed += other.timed;
    }
}

pub fn judge(history: &History) -> anyhow::Result<Tally> {
    let (faults, deliveries, requests) = (
        history.troubles.len(),
        history.statuses.len(),
        history.arrivals.len(),
    );
    let mut tally = Tally {
        faults,
        deliveries,
        requests,
        ..Tally::default()
    };
    let webhooks: BTreeSet<_> = history.versions(None).map(|(_, hook)| hook.id).collect();
    for webhook in webhooks {
        let arrivals: Vec<_> = history
            .arrivals
            .iter()
            .filter(|arrival| arrival.webhook == webhook)
            .collect();
        history.nothing_is_lost(webhook, &arrivals).context("G1")?;
        tally.repeats += history.repeats_are_excused(&arrivals).context("G2")?;
        tally.full_minutes += history
            .no_minute_is_over(webhook, &arrivals)
            .context("G3")?;
        tally.full_days += history.no_day_is_over(webhook, &arrivals).context("G3")?;
        history.owners_never_overlap(&arrivals).context("G3")?;
        history.order_is_kept(webhook, &arrivals)?;
    }
    tally.timed = history
        .the_control_is_served_promptly()
        .context("G4 and G5")?;
    let garbage = history
        .deeds
        .iter()
        .filter(|(_, deed)| matches!(deed, Deed::PublishGarbage))
        .count();
    ensure!(
        history.dead_letters.len() == garbage,
        "G1: {garbage} bad records made {} dead letters",
        history.dead_letters.len()
    );
    Ok(tally)
}

struct Published<'a> {
    at: Timestamp,
    id: &'a String,
    subject: Option<u32>,
}

impl History {
    pub fn read_log(&mut self, broker: &Broker) -> anyhow::Result<()> {
        let mut events = BTreeMap::<Bytes, String>::new();
        for record in broker.all_records(Topic::Attempts) {
            let report: Report = record.decode()?;
            for change in report.changes {
                if !change.queued.is_empty() {
                    events.insert(
                        change.delivery_id.clone(),
                        Envelope::from_stored(change.queued.clone())?
                            .event
                            .unwrap_or_default()
                            .id,
                    );
                }
                if change.status() != Status::Unspecified {
                    let event = events
                        .get(&change.delivery_id)
                        .context("a delivery's record does not start with its event")?;
                    self.statuses.insert(
                        (WebhookId::from_stored(&report.webhook_id)?, event.clone()),
                        change.status(),
                    );
                }
            }
        }
        for record in broker.all_records(Topic::DeadLetters) {
            self.dead_letters.insert(
                record
                    .decode::<DeadLetter>()
                    .map(|letter| (letter.partition, letter.offset))?,
            );
        }
        self.committed_up_to = broker
            .members
            .iter()
            .map(|member| member.committed_up_to)
            .collect();
        Ok(())
    }

    fn versions(&self, of: Option<WebhookId>) -> impl Iterator<Item = (Timestamp, Hook)> {
        self.deeds
            .iter()
            .filter_map(move |(time, deed)| match deed {
                Deed::Put(hook) if of.is_none_or(|id| id == hook.id) => Some((*time, *hook)),
                _ => None,
            })
    }

    /// The highest of a limit's values that a dispatcher could have known between two times.
    fn limit(
        &self,
        webhook: WebhookId,
        from: Timestamp,
        until: Timestamp,
        limit: fn(Hook) -> u32,
    ) -> usize {
        let (earlier, during): (Vec<_>, Vec<_>) = self
            .versions(Some(webhook))
            .filter(|(time, _)| *time <= until)
            .partition(|(time, _)| *time < from - STALENESS);
        earlier
            .last()
            .into_iter()
            .chain(&during)
            .map(|(_, hook)| limit(*hook) as usize)
            .max()
            .unwrap_or_default()
    }

    /// The events of the webhook's client and type, in the order of their publication.
    fn matching(&self, webhook: WebhookId) -> Vec<Published<'_>> {
        let hook = self.versions(Some(webhook)).next().map(|(_, hook)| hook);
        let matching = self
            .deeds
            .iter()
            .filter_map(|(at, deed)| match (deed, hook?) {
                (
                    Deed::Publish {
                        id,
                        client,
                        kind,
                        subject,
                    },
                    hook,
                ) if hook.client == *client && ["*", kind].contains(&hook.kind) => {
                    Some(Published {
                        at: *at,
                        id,
                        subject: *subject,
                    })
                }
                _ => None,
            });
        matching.collect()
    }

    fn nothing_is_lost(&self, webhook: WebhookId, arrivals: &[&Arrival]) -> anyhow::Result<()> {
        let created = self
            .versions(Some(webhook))
            .next()
            .map_or(START, |(time, _)| time);
        let deleted = self
            .deeds
            .iter()
            .find(|(_, deed)| matches!(deed, Deed::Delete(id) if *id == webhook))
            .map(|(time, _)| *time);
        let may_skip =
            deleted.is_some() || self.versions(Some(webhook)).any(|(_, hook)| !hook.active);
        let matching = self.matching(webhook);
        for (index, event) in matching.iter().enumerate() {
            let is_superseded = event.subject.is_some()
                && (deleted.is_some()
                    || matching[index + 1..]
                        .iter()
                        .any(|later| later.subject == event.subject));
            let is_owed = event.at > created
                && deleted.is_none_or(|deleted| event.at < deleted)
                && !is_superseded;
            let mut requests = arrivals.iter().filter(|arrival| arrival.event == *event.id);
            let status = self.statuses.get(&(webhook, event.id.clone()));
            let is_right = match status {
                None => !is_owed && requests.next().is_none(),
                Some(Status::Succeeded) => requests.any(|request| request.succeeded),
                Some(Status::Undeliverable) => {
                    requests.filter(|request| !request.succeeded).count() > RETRIES.len()
                }
                Some(Status::Skipped) => may_skip,
                Some(_) => false,
            };
            ensure!(
                is_right,
                "event {} of {}, for {webhook}, ended as {status:?}",
                event.id,
                event.at
            );
        }
        let stray = arrivals
            .iter()
            .find(|arrival| !matching.iter().any(|event| *event.id == arrival.event));
        ensure!(
            stray.is_none(),
            "a request should never have been sent: {stray:?}"
        );
        Ok(())
    }

    /// A request after a success, or past the retry schedule, needs a fault that excuses an earlier one.
    fn repeats_are_excused(&self, arrivals: &[&Arrival]) -> anyhow::Result<usize> {
        let (mut repeats, mut earlier) = (0, BTreeMap::<_, Vec<&Arrival>>::new());
        let clock_steps = self
            .troubles
            .iter()
            .filter(|(_, trouble)| matches!(trouble, Trouble::Dispatcher(_, Fault::ClockStep(_))));
        let first_clock_step = clock_steps.map(|(time, _)| *time).min();
        for arrival in arrivals {
            let earlier = earlier.entry(&arrival.event).or_default();
            let is_excused = |one: &Arrival| {
                let troubles = &self.node_troubles[one.origin.node];
                troubles.iter().any(|time| {
                    (one.origin.decided_at - STALENESS..=one.at + MINUTE).contains(time)
                }) || first_clock_step.is_some_and(|time| time < arrival.at)
            };
            let counted: Vec<_> = earlier.iter().filter(|one| !is_excused(one)).collect();
            ensure!(
                earlier.iter().all(|one| one.delivery == arrival.delivery),
                "a repeat had another id: {arrival:?}"
            );
            ensure!(
                counted.len() <= RETRIES.len() && !counted.iter().any(|one| one.succeeded),
                "nothing excuses {arrival:?} after {earlier:?}"
            );
            repeats += usize::from(earlier.iter().any(|one| one.succeeded));
            earlier.push(arrival);
        }
        Ok(repeats)
    }

    fn no_minute_is_over(
        &self,
        webhook: WebhookId,
        arrivals: &[&Arrival],
    ) -> anyhow::Result<usize> {
        let (mut times, mut full) = (
            arrivals
                .iter()
                .map(|arrival| arrival.at)
                .collect::<Vec<_>>(),
            0,
        );
        times.sort();
        for (index, &from) in times.iter().enumerate() {
            let count = times[index..].partition_point(|time| *time <= from + MINUTE);
            let limit = self.limit(webhook, from, from + MINUTE, |hook| hook.per_minute);
            ensure!(
                count <= limit,
                "{webhook} got {count} requests in the minute from {from}, and its limit is {limit}"
            );
            full += usize::from(count == limit);
        }
        Ok(full)
    }

    /// Only requests whose sender committed nothing afterwards go uncounted. The new day begins when
    /// the first dispatcher's clock says so, which may be early if one has been set.
    fn no_day_is_over(&self, webhook: WebhookId, arrivals: &[&Arrival]) -> anyhow::Result<usize> {
        let skews = self
            .troubles
            .iter()
            .filter_map(|(_, trouble)| match trouble {
                Trouble::Dispatcher(_, Fault::ClockStep(seconds)) => Some(*seconds),
                _ => None,
            });
        let (behind, ahead) = (
            skews.clone().min().unwrap_or(0).min(0),
            skews.max().unwrap_or(0).max(0),
        );
        let day_by = |time: Timestamp, skew: i64| (time.seconds() + skew) / 86_400;
        let (mut used, mut full) = (BTreeMap::<_, usize>::new(), 0);
        for Arrival {
            origin: Origin {
                decided_at, member, ..
            },
            ..
        } in arrivals
        {
            let day = day_by(*decided_at, ahead);
            if *decided_at <= self.committed_up_to[*member] && day == day_by(*decided_at, behind) {
                let (used, limit) = (
                    used.entry(day).or_default(),
                    self.limit(webhook, *decided_at, *decided_at, |hook| hook.per_day),
                );
                *used += 1;
                ensure!(
                    *used <= limit,
                    "{webhook} got request {used} of a day at {decided_at}, and its quota is {limit}"
                );
                full += usize::from(*used == limit);
            }
        }
        Ok(full)
    }

    /// Once a later owner has decided on a request, no earlier one decides on another.
    fn owners_never_overlap(&self, arrivals: &[&Arrival]) -> anyhow::Result<()> {
        let mut origins: Vec<_> = arrivals.iter().map(|arrival| arrival.origin).collect();
        origins.sort_by_key(|origin| origin.decided_at);
        let overlap = origins
            .windows(2)
            .find(|pair| pair[1].assigned_at < pair[0].assigned_at);
        ensure!(
            overlap.is_none(),
            "an earlier owner sent after a later one: {overlap:?}"
        );
        Ok(())
    }

    fn order_is_kept(&self, webhook: WebhookId, arrivals: &[&Arrival]) -> anyhow::Result<()> {
        let mut versions = self.versions(Some(webhook));
        // One that is created later may get older events after newer ones, when the router reads again.
        let is_ordered = versions
            .next()
            .is_some_and(|(created, hook)| hook.ordered && created == START)
            && versions.all(|(_, hook)| hook.active);
        let plain = self
            .matching(webhook)
            .into_iter()
            .filter(|event| is_ordered && event.subject.is_none());
        let first_seen: Vec<_> = plain
            .filter_map(|event| {
                arrivals
                    .iter()
                    .position(|arrival| arrival.event == *event.id)
            })
            .collect();
        ensure!(
            first_seen.is_sorted(),
            "the ordered {webhook} saw events out of order"
        );
        Ok(())
    }

    /// Away from faults, the control gets each event at once, and each edit or a later one by the maximum wait.
    fn the_control_is_served_promptly(&self) -> anyhow::Result<usize> {
        let (published, mut timed) = (self.matching(CONTROL), 0);
        let has_skewed_clock = self
            .troubles
            .iter()
            .any(|(_, trouble)| matches!(trouble, Trouble::Debouncer(_, Fault::ClockStep(_))));
        let arrived: BTreeMap<_, _> = self
            .arrivals
            .iter()
            .rev()
            .filter(|arrival| arrival.webhook == CONTROL)
            .map(|arrival| (&arrival.event, arrival.at))
            .collect();
        for (index, event) in published
            .iter()
            .enumerate()
            .filter(|(_, event)| event.subject.is_none() || !has_skewed_clock)
        {
            let deadline = event.at + PROMPTLY + event.subject.map_or(Duration::ZERO, |_| MAX_WAIT);
            if !self
                .troubles
                .iter()
                .any(|(time, _)| (event.at - RECOVERY..deadline).contains(time))
            {
                let stand_ins = published[index..].iter().filter(|later| {
                    later.id == event.id
                        || event.subject.is_some() && later.subject == event.subject
                });
                let first = stand_ins.filter_map(|one| arrived.get(one.id)).min();
                ensure!(
                    first.is_some_and(|at| *at <= deadline),
                    "event {} of {} reached the control at {first:?}",
                    event.id,
                    event.at
                );
                timed += 1;
            }
        }
        Ok(timed)
    }
}

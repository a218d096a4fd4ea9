//! Every metric. They are served at `/metrics` and exported over OTLP, and their names are released:
//! add to them, and never rename one.

mod instrument;
#[cfg(test)]
mod reference;

use opentelemetry::KeyValue;
use opentelemetry::metrics::Meter;

pub use self::instrument::{Counter, Gauge, Histogram};
use self::instrument::{Family, GROUP, Metric};
use crate::Health;

const ANY: &[&str] = &[];
const API: &[&str] = &["api"];
const ROUTER: &[&str] = &["router"];
const DEBOUNCER: &[&str] = &["debouncer"];
const DISPATCHER: &[&str] = &["dispatcher"];
const STATEFUL: &[&str] = &["debouncer", "dispatcher"];
const CONSUMERS: &[&str] = &["router", "debouncer", "dispatcher", "ledger"];

const WAITS: &[&str] = &[
    "rate_limit",
    "daily_quota",
    "monthly_quota",
    "retry",
    "retry_after",
    "probe",
    "concurrency",
    "order",
    "dispatcher",
];
const OUTCOMES: &[&str] = &[
    "success",
    "redirect",
    "status",
    "timeout",
    "dns",
    "connection",
    "tls",
    "forbidden",
    "token",
    "stale_connection",
    "stale_token",
    "proxy",
    "unrenderable",
    "not_started",
];

const UP_TO_A_MINUTE: &[f64] = &[
    0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0,
];
const UP_TO_A_DAY: &[f64] = &[
    0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 900.0,
    3600.0, 86400.0,
];

/// Declares statics, and lists them in `ALL`.
macro_rules! metrics {
    ($($name:ident: $kind:ty = $metric:expr;)*) => {
        $(pub static $name: $kind = $metric;)*
        static ALL: &[&dyn Metric] = &[$(&$name),*];
    };
}

metrics! {
    BUILD: Gauge = Family::new("hookline.build.info", ANY, "Always 1, with the version as its label.")
        .by("version", &[env!("CARGO_PKG_VERSION")]).gauge();

    EVENTS_PUBLISHED: Counter = Family::new("hookline.events.published", API,
        "Events that the API has made durable.").counter();
    API_FAULTS: Counter = Family::new("hookline.api.faults", API,
        "Calls that failed through no fault of the caller.").by("status", &["internal", "unavailable"]).counter();

    EVENTS_RECEIVED: Counter = Family::new("hookline.events.received", ROUTER,
        "Valid events that were read, from producers' topics and from the API.").counter();
    EVENTS_UNMATCHED: Counter = Family::new("hookline.events.unmatched", ROUTER,
        "Events and settled bursts that reached no webhook.").counter();
    EVENTS_DEBOUNCED: Counter = Family::new("hookline.events.debounced", ROUTER,
        "Events that were passed to the debouncer.").counter();
    EVENTS_WITHOUT_SUBJECT: Counter = Family::new("hookline.events.without_subject", ROUTER,
        "Events that a debounce rule names, but that passed undebounced for want of a subject.").counter();
    DEAD_LETTERS: Counter = Family::new("hookline.dead_letters", ROUTER,
        "Records that could not be read as events.").counter();
    TOMBSTONES: Counter = Family::new("hookline.tombstones", ROUTER,
        "Records with no value, which were skipped.").counter();
    HISTORY_SKIPPED: Counter = Family::new("hookline.history.skipped", ROUTER,
        "Matches that made no delivery, since the record is over five minutes older than the webhook.").counter();
    DELIVERIES_CREATED: Counter = Family::new("hookline.deliveries.created", ROUTER,
        "Deliveries that were made of events, one for each webhook that matched.").counter();

    EVENTS_COLLAPSED: Counter = Family::new("hookline.events.collapsed", DEBOUNCER,
        "Events that a later one of their burst replaced, counted when it settles.").counter();
    BURSTS_SETTLED: Counter = Family::new("hookline.bursts.settled", DEBOUNCER,
        "Bursts whose latest event was passed on.").counter();

    ATTEMPTS: Counter = Family::new("hookline.attempts", DISPATCHER,
        "Attempts, by how they ended. The last three outcomes are Hookline's or its operator's fault.")
        .by("outcome", OUTCOMES).counter();
    ATTEMPT_DURATION: Histogram = Family::new("hookline.attempt.duration", DISPATCHER,
        "The time that an attempt took, from DNS to the end of the answer.").histogram(UP_TO_A_MINUTE);
    DELIVERY_LATENCY: Histogram = Family::new("hookline.delivery.latency", DISPATCHER,
        "The time from an event's publication to the start of its successful attempt, by what it waited for.")
        .by("path", &["direct", "debounced", "limited", "retried"]).histogram(UP_TO_A_DAY);
    DELIVERIES_ENDED: Counter = Family::new("hookline.deliveries.ended", DISPATCHER,
        "Deliveries that reached a final status, and duplicates that were dropped.")
        .by("status", &["succeeded", "undeliverable", "skipped", "rejected", "expired", "duplicate"]).counter();
    DELIVERIES_WAITING: Gauge = Family::new("hookline.deliveries.waiting", DISPATCHER,
        "Deliveries that are neither final nor in flight, by what holds their webhook's queue back.")
        .by("reason", WAITS).gauge();
    OLDEST_DUE_AGE: Gauge = Family::new("hookline.oldest_due.age", DISPATCHER,
        "How long the oldest delivery has been due, by what holds its webhook's queue back.")
        .by("reason", WAITS).in_seconds().gauge();
    WEBHOOKS_BUSY: Gauge = Family::new("hookline.webhooks.busy", DISPATCHER,
        "Webhooks with work now or in the last minute, by how their latest attempt went.")
        .by("state", &["healthy", "failing", "silent"]).gauge();
    WEBHOOKS_DISABLED: Counter = Family::new("hookline.webhooks.disabled", DISPATCHER,
        "Times that a webhook was found to have failed for long enough to be disabled.").counter();
    SLOTS: Gauge = Family::new("hookline.request.slots", DISPATCHER,
        "The most requests that the process may have in flight.").gauge();
    IN_FLIGHT: Gauge = Family::new("hookline.requests.in_flight", DISPATCHER, "Requests in flight.").gauge();

    CONSUMER_LAG: Gauge = Family::new("hookline.consumer.lag", CONSUMERS,
        "Offsets between what this process has read and the ends of its partitions.").by(GROUP, CONSUMERS).gauge();
    PARTITIONS: Gauge = Family::new("hookline.partitions.owned", STATEFUL,
        "Partitions that this process owns and has restored.").by(GROUP, STATEFUL).gauge();
    COMMITS: Counter = Family::new("hookline.commits", STATEFUL,
        "Commits that the log accepted.").by(GROUP, STATEFUL).counter();
    COMMITS_REFUSED: Counter = Family::new("hookline.commits.refused", STATEFUL,
        "Commits that were refused and kept for another try. A rebalance causes a few.").by(GROUP, STATEFUL).counter();
    COMMIT_DURATION: Histogram = Family::new("hookline.commit.duration", STATEFUL,
        "The time that an accepted commit took.").by(GROUP, STATEFUL).histogram(UP_TO_A_MINUTE);
    RESTORES: Counter = Family::new("hookline.restores", STATEFUL,
        "Partitions whose state was restored.").by(GROUP, STATEFUL).counter();
    RESTORE_DURATION: Histogram = Family::new("hookline.restore.duration", STATEFUL,
        "The time from being given a partition to having its state.").by(GROUP, STATEFUL).histogram(UP_TO_A_DAY);
    SESSIONS_LOST: Counter = Family::new("hookline.sessions.lost", STATEFUL,
        "Times that a role could not join its group, or doubted its ownership and dropped its state.")
        .by(GROUP, STATEFUL).counter();
    SCRATCH_USED: Gauge = Family::new("hookline.scratch.used", STATEFUL,
        "What waiting deliveries and open bursts take of the scratch disk.").in_bytes().gauge();
    SCRATCH_CAPACITY: Gauge = Family::new("hookline.scratch.capacity", STATEFUL,
        "The size of the scratch disk: `scratch_size`, or what the disk of `data_dir` had room for at the last write.")
        .in_bytes().gauge();
    SCRATCH_FULL: Gauge = Family::new("hookline.scratch.full", STATEFUL,
        "1 while new input waits in the log, because three quarters of the scratch disk are used.").gauge();

    SPANS: Counter = Family::new("hookline.spans.recorded", ANY, "Spans that were offered for export.").counter();
    SPANS_EXPORTED: Counter = Family::new("hookline.spans.exported", ANY, "Spans that the collector took.").counter();
    EXPORT_FAILURES: Counter = Family::new("hookline.export.failures", ANY,
        "Exports over OTLP that failed, and whose content was dropped.").by("signal", &["traces", "metrics"]).counter();
}

/// Its values are the parts that the process turns out to have.
const READY: Family = Family::new(
    "hookline.ready",
    ANY,
    "1 if a part of the process is ready, and 0 if it is not.",
)
.by(
    "part",
    &[
        "process",
        "kafka",
        "registry",
        "router",
        "debouncer",
        "dispatcher",
        "ledger",
    ],
);

/// Counters show from the start, as zero, so that their first increase is seen.
pub(crate) fn register(meter: &Meter, roles: &[String], health: &Health) {
    for metric in ALL {
        let wanted_by = metric.family().roles;
        if wanted_by.is_empty() || roles.iter().any(|role| wanted_by.contains(&role.as_str())) {
            metric.register(meter, roles);
        }
    }
    BUILD.set_each(|_| 1.0);

    let health = health.clone();
    let ready = meter
        .u64_observable_gauge(READY.name)
        .with_description(READY.help)
        .with_callback(move |observer| {
            for (part, is_ready) in health.parts() {
                observer.observe(is_ready.into(), &[KeyValue::new(READY.label, part)]);
            }
        });
    ready.build();
}

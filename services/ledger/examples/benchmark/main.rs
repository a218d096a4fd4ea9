//! Measures what a delivery costs to write, how long a page takes, and retention under traffic.
//!
//!     cargo run --release -p hookline-ledger --example benchmark -- LOCATION [DELIVERIES]
//!
//! LOCATION is a file for SQLite to create, or the URL of an empty PostgreSQL database on this
//! machine. CPU time and memory are read from Linux's /proc.

mod pages;
mod traffic;

use std::error::Error;
use std::time::{Duration, Instant};
use std::{env, fmt, fs};

use hookline_ledger::{Batch, DeliveryFilter, Ledger, Location, Page, Written};

use crate::traffic::{Traffic, time_of};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// What the dispatcher commits at once at 10,000 deliveries a second, and about the most in a batch.
const STEADY_BATCH: u64 = 1000;
const FULL_BATCH: u64 = 4000;

/// As in the product.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Outcome {
    let place = env::args()
        .nth(1)
        .ok_or("usage: benchmark LOCATION [DELIVERIES]")?;
    let deliveries: u64 = env::args()
        .nth(2)
        .map_or(Ok(1_000_000), |count| count.parse())?;
    let is_url = place.starts_with("postgres");
    let ledger = Ledger::open(if is_url {
        Location::Postgres(place)
    } else {
        Location::Sqlite(place.into())
    })?;
    ledger.migrate().await?;
    if !ledger
        .stored_oldest_first(
            &DeliveryFilter::default(),
            Page {
                size: 1,
                after: None,
            },
        )
        .await?
        .items
        .is_empty()
    {
        return Err(
            "this ledger holds deliveries, which the benchmark would remove. Give it an empty one"
                .into(),
        );
    }
    let mut traffic = Traffic::default();
    for (tenths, batch) in [(1, FULL_BATCH), (9, FULL_BATCH), (10, STEADY_BATCH)] {
        fill(&ledger, &mut traffic, deliveries * tenths / 10, batch).await?;
    }
    pages::measure(&ledger, traffic.deliveries).await?;
    sweep_under_traffic(&ledger, &mut traffic).await?;
    let status = fs::read_to_string("/proc/self/status")?;
    println!(
        "peak memory: {}",
        status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))
            .unwrap_or("?")
            .trim()
    );
    Ok(())
}

/// Decodes and writes a batch, and gives the time that took. Making the reports is left out.
async fn write(
    ledger: &Ledger,
    traffic: &mut Traffic,
    count: u64,
) -> Outcome<(Duration, Duration)> {
    let (records, mut batch) = (traffic.next(count), Batch::default());
    let (started, cpu) = (Instant::now(), own_cpu());
    records
        .iter()
        .try_for_each(|record| batch.push(record.offset, record))?;
    match ledger.write(batch).await? {
        Written::All => Ok((started.elapsed(), own_cpu().saturating_sub(cpu))),
        Written::Behind => Err("the ledger was emptied meanwhile".into()),
    }
}

async fn fill(ledger: &Ledger, traffic: &mut Traffic, until: u64, batch: u64) -> Outcome {
    let (start, server, mut wall, mut own) = (
        traffic.deliveries,
        server_cpu(),
        Duration::ZERO,
        Duration::ZERO,
    );
    while traffic.deliveries < until {
        let (took, cpu) = write(ledger, traffic, batch.min(until - traffic.deliveries)).await?;
        (wall, own) = (wall + took, own + cpu);
    }
    let each = |time: Duration| time.as_secs_f64() * 1e6 / (until - start) as f64;
    let [wall, own, server] = [wall, own, server_cpu().saturating_sub(server)].map(each);
    println!(
        "deliveries {start} to {until} in batches of {batch}: each {wall:.1} µs, \
         with {own:.1} µs of CPU here and {server:.1} µs in PostgreSQL"
    );
    Ok(())
}

/// Removes all that was loaded, while 2,000 deliveries a second arrive and the first page is read.
async fn sweep_under_traffic(ledger: &Ledger, traffic: &mut Traffic) -> Outcome {
    let (retention, started, before) = (
        Duration::from_secs(15 * 86_400),
        Instant::now(),
        traffic.deliveries,
    );
    let (sweeper, now) = (ledger.clone(), time_of(before) + retention);
    let sweep = tokio::spawn(async move { sweeper.sweep(now, retention).await });
    let (mut writes, mut reads) = (Times::default(), Times::default());
    let mut commits = tokio::time::interval(Duration::from_millis(100));
    while !sweep.is_finished() {
        commits.tick().await;
        writes.0.push(write(ledger, traffic, 200).await?.0);
        reads
            .0
            .push(pages::page(ledger, &DeliveryFilter::default(), 20, &None).await?);
    }
    let (swept, seconds) = (sweep.await??, started.elapsed().as_secs_f64());
    println!(
        "retention removed {} and ended {} in {seconds:.1} s",
        swept.removed, swept.ended
    );
    println!("  meanwhile a batch of 200: {writes}\n  and a page of 20: {reads}");
    Ok(())
}

/// Of every thread that is alive. Tokio keeps its blocking threads for as long as they have work.
fn own_cpu() -> Duration {
    cpu_of("/proc/self/task", |_| true)
}

/// Of every PostgreSQL process on the machine, so run no other meanwhile.
fn server_cpu() -> Duration {
    cpu_of("/proc", |name| name == "postgres\n")
}

fn cpu_of(directory: &str, counts: fn(&str) -> bool) -> Duration {
    let nanos = fs::read_dir(directory)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|task| {
            let read = |file| fs::read_to_string(task.path().join(file)).ok();
            read("comm").filter(|name| counts(name))?;
            read("schedstat")?.split(' ').next()?.parse::<u64>().ok()
        });
    Duration::from_nanos(nanos.sum())
}

#[derive(Default)]
struct Times(Vec<Duration>);

impl fmt::Display for Times {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut millis: Vec<_> = self.0.iter().map(|time| time.as_secs_f64() * 1e3).collect();
        millis.sort_by(f64::total_cmp);
        let [median, p99, most] = [50, 99, 100].map(|rank| {
            millis
                .get(millis.len().saturating_sub(1) * rank / 100)
                .unwrap_or(&0.0)
        });
        write!(
            f,
            "median {median:.1} ms, p99 {p99:.1} ms, at most {most:.1} ms, of {}",
            millis.len()
        )
    }
}

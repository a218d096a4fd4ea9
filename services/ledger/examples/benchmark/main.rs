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

use hookline_ledger::{DeliveryFilter, Ledger, Location, Page, WriteBatch, Written};

use crate::traffic::{Traffic, time_of};

type Fallible<T = ()> = Result<T, Box<dyn Error>>;

/// What the dispatcher commits at once at 10,000 deliveries a second, and about the most in a batch.
const STEADY_BATCH: u64 = 1000;
const FULL_BATCH: u64 = 4000;

/// As in the product.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Fallible {
    let location = env::args()
        .nth(1)
        .ok_or("usage: benchmark LOCATION [DELIVERIES]")?;
    let deliveries: u64 = env::args()
        .nth(2)
        .map_or(Ok(1_000_000), |count| count.parse())?;
    let location = if location.starts_with("postgres") {
        Location::Postgres(location)
    } else {
        Location::Sqlite(location.into())
    };
    let ledger = Ledger::open(location)?;
    ledger.migrate().await?;
    let everything = DeliveryFilter::default();
    let page = Page {
        size: 1,
        after: None,
    };
    let oldest = ledger.stored_oldest_first(&everything, page).await?;
    if !oldest.items.is_empty() {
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
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    println!("peak memory: {}", peak.unwrap_or("?").trim());
    Ok(())
}

struct Cost {
    wall: Duration,
    cpu: Duration,
}

/// Decodes and writes a batch, and gives the time that took. Making the reports is left out.
async fn write(ledger: &Ledger, traffic: &mut Traffic, count: u64) -> Fallible<Cost> {
    let records = traffic.next(count);
    let mut batch = WriteBatch::default();
    let started = Instant::now();
    let cpu_before = own_cpu();
    for record in &records {
        batch.push(record.offset, record)?;
    }
    match ledger.write(batch).await? {
        Written::All => Ok(Cost {
            wall: started.elapsed(),
            cpu: own_cpu().saturating_sub(cpu_before),
        }),
        Written::Behind => Err("the ledger was emptied meanwhile".into()),
    }
}

async fn fill(ledger: &Ledger, traffic: &mut Traffic, until: u64, batch: u64) -> Fallible {
    let start = traffic.deliveries;
    let server_before = server_cpu();
    let mut wall = Duration::ZERO;
    let mut own = Duration::ZERO;
    while traffic.deliveries < until {
        let cost = write(ledger, traffic, batch.min(until - traffic.deliveries)).await?;
        wall += cost.wall;
        own += cost.cpu;
    }
    let micros_each = |time: Duration| time.as_secs_f64() * 1e6 / (until - start) as f64;
    let wall = micros_each(wall);
    let own = micros_each(own);
    let server = micros_each(server_cpu().saturating_sub(server_before));
    println!(
        "deliveries {start} to {until} in batches of {batch}: each {wall:.1} µs, \
         with {own:.1} µs of CPU here and {server:.1} µs in PostgreSQL"
    );
    Ok(())
}

/// Removes all that was loaded, while 2,000 deliveries a second arrive and the first page is read.
async fn sweep_under_traffic(ledger: &Ledger, traffic: &mut Traffic) -> Fallible {
    let retention = Duration::from_secs(15 * 86_400);
    let started = Instant::now();
    let now = time_of(traffic.deliveries) + retention;
    let sweeper = ledger.clone();
    let sweep = tokio::spawn(async move { sweeper.sweep(now, retention).await });
    let mut writes = Times::default();
    let mut reads = Times::default();
    let mut commits = tokio::time::interval(Duration::from_millis(100));
    while !sweep.is_finished() {
        commits.tick().await;
        writes.0.push(write(ledger, traffic, 200).await?.wall);
        reads
            .0
            .push(pages::page(ledger, &DeliveryFilter::default(), 20, &None).await?);
    }
    let swept = sweep.await??;
    let seconds = started.elapsed().as_secs_f64();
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

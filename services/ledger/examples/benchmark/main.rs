//! Measures what a delivery costs to write, how long a page takes, and retention under traffic.
//!
//!     cargo run --release -p hookline-ledger --example benchmark -- LOCATION [DELIVERIES]
//!
//! LOCATION is a file for SQLite to create, or the URL of an empty PostgreSQL database on this
//! machine. CPU time and memory are read from Linux's /proc.

mod cpu;
mod pages;
mod times;
mod traffic;

use std::error::Error;
use std::time::{Duration, Instant};
use std::{env, fs};

use hookline_ledger::{DeliveryFilter, Ledger, Location, Page, WriteBatch, Written};

use crate::times::Times;
use crate::traffic::{Traffic, time_of};

type Fallible<T = ()> = Result<T, Box<dyn Error>>;

/// How many deliveries the dispatcher commits at once at 10,000 deliveries a second.
const STEADY_BATCH: u64 = 1000;
/// About the most deliveries that the ledger writes in one batch.
const FULL_BATCH: u64 = 4000;

/// The product's allocator, so that the times and the memory are those that it would show.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Fallible {
    let location = env::args()
        .nth(1)
        .ok_or("usage: benchmark LOCATION [DELIVERIES]")?;
    let deliveries: u64 = match env::args().nth(2) {
        Some(count) => count.parse()?,
        None => 1_000_000,
    };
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
    // The first tenth is timed apart, to show whether writes slow down as tables grow.
    fill(&ledger, &mut traffic, deliveries / 10, FULL_BATCH).await?;
    fill(&ledger, &mut traffic, deliveries * 9 / 10, FULL_BATCH).await?;
    fill(&ledger, &mut traffic, deliveries, STEADY_BATCH).await?;
    pages::measure(&ledger, traffic.deliveries).await?;
    sweep_under_traffic(&ledger, &mut traffic).await?;
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    println!("peak memory: {}", peak.unwrap_or("?").trim());
    Ok(())
}

struct WriteCost {
    wall: Duration,
    cpu: Duration,
}

/// Decodes and writes a batch, and gives the time that took. Making the reports is left out.
async fn write(ledger: &Ledger, traffic: &mut Traffic, count: u64) -> Fallible<WriteCost> {
    let records = traffic.next_reports(count);
    let mut batch = WriteBatch::default();
    let started = Instant::now();
    let cpu_before = cpu::of_this_process();
    for record in &records {
        batch.push(record.offset, record)?;
    }
    match ledger.write(batch).await? {
        Written::All => Ok(WriteCost {
            wall: started.elapsed(),
            cpu: cpu::of_this_process().saturating_sub(cpu_before),
        }),
        Written::Behind => Err("the ledger was emptied meanwhile".into()),
    }
}

/// Writes batches until the ledger holds `until` deliveries, and prints what each delivery cost.
async fn fill(ledger: &Ledger, traffic: &mut Traffic, until: u64, batch: u64) -> Fallible {
    let start = traffic.deliveries;
    let server_before = cpu::of_postgres();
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
    let server = micros_each(cpu::of_postgres().saturating_sub(server_before));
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
        writes.push(write(ledger, traffic, 200).await?.wall);
        reads.push(pages::time_page(ledger, &DeliveryFilter::default(), 20, &None).await?);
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

//! Measures what it saves to fill in bare variables without MiniJinja.
//!
//!     cargo run --release -p hookline-dialect --example rendering
//!
//! Each built-in dialect renders and signs an event with 1 KiB of data, once as it is and once with
//! a statement put before each of its templates, which hands the whole template to MiniJinja. A body
//! with a statement is also checked to be JSON. That check is not MiniJinja's work, so it is timed
//! by itself and taken off. Times are the thread's CPU time, which is read from Linux's `/proc`.

use std::error::Error;
use std::fs;
use std::hint::black_box;

use hookline_dialect::{Catalogue, Dialects, RenderInput, generate_secret};
use hookline_model::event::Event;
use hookline_model::json::Raw;
use hookline_model::{DeliveryId, Timestamp, WebhookId};

/// The allocator that Hookline runs with. Much of MiniJinja's cost is allocation.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROUNDS: usize = 9;
/// The kernel adds to a thread's CPU time at every tick, so a round must last many ticks.
const ROUND_NANOS: u64 = 200_000_000;
const CALLS_BETWEEN_READINGS: u64 = 1000;
const STATEMENT: &str = "{% set unused = 0 %}";

type Fallible<T> = Result<T, Box<dyn Error>>;

fn main() -> Fallible<()> {
    let event = event();
    let secret = generate_secret([7; 32]);
    let attempt = RenderInput {
        event: &event,
        catalogue: &Catalogue::default(),
        delivery: DeliveryId::from_u128(1),
        webhook: WebhookId::from_u128(2),
        client: "123",
        number: 1,
        time: Timestamp::from_millis(1_775_476_805_123),
        nonce: 987_654_321,
        secrets: &[&secret],
    };
    let built_in = Dialects::built_in()?;
    let mut interpreted = Dialects::default();

    println!("| Dialect | As it is | MiniJinja alone | Saved | JSON check, taken off |");
    println!("|---|---|---|---|---|");
    for name in built_in.names() {
        interpreted.add(name, &through_minijinja(name)?)?;
        let direct = built_in.get(name).ok_or("no such dialect")?;
        let interpreted = interpreted.get(name).ok_or("no such dialect")?;

        let request = direct.render(&attempt)?;
        let twin = interpreted.render(&attempt)?;
        if request.body != twin.body || request.headers != twin.headers {
            return Err(format!("the two ways give different requests for {name}").into());
        }
        let body = str::from_utf8(&request.body)?;

        let [direct, interpreted, check] = median_micros([
            &|| drop(black_box(direct.render(black_box(&attempt)))),
            &|| drop(black_box(interpreted.render(black_box(&attempt)))),
            &|| drop(black_box(Raw::parse(black_box(body)))),
        ])?;
        let alone = interpreted - check;
        let saved = alone - direct;
        println!("| `{name}` | {direct:.1} µs | {alone:.1} µs | {saved:.1} µs | {check:.1} µs |");
    }
    Ok(())
}

fn event() -> Event {
    let members: Vec<_> = (0..32)
        .map(|number| format!(r#""field{number:02}":"{}""#, "x".repeat(19)))
        .collect();
    Event {
        id: "7d0c1a52-93be-4c1f-a6d4-5b8e2f90c317".into(),
        r#type: "booking.updated".into(),
        account_id: "123".into(),
        time: Some(Timestamp::from_millis(1_775_476_800_500).into()),
        data: format!(r#"{{"id":42,{}}}"#, members.join(",")).into(),
        ..Event::default()
    }
}

/// The built-in dialect's file, with a statement before every template that has a variable.
fn through_minijinja(name: &str) -> Fallible<String> {
    let path = format!("{}/dialects/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    let mut file = toml::from_str(&fs::read_to_string(path)?)?;
    prepend_statement(&mut file);
    Ok(toml::to_string(&file)?)
}

fn prepend_statement(value: &mut toml::Value) {
    match value {
        toml::Value::String(text) if text.contains("{{") => text.insert_str(0, STATEMENT),
        toml::Value::Array(elements) => {
            for element in elements {
                prepend_statement(element);
            }
        }
        toml::Value::Table(table) => {
            for (_, member) in table.iter_mut() {
                prepend_statement(member);
            }
        }
        _ => {}
    }
}

/// The median cost of one call of each. They take turns, so that a busy spell slows them all alike.
fn median_micros<const N: usize>(works: [&dyn Fn(); N]) -> Fallible<[f64; N]> {
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..ROUNDS {
        for (work, samples) in works.iter().zip(&mut samples) {
            samples.push(micros_per_call(work)?);
        }
    }
    Ok(samples.map(|mut samples| {
        samples.sort_by(f64::total_cmp);
        samples[ROUNDS / 2]
    }))
}

fn micros_per_call(work: &dyn Fn()) -> Fallible<f64> {
    let start = thread_cpu_nanos()?;
    let mut calls = 0;
    loop {
        for _ in 0..CALLS_BETWEEN_READINGS {
            work();
        }
        calls += CALLS_BETWEEN_READINGS;
        let spent = thread_cpu_nanos()? - start;
        if spent >= ROUND_NANOS {
            return Ok(spent as f64 / calls as f64 / 1000.0);
        }
    }
}

fn thread_cpu_nanos() -> Fallible<u64> {
    let statistics = fs::read_to_string("/proc/thread-self/schedstat")?;
    let on_cpu = statistics.split(' ').next().unwrap_or_default();
    Ok(on_cpu.parse()?)
}

//! The parts of the benchmark that must be fast: the receiver, the load, and the bare loop.
//!
//! It prints its receiver's ports, and then answers each line of JSON on standard input with
//! another. Its two arguments are the receiver's certificate and key.

mod counter;
mod events;
mod receiver;
mod send;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::bail;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::counter::{DeliveryCounter, Expectation};
use crate::events::Events;
use crate::send::Target;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Command {
    /// Sends events, and waits until the receiver has counted every delivery.
    Run {
        events: Events,
        target: Target,
        expect: Expectation,
    },
    /// Makes many calls to the API, for setting a workload up.
    Post {
        url: String,
        key: String,
        bodies: Vec<Value>,
    },
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [certificate, key] = arguments.as_slice() else {
        bail!("usage: hookline-load CERTIFICATE KEY");
    };
    let counter = Arc::new(DeliveryCounter::default());
    let ports = receiver::start(certificate, key, &counter)?;
    println!("{}", json!({ "http": ports.http, "https": ports.https }));
    for line in io::stdin().lines() {
        let answer = match serde_json::from_str(&line?)? {
            Command::Run {
                events,
                target,
                expect,
            } => {
                counter.start_run(events.count(), expect);
                send::events(Arc::new(events.prepare()), target).await?;
                counter.finish_run().await?
            }
            Command::Post { url, key, bodies } => {
                send::calls(url, key, bodies).await?;
                json!({})
            }
        };
        println!("{answer}");
    }
    Ok(())
}

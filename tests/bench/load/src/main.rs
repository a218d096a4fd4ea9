//! The parts of the benchmark that must be fast: the receiver, the load, and the bare loop.
//!
//! It prints its receiver's ports, and then answers each line of JSON on standard input with another.
//! Its two arguments are the receiver's certificate and key.

mod events;
mod receiver;
mod send;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::bail;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::events::Events;
use crate::receiver::{Expectation, Receiver};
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
    let [certificate, key] = &std::env::args_os()
        .skip(1)
        .map(PathBuf::from)
        .collect::<Vec<_>>()[..]
    else {
        bail!("usage: hookline-load CERTIFICATE KEY");
    };
    let receiver = Receiver::start(certificate, key).await?;
    println!(
        "{}",
        json!({ "http": receiver.http_port, "https": receiver.https_port })
    );
    for line in io::stdin().lines() {
        let answer = match serde_json::from_str(&line?)? {
            Command::Run {
                events,
                target,
                expect,
            } => {
                let tally = receiver.expect(events.count, expect);
                send::events(Arc::new(events.prepare()), target).await?;
                tally.completed().await?
            }
            Command::Post { url, key, bodies } => {
                send::calls(url, key, bodies).await.map(|()| json!({}))?
            }
        };
        println!("{answer}");
    }
    Ok(())
}

//! Sends a run's events: to Kafka, to the API, or straight to the receiver.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use hookline_model::Timestamp;
use rdkafka::ClientConfig;
use rdkafka::producer::{BaseRecord, DefaultProducerContext, Producer, ThreadedProducer};
use reqwest::{Client, RequestBuilder};
use serde::Deserialize;
use serde_json::Value;
use sha2::Sha256;
use tokio::task::JoinSet;

use crate::events::PreparedEvents;

const REQUESTS_AT_A_TIME: usize = 64;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Target {
    Kafka {
        brokers: String,
        topic: String,
    },
    /// One event in each request.
    Api {
        url: String,
        key: String,
    },
    /// The bare loop: it only signs and POSTs, with the HTTP client that Hookline uses.
    Bare {
        url: String,
    },
}

pub async fn events(events: Arc<PreparedEvents>, target: Target) -> anyhow::Result<()> {
    let count = events.count();
    let schedule = events.clone();
    let due = move |number| schedule.due(number);
    match target {
        Target::Kafka { brokers, topic } => {
            tokio::task::spawn_blocking(move || produce(&events, &brokers, &topic)).await?
        }
        Target::Api { url, key } => {
            post_all(count, due, move |client, number| {
                Ok(client
                    .post(&url)
                    .bearer_auth(&key)
                    .body(events.json(number)))
            })
            .await
        }
        Target::Bare { url } => {
            post_all(count, due, move |client, number| {
                signed(client.post(&url), number, events.json(number))
            })
            .await
        }
    }
}

/// Posts each of the bodies to the API, as fast as it takes them.
pub async fn calls(url: String, key: String, bodies: Vec<Value>) -> anyhow::Result<()> {
    post_all(
        bodies.len(),
        |_| Duration::ZERO,
        move |client, number| Ok(client.post(&url).bearer_auth(&key).json(&bodies[number])),
    )
    .await
}

/// Signs as Standard Webhooks does, with a fixed key. Nothing checks the signature: it is made so
/// that the bare loop pays what Hookline pays for it.
fn signed(request: RequestBuilder, id: usize, body: String) -> anyhow::Result<RequestBuilder> {
    let seconds = Timestamp::now().seconds();
    let mac = Hmac::<Sha256>::new_from_slice(&[7; 32])?
        .chain_update(format!("{id}.{seconds}."))
        .chain_update(&body);
    let signature = format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes()));
    Ok(request
        .header("content-type", "application/json")
        .header("webhook-signature", signature)
        .header("webhook-id", id)
        .header("webhook-timestamp", seconds)
        .body(body))
}

/// Sends the requests numbered from 0 to below `count`, none before `due` says that it is due.
async fn post_all(
    count: usize,
    due: impl Fn(usize) -> Duration + Send + Sync + 'static,
    request: impl Fn(&Client, usize) -> anyhow::Result<RequestBuilder> + Send + Sync + 'static,
) -> anyhow::Result<()> {
    let client = Client::builder().no_proxy().build()?;
    let next_number = Arc::new(AtomicUsize::new(0));
    let due = Arc::new(due);
    let request = Arc::new(request);
    let mut workers = JoinSet::new();
    let started = Instant::now();
    for _ in 0..REQUESTS_AT_A_TIME {
        let client = client.clone();
        let next_number = next_number.clone();
        let due = due.clone();
        let request = request.clone();
        workers.spawn(async move {
            loop {
                let number = next_number.fetch_add(1, Ordering::Relaxed);
                if number >= count {
                    return anyhow::Ok(());
                }
                let due_after = due(number);
                if !due_after.is_zero() {
                    tokio::time::sleep_until((started + due_after).into()).await;
                }
                let response = request(&client, number)?.send().await?;
                // The body is read to its end, so that the connection can be used again.
                response.error_for_status()?.bytes().await?;
            }
        });
    }
    workers.join_all().await.into_iter().collect()
}

/// Writes the events to a Kafka topic, each when it is due.
fn produce(events: &PreparedEvents, brokers: &str, topic: &str) -> anyhow::Result<()> {
    // An unpaced producer lingers long, to fill its batches. A paced one lingers for its client's
    // usual 5 ms only if that would gather several events. Otherwise it does not linger, so that
    // the latency is Hookline's and the broker's alone.
    let micros_between_events = events.due(1).as_micros();
    let linger_ms = match micros_between_events {
        0 => "20",
        1..5000 => "5",
        _ => "0",
    };
    let producer: ThreadedProducer<DefaultProducerContext> = ClientConfig::new()
        .set("bootstrap.servers", brokers)
        .set("linger.ms", linger_ms)
        .set("socket.nagle.disable", "true")
        .set("queue.buffering.max.kbytes", "32768")
        .create()?;
    producer
        .client()
        .fetch_metadata(Some(topic), Duration::from_secs(30))?;
    let started = Instant::now();
    for number in 0..events.count() {
        thread::sleep(events.due(number).saturating_sub(started.elapsed()));
        let json = events.json(number);
        // A send fails while the producer's queue is full.
        while producer
            .send(BaseRecord::<(), _>::to(topic).payload(&json))
            .is_err()
        {
            anyhow::ensure!(
                started.elapsed() < Duration::from_secs(900),
                "Kafka takes no more records"
            );
            thread::sleep(Duration::from_millis(5));
        }
    }
    Ok(producer.flush(Duration::from_secs(120))?)
}

//! A loopback receiver that counts every delivery of every event.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use bytes::Bytes;
use hookline_model::Timestamp;
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Notify;
use tokio_rustls::TlsAcceptor;

const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    deliveries_each: u32,
    /// How long the receiver takes to answer.
    delay_ms: u64,
}

#[derive(Default)]
pub struct Tally {
    counts: Mutex<Counts>,
    complete: Notify,
}

#[derive(Default)]
struct Counts {
    expect: Expectation,
    started: Timestamp,
    /// For each event.
    arrivals: Vec<u32>,
    missing: usize,
    repeats: usize,
    latencies: Vec<Duration>,
    in_flight: usize,
    most_in_flight: usize,
    connections: usize,
}

pub struct Receiver {
    pub http_port: u16,
    pub https_port: u16,
    tally: Arc<Tally>,
}

impl Receiver {
    pub async fn start(certificate: &Path, key: &Path) -> anyhow::Result<Self> {
        let (chain, key) = (
            vec![CertificateDer::from_pem_file(certificate)?],
            PrivateKeyDer::from_pem_file(key)?,
        );
        let tls = rustls::ServerConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        );
        let tls = tls
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        let tls = TlsAcceptor::from(Arc::new(tls));
        let tally = Arc::<Tally>::default();
        let listen = |tls| {
            let socket = TcpSocket::new_v4()?;
            socket.bind(([127, 0, 0, 1], 0).into())?;
            let (port, listener) = (socket.local_addr()?.port(), socket.listen(4096)?);
            tokio::spawn(accept(listener, tls, tally.clone()));
            anyhow::Ok(port)
        };
        Ok(Self {
            http_port: listen(None)?,
            https_port: listen(Some(tls))?,
            tally,
        })
    }

    /// Starts a run's count, and its clock.
    pub fn expect(&self, events: usize, expect: Expectation) -> &Tally {
        let mut counts = self.tally.counts.lock();
        let (missing, in_flight) = (events * expect.deliveries_each as usize, counts.in_flight);
        *counts = Counts {
            expect,
            started: Timestamp::now(),
            arrivals: vec![0; events],
            missing,
            in_flight,
            ..Counts::default()
        };
        &self.tally
    }
}

impl Tally {
    pub async fn completed(&self) -> anyhow::Result<Value> {
        while self.counts.lock().missing > 0 {
            let waited = tokio::time::timeout(PATIENCE, self.complete.notified()).await;
            waited.with_context(|| {
                format!("{} deliveries never arrived", self.counts.lock().missing)
            })?;
        }
        let (ended, mut counts) = (Timestamp::now(), self.counts.lock());
        counts.latencies.sort_unstable();
        let millis = |percent: usize| {
            counts
                .latencies
                .get(counts.latencies.len() * percent / 100)
                .map(|time| time.as_secs_f64() * 1e3)
        };
        let [started, ended] = [counts.started, ended].map(|time| time.micros() as f64 / 1e6);
        Ok(json!({
            "started": started, "ended": ended, "p50_ms": millis(50), "p99_ms": millis(99), "repeats": counts.repeats,
            "most_in_flight": counts.most_in_flight, "connections": counts.connections,
        }))
    }

    /// Returns how long to wait before answering.
    fn count(&self, body: &[u8]) -> Duration {
        let (event, sent) = (
            number_after(body, br#"{"n":"#),
            Timestamp::from_micros(number_after(body, br#","at":"#)),
        );
        let counts = &mut *self.counts.lock();
        counts.in_flight += 1;
        counts.most_in_flight = counts.most_in_flight.max(counts.in_flight);
        match counts
            .arrivals
            .get_mut(event as usize)
            .filter(|arrivals| **arrivals < counts.expect.deliveries_each)
        {
            Some(arrivals) => {
                *arrivals += 1;
                counts.missing -= 1;
                counts.latencies.push(Timestamp::now().since(sent));
                if counts.missing == 0 {
                    self.complete.notify_one();
                }
            }
            None => counts.repeats += 1,
        }
        Duration::from_millis(counts.expect.delay_ms)
    }
}

/// -1 if there is none.
fn number_after(body: &[u8], label: &[u8]) -> i64 {
    let digits = memchr::memmem::find(body, label).and_then(|at| {
        body[at + label.len()..]
            .split(|byte| !byte.is_ascii_digit())
            .next()
    });
    digits
        .and_then(|digits| str::from_utf8(digits).ok()?.parse().ok())
        .unwrap_or(-1)
}

async fn accept(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    tally: Arc<Tally>,
) -> anyhow::Result<()> {
    loop {
        let (connection, tls, tally) = (listener.accept().await?.0, tls.clone(), tally.clone());
        connection.set_nodelay(true)?;
        tally.counts.lock().connections += 1;
        tokio::spawn(async move {
            match tls {
                Some(tls) => serve(tls.accept(connection).await?, &tally).await,
                None => serve(connection, &tally).await,
            }
        });
    }
}

async fn serve(
    connection: impl AsyncRead + AsyncWrite + Unpin,
    tally: &Tally,
) -> anyhow::Result<()> {
    let answer = |request: Request<Incoming>| async {
        let is_delivery = request.headers().contains_key("webhook-id");
        if let Some(body) = request
            .into_body()
            .collect()
            .await
            .ok()
            .filter(|_| is_delivery)
        {
            let delay = tally.count(&body.to_bytes());
            if !delay.is_zero() {
                tokio::time::sleep(delay).await;
            }
            tally.counts.lock().in_flight -= 1;
        }
        Ok::<_, Infallible>(Response::new(Empty::<Bytes>::new()))
    };
    Ok(http1::Builder::new()
        .serve_connection(TokioIo::new(connection), hyper::service::service_fn(answer))
        .await?)
}

//! The demo's endpoints. They verify each request as a customer's would.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use bytes::Bytes;
use hookline_dialect::{Dialect, Received, generate_secret};
use hookline_model::Timestamp;
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::mpsc;

/// This endpoint fails the first attempt of each delivery.
pub const FLAKY: &str = "payments";
const REMEMBERED_FAILURES: usize = 10_000;

pub struct Arrival {
    pub endpoint: String,
    pub delivery: String,
    pub body: String,
    pub answer: StatusCode,
    /// Why the signature does not verify, if it does not.
    pub refusal: Option<String>,
}

pub struct Receiver {
    pub url: String,
    pub secret: String,
    pub arrivals: mpsc::Receiver<Arrival>,
}

struct Endpoints {
    dialect: Arc<Dialect>,
    secret: String,
    failed_once: Mutex<HashSet<String>>,
    arrivals: mpsc::Sender<Arrival>,
}

impl Receiver {
    pub async fn start(dialect: Arc<Dialect>) -> anyhow::Result<Self> {
        Self::start_on(Ipv4Addr::LOCALHOST.into(), dialect).await
    }

    pub async fn start_on(address: IpAddr, dialect: Arc<Dialect>) -> anyhow::Result<Self> {
        let (listener, secret) = (
            TcpListener::bind((address, 0)).await?,
            generate_secret(rand::random()),
        );
        let (url, (tell, arrivals)) = (
            format!("http://{}", listener.local_addr()?),
            mpsc::channel(64),
        );
        let endpoints = Endpoints {
            dialect,
            secret: secret.clone(),
            failed_once: Mutex::default(),
            arrivals: tell,
        };
        let routes = Router::new()
            .route("/{endpoint}", post(receive))
            .with_state(Arc::new(endpoints));
        tokio::spawn(axum::serve(listener, routes).into_future());
        Ok(Self {
            url,
            secret,
            arrivals,
        })
    }
}

async fn receive(
    State(endpoints): State<Arc<Endpoints>>,
    Path(endpoint): Path<String>,
    headers: HeaderMap,
    body: Bytes,
) -> StatusCode {
    let received = Received {
        headers: &headers,
        body: &body,
        secrets: &[&endpoints.secret],
        now: Timestamp::now(),
        known: &[],
    };
    let refusal = endpoints
        .dialect
        .verify(&received)
        .err()
        .map(|refusal| refusal.to_string());
    let delivery = headers
        .get("webhook-id")
        .and_then(|id| id.to_str().ok())
        .unwrap_or_default()
        .to_owned();
    let is_first_attempt = || {
        let mut failed = endpoints.failed_once.lock();
        !failed.remove(&delivery)
            && failed.len() < REMEMBERED_FAILURES
            && failed.insert(delivery.clone())
    };
    let answer = match refusal {
        Some(_) => StatusCode::UNAUTHORIZED,
        None if endpoint == FLAKY && is_first_attempt() => StatusCode::INTERNAL_SERVER_ERROR,
        None => StatusCode::OK,
    };
    let _ = endpoints
        .arrivals
        .send(Arrival {
            endpoint,
            delivery,
            body: String::from_utf8_lossy(&body).into(),
            answer,
            refusal,
        })
        .await;
    answer
}

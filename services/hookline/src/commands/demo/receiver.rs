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

pub struct DemoArrival {
    pub endpoint: String,
    pub delivery: String,
    pub body: String,
    pub answer: StatusCode,
    /// Why the signature does not verify, if it does not.
    pub refusal: Option<String>,
}

pub struct DemoReceiver {
    pub url: String,
    pub secret: String,
    pub arrivals: mpsc::Receiver<DemoArrival>,
}

struct DemoEndpoints {
    dialect: Arc<Dialect>,
    secret: String,
    failed_once: Mutex<HashSet<String>>,
    arrivals: mpsc::Sender<DemoArrival>,
}

impl DemoReceiver {
    pub async fn start(dialect: Arc<Dialect>) -> anyhow::Result<Self> {
        Self::start_on(Ipv4Addr::LOCALHOST.into(), dialect).await
    }

    pub async fn start_on(address: IpAddr, dialect: Arc<Dialect>) -> anyhow::Result<Self> {
        let listener = TcpListener::bind((address, 0)).await?;
        let url = format!("http://{}", listener.local_addr()?);
        let secret = generate_secret(rand::random());
        let (tell, arrivals) = mpsc::channel(64);
        let endpoints = DemoEndpoints {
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

impl DemoEndpoints {
    /// True for a delivery's first attempt, and false for the next. A failure that could not be
    /// remembered would be repeated for ever, so none is made while the memory is full.
    fn fails_this_time(&self, delivery: &str) -> bool {
        let mut failed_once = self.failed_once.lock();
        let has_failed_before = failed_once.remove(delivery);
        if has_failed_before || failed_once.len() >= REMEMBERED_FAILURES {
            return false;
        }
        failed_once.insert(delivery.to_owned());
        true
    }
}

async fn receive(
    State(endpoints): State<Arc<DemoEndpoints>>,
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
    let answer = match refusal {
        Some(_) => StatusCode::UNAUTHORIZED,
        None if endpoint == FLAKY && endpoints.fails_this_time(&delivery) => {
            StatusCode::INTERNAL_SERVER_ERROR
        }
        None => StatusCode::OK,
    };
    let _ = endpoints
        .arrivals
        .send(DemoArrival {
            endpoint,
            delivery,
            body: String::from_utf8_lossy(&body).into(),
            answer,
            refusal,
        })
        .await;
    answer
}

//! The delivery log: `attempts` and `dead-letters`, projected into SQL. So far only its interface.
#![allow(unused_variables)]

mod error;

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
pub use error::LedgerError;
use hookline_model::{ClientId, DeliveryId, Timestamp, WebhookId};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::{log, v1};
use hookline_stream::runtime::Driver;
use hookline_stream::{Log, StreamError};
use tokio::runtime::Handle;

#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(String),
}
#[derive(Clone)]
pub struct Ledger;
#[derive(Clone, Debug, Default)]
pub struct DeliveryFilter {
    pub client: Option<ClientId>,
    pub webhook: Option<WebhookId>,
    pub event_types: Vec<String>,
    pub success: Option<bool>,
    pub statuses: Vec<Status>,
    pub event_id: Option<String>,
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub tests: Option<bool>,
}
#[derive(Clone, Debug)]
pub struct Page {
    pub size: usize,
    pub after: Option<Cursor>,
}
#[derive(Clone, Debug, PartialEq)]
pub struct Paged<T> {
    pub items: Vec<T>,
    pub next: Option<Cursor>,
}
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cursor(i64);
#[derive(Debug, thiserror::Error)]
#[error("it is not the `nextPageToken` of an earlier page")]
pub struct BadCursor;
impl std::fmt::Display for Cursor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}
impl std::str::FromStr for Cursor {
    type Err = BadCursor;
    fn from_str(text: &str) -> Result<Self, BadCursor> {
        text.parse().map(Self).map_err(|_| BadCursor)
    }
}
#[derive(Clone, Debug, PartialEq)]
pub struct StoredDelivery {
    pub id: DeliveryId,
    pub webhook: WebhookId,
    pub client: ClientId,
    pub envelope: Bytes,
    pub attempts: u32,
    pub status: Status,
}
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Receipt {
    pub refusal: Option<String>,
}
/// A webhook's attempts in the hour from `start` or, from `most_failing`, in all hours from `start` on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Activity {
    pub webhook: WebhookId,
    pub start: Timestamp,
    pub succeeded: u64,
    pub failed: u64,
    pub duration: Duration,
}

fn unwritten<T>() -> Result<T, LedgerError> {
    Err(LedgerError::Unavailable("the ledger is not written yet".into()))
}

impl Ledger {
    pub fn open(location: Location) -> Result<Self, LedgerError> {
        Ok(Self)
    }
    pub async fn migrate(&self) -> Result<(), LedgerError> {
        unwritten()
    }
    pub async fn check(&self) -> Result<(), LedgerError> {
        unwritten()
    }
    pub async fn delivery(
        &self,
        id: DeliveryId,
        now: Timestamp,
    ) -> Result<Option<v1::WebhookDelivery>, LedgerError> {
        unwritten()
    }
    pub async fn deliveries(
        &self,
        filter: &DeliveryFilter,
        page: Page,
        now: Timestamp,
    ) -> Result<Paged<v1::WebhookDelivery>, LedgerError> {
        unwritten()
    }
    pub async fn stored(&self, id: DeliveryId) -> Result<Option<StoredDelivery>, LedgerError> {
        unwritten()
    }
    pub async fn stored_oldest_first(
        &self,
        filter: &DeliveryFilter,
        page: Page,
    ) -> Result<Paged<StoredDelivery>, LedgerError> {
        unwritten()
    }
    pub async fn receipt(&self, receipt: u64) -> Result<Option<Receipt>, LedgerError> {
        unwritten()
    }
    pub async fn standings(
        &self,
        webhooks: &[WebhookId],
    ) -> Result<HashMap<WebhookId, log::Standing>, LedgerError> {
        unwritten()
    }
    pub async fn dead_letters(
        &self,
        page: Page,
    ) -> Result<Paged<(i64, log::DeadLetter)>, LedgerError> {
        unwritten()
    }
    pub async fn dead_letter(&self, id: i64) -> Result<Option<log::DeadLetter>, LedgerError> {
        unwritten()
    }
    pub async fn activity(
        &self,
        webhooks: &[WebhookId],
        since: Timestamp,
    ) -> Result<Vec<Activity>, LedgerError> {
        unwritten()
    }
    pub async fn most_failing(
        &self,
        since: Timestamp,
        limit: usize,
    ) -> Result<Vec<Activity>, LedgerError> {
        unwritten()
    }
    pub async fn most_backlogged(
        &self,
        limit: usize,
    ) -> Result<Vec<(WebhookId, log::Standing)>, LedgerError> {
        unwritten()
    }
}

pub fn run(driver: Driver, ledger: Ledger, retention: Duration) -> Result<(), StreamError> {
    Ok(unwritten()?)
}
pub fn rebuild(
    log: &dyn Log,
    ledger: &Ledger,
    tokio: &Handle,
    progress: impl FnMut(u64, u64),
) -> Result<(), StreamError> {
    Ok(unwritten()?)
}

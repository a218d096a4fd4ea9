//! Keeps a process's registry up to date with the log.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use hookline_model::ClientId;
use hookline_proto::log::Fact;
use hookline_stream::{Log, Offset, StreamError, Subscription, Topic, retry};
use hookline_telemetry::Check;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use tokio::runtime::Handle;
use tokio::sync::{oneshot, watch};
use tokio_util::sync::CancellationToken;

use crate::{Applied, Registry};

/// How long a caller waits for the registry to be read, or for its fact to take effect.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_millis(200);
const READ_WAIT: Duration = Duration::from_millis(200);

/// Hold its lock briefly, and never across an `await`.
pub type SharedRegistry = Arc<RwLock<Registry>>;

/// A process's view of the registry, and its way of changing it.
pub struct Follower {
    pub(crate) log: Arc<dyn Log>,
    registry: SharedRegistry,
    next_offset: watch::Sender<Offset>,
    last_end: tokio::sync::Mutex<Option<AskedEnd>>,
    /// The writers that are waiting to read their fact back, by its nonce.
    pub(crate) awaited: Mutex<HashMap<u64, oneshot::Sender<Applied>>>,
    /// A process's writers hold a lock for each client, so only replicas ever make each other's facts stale.
    pub(crate) write_locks: Mutex<HashMap<ClientId, Weak<tokio::sync::Mutex<()>>>>,
}

/// What the log answered when it was asked where the registry's topic ends.
struct AskedEnd {
    asked_at: Instant,
    end: Result<Offset, StreamError>,
}

impl Follower {
    pub fn new(log: Arc<dyn Log>, empty: Registry) -> Self {
        Self {
            log,
            registry: Arc::new(RwLock::new(empty)),
            next_offset: watch::Sender::new(0),
            last_end: tokio::sync::Mutex::default(),
            awaited: Mutex::default(),
            write_locks: Mutex::default(),
        }
    }

    pub fn read(&self) -> RwLockReadGuard<'_, Registry> {
        self.registry.read()
    }

    pub fn shared(&self) -> SharedRegistry {
        self.registry.clone()
    }

    /// Blocks, applying facts, until `stop`. Fails only for a fatal error, such as a fact that cannot be
    /// understood.
    pub fn follow(&self, check: &Check, stop: &CancellationToken) -> Result<(), StreamError> {
        retry::keep_running(check, stop, RETRY_AFTER, || self.read_facts(check, stop))
    }

    fn read_facts(&self, check: &Check, stop: &CancellationToken) -> Result<(), StreamError> {
        let from = self.read().next_offset();
        let resume = Box::new(move |_, _| Ok(from));
        let mut reader = self.log.read(Subscription {
            topics: vec![Topic::Registry],
            group: None,
            resume: Some(resume),
        })?;
        check.ready();
        while !stop.is_cancelled() {
            check.beat();
            for record in reader.read(READ_WAIT)? {
                self.apply(record.offset, record.decode()?)?;
            }
        }
        Ok(())
    }

    fn apply(&self, offset: Offset, fact: Fact) -> Result<(), StreamError> {
        let nonce = fact.nonce;
        let expected = self.read().next_offset();
        if offset != expected {
            return Err(StreamError::Fatal(format!(
                "the registry's topic lacks offset {expected}. It must be kept for ever: restore it from a backup"
            )));
        }
        let applied = self.registry.write().apply(offset, fact)?;
        self.next_offset.send_replace(offset + 1);
        if let Some(writer) = self.awaited.lock().remove(&nonce) {
            let _ = writer.send(applied);
        }
        Ok(())
    }

    /// Waits until the registry shows every change that had been acknowledged when this was called.
    /// Callers that come together share one question to the broker.
    pub async fn catch_up(&self) -> Result<(), StreamError> {
        let called = Instant::now();
        let mut last = self.last_end.lock().await;
        let end = match &*last {
            Some(answer) if answer.asked_at >= called => answer.end.clone(),
            _ => {
                let answer = self.ask_for_end().await;
                let end = answer.end.clone();
                *last = Some(answer);
                end
            }
        };
        drop(last);
        self.reach(end?).await
    }

    async fn ask_for_end(&self) -> AskedEnd {
        let asked_at = Instant::now();
        let log = self.log.clone();
        let end = tokio::task::spawn_blocking(move || log.end_offset(Topic::Registry, 0))
            .await
            .unwrap_or_else(|error| Err(StreamError::Unavailable(error.to_string())));
        AskedEnd { asked_at, end }
    }

    /// As [`Self::catch_up`], for a thread outside Tokio.
    pub fn catch_up_blocking(&self, tokio: &Handle) -> Result<(), StreamError> {
        let end = self.log.end_offset(Topic::Registry, 0)?;
        if *self.next_offset.borrow() >= end {
            return Ok(());
        }
        tokio.block_on(self.reach(end))
    }

    async fn reach(&self, end: Offset) -> Result<(), StreamError> {
        let mut next_offset = self.next_offset.subscribe();
        let reached =
            tokio::time::timeout(PATIENCE, next_offset.wait_for(|next| *next >= end)).await;
        reached.map(drop).map_err(|_| {
            StreamError::Unavailable("the registry has not been read to its end yet".into())
        })
    }
}

//! What every role stands on: the log, and the registry that is followed from it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use hookline_registry::{Follower, Registry};
use hookline_stream::embedded::EmbeddedLog;
use hookline_stream::kafka::{self, KafkaLog};
use hookline_stream::retry::{Patience, keep_trying};
use hookline_stream::{Log, StreamError};
use hookline_telemetry::{Check, Health};
use tokio::runtime::Handle;

use super::tasks::Tasks;
use crate::settings::Settings;

const STOP_WITHIN: Duration = Duration::from_secs(30);

/// It returns without waiting for a broker to answer.
pub fn open_log(settings: &Settings, health: &Health) -> anyhow::Result<Arc<dyn Log>> {
    let directory = &settings.data_dir;
    let Some(config) = &settings.kafka else {
        let log = EmbeddedLog::open_with_scratch_size(directory, settings.scratch_size)?;
        return Ok(Arc::new(log));
    };
    std::fs::create_dir_all(directory)
        .with_context(|| format!("data_dir {} cannot be created", directory.display()))?;
    let log = KafkaLog::connect(config.clone(), health.check("kafka"))?;
    Ok(Arc::new(log))
}

/// It does nothing for the embedded log, which makes its topics when it is opened.
pub async fn create_topics(settings: &Settings) -> Result<(), StreamError> {
    let Some(config) = settings.kafka.clone() else {
        return Ok(());
    };
    let tokio = Handle::current();
    let created = tokio::task::spawn_blocking(move || kafka::setup(&config, &tokio)).await;
    created.unwrap_or_else(|error| Err(StreamError::Fatal(error.to_string())))
}

/// The registry, and the thread that follows it.
pub struct RunningFollower {
    pub registry: Arc<Follower>,
    pub(super) tasks: Tasks,
}

impl RunningFollower {
    pub fn start(log: Arc<dyn Log>, empty: Registry, health: &Health) -> anyhow::Result<Self> {
        let registry = Arc::new(Follower::new(log, empty));
        let mut tasks = Tasks::default();
        let follower = registry.clone();
        let check = health.check("registry");
        let stop = tasks.stop.clone();
        tasks.spawn_thread("registry", move || follower.follow(&check, &stop))?;
        Ok(Self { registry, tasks })
    }

    /// Waits until the registry has been read to its end, and agrees with the settings.
    pub(super) async fn await_registry(&mut self, check: &Check) -> anyhow::Result<()> {
        tokio::select! {
            checked = keep_trying(Patience::Endless(check), || self.registry.check_layout()) => Ok(checked?),
            error = self.tasks.failure() => Err(error),
        }
    }

    pub async fn stop(mut self) -> anyhow::Result<()> {
        self.tasks.stop_within(STOP_WITHIN).await
    }
}

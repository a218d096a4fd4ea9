//! The ledger's role: it projects for as long as it runs, outlasts its database, and applies retention.

use std::pin::pin;
use std::time::Duration;

use hookline_model::Timestamp;
use hookline_stream::runtime::Driver;
use hookline_stream::{Group, StreamError, retry};
use tokio_util::task::AbortOnDropHandle;

use super::Written;
use super::projector::{Projector, sources};
use crate::Ledger;

const RETRY_AFTER: Duration = Duration::from_millis(500);
const BEAT_EVERY: Duration = Duration::from_secs(1);
/// How long a write may take to end once shutdown has begun. The log has what it would have written.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
const SWEEP_EVERY: Duration = Duration::from_secs(60);

/// Blocks until shutdown. Fails only for a fatal error.
pub fn run(driver: Driver, ledger: Ledger, retention: Duration) -> Result<(), StreamError> {
    retry::keep_running(&driver.check, &driver.shutdown, RETRY_AFTER, || {
        match project(&driver, &ledger, retention) {
            // A write that the shutdown cut short is no fault to report.
            Err(error) if error.is_passing() && driver.shutdown.is_cancelled() => Ok(()),
            ended => ended,
        }
    })
}

/// Returns at shutdown, or when it must start again from the stored positions.
fn project(driver: &Driver, ledger: &Ledger, retention: Duration) -> Result<(), StreamError> {
    wait_for(driver, ledger.migrate())?;
    refuse_another_log(driver, ledger)?;
    let mut projector = Projector::new(&*driver.log, Some(Group::Ledger), ledger, &driver.tokio)?;
    let _sweeper =
        AbortOnDropHandle::new(driver.tokio.spawn(keep_sweeping(ledger.clone(), retention)));
    driver.check.ready();
    while !driver.shutdown.is_cancelled() {
        let batch = projector.gather()?;
        if wait_for(driver, projector.write(batch))? == Written::Behind {
            tracing::info!(
                "the ledger has been emptied or restored, so reading starts again from where it is"
            );
            break;
        }
    }
    Ok(())
}

/// Offsets beyond the log's end come from another log, and would make this one's records look written.
fn refuse_another_log(driver: &Driver, ledger: &Ledger) -> Result<(), StreamError> {
    let positions = wait_for(driver, ledger.positions(sources(&*driver.log)))?;
    for ((topic, partition), next) in positions.into_iter().filter(|(_, next)| *next > 0) {
        let end = driver.log.end_offset(topic, partition)?;
        if next > end {
            return Err(StreamError::Fatal(format!(
                "the ledger has read partition {partition} of {} up to offset {next}, but it ends at {end}, so the \
                 ledger was made from another log. Run `hookline ledger rebuild`, or set ledger.url to an empty database",
                topic.name()
            )));
        }
    }
    Ok(())
}

/// Keeps beating meanwhile, since a restart does not bring a database back.
fn wait_for<T, E: Into<StreamError>>(
    driver: &Driver,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, StreamError> {
    driver.tokio.block_on(async {
        let mut work = pin!(work);
        let mut given_up = pin!(async {
            driver.shutdown.cancelled().await;
            tokio::time::sleep(SHUTDOWN_GRACE).await;
        });
        loop {
            driver.check.beat();
            tokio::select! {
                ended = &mut work => return ended.map_err(Into::into),
                () = &mut given_up => return Err(StreamError::Unavailable("the ledger is shutting down".into())),
                () = tokio::time::sleep(BEAT_EVERY) => {}
            }
        }
    })
}

async fn keep_sweeping(ledger: Ledger, retention: Duration) {
    loop {
        match ledger.sweep(Timestamp::now(), retention).await {
            Ok(swept) => tracing::debug!(removed = swept.removed, "applied the ledger's retention"),
            Err(error) => tracing::warn!("retention will be tried again: {error}"),
        }
        tokio::time::sleep(retention.clamp(Duration::from_secs(1), SWEEP_EVERY)).await;
    }
}

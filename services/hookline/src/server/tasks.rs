//! Parts of the process that stop together, and of which none may fail unnoticed.

use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use hookline_stream::StreamError;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

#[derive(Default)]
pub struct Tasks {
    pub stop: CancellationToken,
    running: JoinSet<anyhow::Result<()>>,
}

impl Tasks {
    pub fn spawn(
        &mut self,
        name: &'static str,
        task: impl Future<Output = anyhow::Result<()>> + Send + 'static,
    ) {
        self.running
            .spawn(async move { task.await.with_context(|| format!("the {name} stopped")) });
    }

    /// For a loop that blocks, and so needs a thread of its own.
    pub fn spawn_thread(
        &mut self,
        name: &'static str,
        work: impl FnOnce() -> Result<(), StreamError> + Send + 'static,
    ) -> anyhow::Result<()> {
        let (tell, ended) = oneshot::channel();
        thread::Builder::new()
            .name(name.into())
            .spawn(move || tell.send(work()))?;
        self.spawn(name, async {
            // The thread drops its end of the channel unused only if it panics.
            let result = ended.await.context("it panicked")?;
            Ok(result?)
        });
        Ok(())
    }

    /// Waits for a task to fail, which may be for ever.
    pub async fn failure(&mut self) -> anyhow::Error {
        match self.join().await {
            Err(error) => error,
            Ok(()) => std::future::pending().await,
        }
    }

    /// Asks all tasks to stop, and waits for every one even if another fails. The first error is returned.
    pub async fn stop_within(&mut self, time: Duration) -> anyhow::Result<()> {
        self.stop.cancel();
        let all = async {
            let mut joined = Ok(());
            while !self.running.is_empty() {
                joined = joined.and(self.join().await);
            }
            joined
        };
        tokio::time::timeout(time, all)
            .await
            .map_err(|_| anyhow!("a role did not stop within {time:?}"))?
    }

    /// Returns at the first failure, or else when all tasks have ended.
    async fn join(&mut self) -> anyhow::Result<()> {
        while let Some(ended) = self.running.join_next().await {
            ended??;
        }
        Ok(())
    }
}

//! Starts the log's own threads.

use std::thread::{Builder, JoinHandle};

use crate::StreamError;

pub(crate) fn spawn_thread(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>, StreamError> {
    Builder::new()
        .name(name.into())
        .spawn(work)
        .map_err(|error| StreamError::unavailable("start a thread", error))
}

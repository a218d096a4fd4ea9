//! Learns when the broker has acknowledged every record of a batch.

use std::sync::Arc;

use parking_lot::Mutex;
use rdkafka::error::{KafkaError, KafkaResult};
use tokio::sync::oneshot;

/// Each record of a batch holds a reference to this until the broker has answered for it. So when the
/// last reference is dropped, the whole batch has been answered for.
pub(super) struct Acks {
    first_error: Mutex<Option<KafkaError>>,
    /// `None` only during the drop.
    result: Option<oneshot::Sender<KafkaResult<()>>>,
}

impl Acks {
    /// The receiver gets the batch's first error, if it had one. The caller must drop its own reference
    /// before it waits.
    pub fn new() -> (Arc<Self>, oneshot::Receiver<KafkaResult<()>>) {
        let (sender, receiver) = oneshot::channel();
        let acks = Self {
            first_error: Mutex::default(),
            result: Some(sender),
        };
        (Arc::new(acks), receiver)
    }

    pub fn fail(&self, error: &KafkaError) {
        self.first_error.lock().get_or_insert_with(|| error.clone());
    }
}

impl Drop for Acks {
    fn drop(&mut self) {
        let result = match self.first_error.get_mut().take() {
            Some(error) => Err(error),
            None => Ok(()),
        };
        if let Some(sender) = self.result.take() {
            let _ = sender.send(result);
        }
    }
}

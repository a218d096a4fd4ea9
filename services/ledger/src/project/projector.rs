//! A reader that starts from the ledger's own positions, and knows where the ledger ought to be.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hookline_stream::{Group, Log, Offset, Reader, Resume, StreamError, Subscription};
use hookline_telemetry::trace::{self, Describe};
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::{TOPICS, TopicPartition, WriteBatch, Written};
use crate::Ledger;

const READ_WAIT: Duration = Duration::from_millis(200);
/// Writes start at least this far apart unless a batch is full, since a row costs less in a large batch.
/// A change that comes after a quiet spell does not wait at all.
const WRITE_EVERY: Duration = Duration::from_millis(35);
/// With no batch to write, this is how a ledger that is down or has gone back is noticed.
const VERIFY_EVERY: Duration = Duration::from_secs(1);

pub struct Projector {
    ledger: Ledger,
    reader: Box<dyn Reader>,
    /// For each partition, where the reader started or else the offset after its last record.
    expected: Arc<Mutex<BTreeMap<TopicPartition, Offset>>>,
    next_write: Instant,
    next_verify: Instant,
}

/// Every partition that the ledger reads.
pub fn sources(log: &dyn Log) -> Vec<TopicPartition> {
    TOPICS
        .into_iter()
        .flat_map(|topic| (0..log.partitions(topic)).map(move |partition| (topic, partition)))
        .collect()
}

impl Projector {
    pub fn new(
        log: &dyn Log,
        group: Option<Group>,
        ledger: &Ledger,
        tokio: &Handle,
    ) -> Result<Self, StreamError> {
        let expected = Arc::<Mutex<BTreeMap<_, _>>>::default();
        let resume: Resume = {
            let ledger = ledger.clone();
            let tokio = tokio.clone();
            let expected = expected.clone();
            Box::new(move |topic, partition| {
                let stored = tokio.block_on(ledger.positions(vec![(topic, partition)]))?;
                expected.lock().extend(&stored);
                Ok(stored.into_values().next().unwrap_or_default())
            })
        };
        let reader = log.read(Subscription {
            topics: TOPICS.into(),
            group,
            resume: Some(resume),
        })?;
        let now = Instant::now();
        Ok(Self {
            ledger: ledger.clone(),
            reader,
            expected,
            next_write: now,
            next_verify: now,
        })
    }

    /// Waits briefly for records. The batch is empty if none came.
    pub fn gather(&mut self) -> Result<WriteBatch, StreamError> {
        let mut batch = WriteBatch::default();
        let mut wait = READ_WAIT;
        loop {
            let records = self.reader.read(wait)?;
            let mut expected = self.expected.lock();
            for record in &records {
                let after = match record.topic {
                    Some(topic) => expected.insert((topic, record.partition), record.offset + 1),
                    None => None,
                };
                batch.push(after.unwrap_or_default(), record)?;
            }
            // Once the time has come, one last read takes what is at hand.
            if batch.is_empty() || batch.is_full() || wait.is_zero() {
                return Ok(batch);
            }
            wait = self.next_write.saturating_duration_since(Instant::now());
        }
    }

    /// For each partition, the offset before which nothing is left to gather.
    pub fn reached(&self) -> Result<BTreeMap<TopicPartition, Offset>, StreamError> {
        // The reader's positions count where it has them, since they also pass offsets that hold no
        // record. It has none for a partition in which it has found no record yet.
        let mut reached = self.expected.lock().clone();
        for (topic, partition, next) in self.reader.positions()? {
            reached.insert((topic, partition), next);
        }
        Ok(reached)
    }

    /// After anything but `All`, drop the projector and make another.
    pub async fn write(&mut self, batch: WriteBatch) -> Result<Written, StreamError> {
        let now = Instant::now();
        if !batch.is_empty() {
            self.next_write = now + WRITE_EVERY;
            if write_traced(&self.ledger, batch).await? == Written::Behind {
                return Ok(Written::Behind);
            }
        }
        if now >= self.next_verify {
            self.next_verify = now + VERIFY_EVERY;
            let expected = self.expected.lock().clone();
            let stored = self
                .ledger
                .positions(expected.keys().copied().collect())
                .await?;
            if stored
                .values()
                .zip(expected.values())
                .any(|(stored, expected)| stored < expected)
            {
                return Ok(Written::Behind);
            }
        }
        self.reader.done();
        Ok(Written::All)
    }
}

async fn write_traced(ledger: &Ledger, batch: WriteBatch) -> Result<Written, StreamError> {
    let span = trace::start_internal("ledger write").with("hookline.records", batch.len() as i64);
    let written = span.around(ledger.write(batch)).await;
    if written.is_err() {
        span.mark_failed("write");
    }
    span.end();
    Ok(written?)
}

//! The router's loop: read a batch, catch up with the registry, write, and only then move on.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, thread};

use hookline_model::Timestamp;
use hookline_registry::Follower;
use hookline_stream::runtime::Driver;
use hookline_stream::{Group, Outgoing, Record, StreamError, Subscription, Topic, retry};
use hookline_telemetry::trace;

use crate::route::route_traced;
use crate::{DebounceRule, observe};

const READ_WAIT: Duration = Duration::from_millis(200);
const RETRY_AFTER: Duration = Duration::from_millis(500);
/// An event is copied for each webhook that it matches, so a batch's outputs go out in parts.
const WRITE_BYTES: usize = 4 << 20;
/// A batch costs the broker a request for each partition, however few records go there. So while batches are this
/// large, which takes about 1,000 events a second, they start this far apart.
const BUSY_RECORDS: usize = 24;
const BUSY_EVERY: Duration = Duration::from_millis(25);

pub struct Router {
    pub driver: Driver,
    pub registry: Arc<Follower>,
    pub rules: Vec<DebounceRule>,
}

impl Router {
    /// Blocks until shutdown. Fails only for a fatal error.
    pub fn run(&self) -> Result<(), StreamError> {
        let Driver {
            check, shutdown, ..
        } = &self.driver;
        retry::keep_running(check, shutdown, RETRY_AFTER, || self.consume())
    }

    /// After an error, a new reader starts from the last batch that was done.
    fn consume(&self) -> Result<(), StreamError> {
        let Driver {
            log,
            check,
            shutdown,
            ..
        } = &self.driver;
        let topics = vec![Topic::Events, Topic::Settled];
        let mut reader = log.read(Subscription {
            topics,
            group: Some(Group::Router),
            resume: None,
        })?;
        while !shutdown.is_cancelled() {
            check.beat();
            let batch = reader.read(READ_WAIT)?;
            let started = Instant::now();
            if !batch.is_empty() {
                self.route_batch(&batch)?;
            }
            reader.done();
            check.ready();
            if batch.len() >= BUSY_RECORDS && log.partitions(Topic::Deliveries) > 1 {
                thread::sleep(BUSY_EVERY.saturating_sub(started.elapsed()));
            }
        }
        Ok(())
    }

    fn route_batch(&self, batch: &[Record]) -> Result<(), StreamError> {
        // After the poll, so that an event published after a create call returned finds that webhook.
        self.registry.catch_up_blocking(&self.driver.tokio)?;
        let now = Timestamp::now();
        let mut outputs = Vec::new();
        let mut bytes = 0;
        let mut spans = Vec::new();
        for record in batch {
            let before = outputs.len();
            let mut span = None;
            let trace = |envelope: &mut _| span = observe::start_span(record, envelope);
            let routed = route_traced(
                record,
                now,
                &self.registry.read(),
                &self.rules,
                &mut outputs,
                trace,
            )?;
            spans.extend(observe::routed(record, &routed, span));
            bytes += outputs[before..].iter().map(Outgoing::size).sum::<usize>();
            if bytes >= WRITE_BYTES {
                self.write(mem::take(&mut outputs))?;
                bytes = 0;
            }
        }
        let written = self.write(outputs);
        trace::end_after_write(spans, &written);
        written
    }

    fn write(&self, outputs: Vec<Outgoing>) -> Result<(), StreamError> {
        self.driver.check.beat();
        if outputs.is_empty() {
            Ok(())
        } else {
            self.driver.tokio.block_on(self.driver.log.append(outputs))
        }
    }
}

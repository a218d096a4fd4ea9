//! Reads topics through a connection of its own, and sleeps until the writer adds to one of them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hookline_telemetry::metrics::CONSUMER_LAG;

use super::shared::SharedLog;
use super::store::Store;
use crate::{Group, Offset, Partition, Reader, Record, StreamError, Subscription, Topic};

pub(super) struct EmbeddedReader {
    shared: Arc<SharedLog>,
    store: Store,
    group: Option<Group>,
    next: BTreeMap<Topic, Offset>,
    /// Whether `next` has moved since the last `done`.
    moved: bool,
}

impl EmbeddedReader {
    pub fn new(shared: Arc<SharedLog>, subscription: Subscription) -> Result<Self, StreamError> {
        let Subscription {
            topics,
            group,
            resume,
        } = subscription;
        let store = Store::open(&shared.directory)?;
        let mut next = BTreeMap::new();
        for topic in topics {
            let start = match (&resume, group) {
                (Some(resume), _) => resume(topic, 0)?,
                (None, Some(group)) => store.offset(group, topic)?,
                (None, None) => 0,
            };
            next.insert(topic, start);
        }
        Ok(Self {
            shared,
            store,
            group,
            next,
            moved: false,
        })
    }
}

impl Reader for EmbeddedReader {
    fn read(&mut self, wait: Duration) -> Result<Vec<Record>, StreamError> {
        let caught_up = |ends: &mut BTreeMap<Topic, Offset>| {
            self.next
                .iter()
                .all(|(topic, next)| ends.get(topic) <= Some(next))
        };
        self.shared
            .appended
            .wait_while_for(&mut self.shared.ends.lock(), caught_up, wait);
        let mut batch = Vec::new();
        for (topic, next) in &mut self.next {
            let end = self.shared.end(*topic);
            if *next < end {
                *next = self.store.read(*topic, *next, end, &mut batch)?;
                self.moved = true;
            }
        }
        if let Some(group) = self.group {
            let lag: Offset = self
                .next
                .iter()
                .map(|(topic, next)| (self.shared.end(*topic) - next).max(0))
                .sum();
            CONSUMER_LAG.set_for(group.name(), lag as f64);
        }
        Ok(batch)
    }

    fn done(&mut self) {
        if let Some(group) = self.group
            && self.moved
        {
            self.moved = false;
            let mut unsaved = self.shared.unsaved_offsets.lock();
            for (topic, next) in &self.next {
                unsaved.insert((group, *topic), *next);
            }
        }
    }

    fn positions(&self) -> Result<Vec<(Topic, Partition, Offset)>, StreamError> {
        Ok(self
            .next
            .iter()
            .map(|(topic, next)| (*topic, 0, *next))
            .collect())
    }
}

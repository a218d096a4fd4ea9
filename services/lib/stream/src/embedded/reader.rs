//! Reads topics through a connection of its own, and sleeps until the writer adds to one of them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hookline_telemetry::metrics::CONSUMER_LAG;

use super::Shared;
use super::store::Store;
use crate::{Group, Offset, Partition, Reader, Record, StreamError, Subscription, Topic};

pub(super) struct EmbeddedReader {
    shared: Arc<Shared>,
    store: Store,
    group: Option<Group>,
    next: BTreeMap<Topic, Offset>,
    /// Whether `next` has moved since the last `done`.
    moved: bool,
}

impl EmbeddedReader {
    pub fn new(shared: Arc<Shared>, subscription: Subscription) -> Result<Self, StreamError> {
        let Subscription {
            topics,
            group,
            resume,
        } = subscription;
        let store = Store::open(&shared.directory)?;
        let start = |topic| match (&resume, group) {
            (Some(resume), _) => resume(topic, 0),
            (None, Some(group)) => Ok(store.offset(group, topic)?),
            (None, None) => Ok(0),
        };
        let next = topics
            .into_iter()
            .map(|topic| Ok((topic, start(topic)?)))
            .collect::<Result<_, StreamError>>()?;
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
        if let Some(group) = self.group.filter(|_| std::mem::take(&mut self.moved)) {
            self.shared.passed.lock().extend(
                self.next
                    .iter()
                    .map(|(topic, next)| ((group, *topic), *next)),
            );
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

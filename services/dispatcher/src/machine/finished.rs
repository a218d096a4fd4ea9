//! Remembers the deliveries that ended lately, so that a producer's double publish or a router's
//! replay is not sent again. They are stored as one compact record for each commit.

use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::time::Duration;

use hookline_model::{DeliveryId, Timestamp};
use hookline_proto::{Stored, log};
use hookline_stream::{State, StreamError};

use super::keys;

const REMEMBER_FOR: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct Finished {
    ids: BTreeSet<DeliveryId>,
    /// The times under which they are stored, oldest first.
    records: VecDeque<Timestamp>,
    unstored: Vec<u8>,
}

fn ids_in(record: &log::Finished) -> impl Iterator<Item = DeliveryId> {
    record
        .delivery_ids
        .as_chunks()
        .0
        .iter()
        .map(|id| DeliveryId::from_u128(u128::from_be_bytes(*id)))
}

impl Finished {
    pub fn restore(state: &State) -> Result<Self, StreamError> {
        let mut finished = Self::default();
        for entry in state.range(&[keys::FINISHED]..&[keys::FINISHED + 1]) {
            let (key, value) = entry?;
            finished
                .records
                .push_back(Timestamp::from_micros(keys::last_number(&key)?));
            finished
                .ids
                .extend(ids_in(&log::Finished::from_stored(value)?));
        }
        Ok(finished)
    }

    pub fn contains(&self, id: DeliveryId) -> bool {
        self.ids.contains(&id)
    }

    pub fn insert(&mut self, id: DeliveryId) {
        if self.ids.insert(id) {
            self.unstored.extend(id.as_bytes());
        }
    }

    pub fn checkpoint(
        &mut self,
        now: Timestamp,
        most: usize,
        state: &mut State,
    ) -> Result<(), StreamError> {
        if !self.unstored.is_empty() {
            let time = self
                .records
                .back()
                .map_or(now, |last| now.max(*last + Duration::from_micros(1)));
            state.put(
                keys::finished(time),
                log::Finished {
                    delivery_ids: mem::take(&mut self.unstored).into(),
                }
                .to_stored(),
            );
            self.records.push_back(time);
        }
        while let Some(&oldest) = self
            .records
            .front()
            .filter(|oldest| self.ids.len() > most || now.since(**oldest) > REMEMBER_FOR)
        {
            for id in ids_in(&state.load(&keys::finished(oldest))?.unwrap_or_default()) {
                self.ids.remove(&id);
            }
            state.delete(&keys::finished(oldest))?;
            self.records.pop_front();
        }
        Ok(())
    }
}

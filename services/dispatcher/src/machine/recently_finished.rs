//! Remembers the deliveries that ended lately, so that a producer's double publish or a router's
//! replay is not sent again. They are stored as one compact record for each commit.

use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::time::Duration;

use hookline_model::{DeliveryId, Timestamp};
use hookline_proto::Stored;
use hookline_proto::log::Finished;
use hookline_stream::{State, StreamError};

use super::keys;

const REMEMBER_FOR: Duration = Duration::from_secs(3600);

/// - `ids` holds exactly those in the stored records and in `unstored`.
/// - Ids are forgotten a whole record at a time, the oldest first.
#[derive(Default)]
pub struct RecentlyFinished {
    ids: BTreeSet<DeliveryId>,
    /// The times that are the stored records' keys, oldest first. No two are the same.
    records: VecDeque<Timestamp>,
    /// The ids since the last commit, 16 bytes each.
    unstored: Vec<u8>,
}

impl RecentlyFinished {
    pub fn restore(state: &State) -> Result<Self, StreamError> {
        let mut restored = Self::default();
        for entry in state.range(&[keys::FINISHED]..&[keys::FINISHED + 1]) {
            let (key, value) = entry?;
            restored.records.push_back(keys::last_time(&key)?);
            restored.ids.extend(ids_in(&Finished::from_stored(value)?));
        }
        Ok(restored)
    }

    pub fn contains(&self, id: DeliveryId) -> bool {
        self.ids.contains(&id)
    }

    pub fn insert(&mut self, id: DeliveryId) {
        if self.ids.insert(id) {
            self.unstored.extend(id.as_bytes());
        }
    }

    /// Stores the new ids, and forgets those that are too old or too many.
    pub fn checkpoint(
        &mut self,
        now: Timestamp,
        most_ids: usize,
        state: &mut State,
    ) -> Result<(), StreamError> {
        if !self.unstored.is_empty() {
            self.store_new_ids(now, state);
        }
        while let Some(&oldest) = self.records.front()
            && (self.ids.len() > most_ids || now.since(oldest) > REMEMBER_FOR)
        {
            let key = keys::finished(oldest);
            for id in ids_in(&state.load(&key)?.unwrap_or_default()) {
                self.ids.remove(&id);
            }
            state.delete(&key)?;
            self.records.pop_front();
        }
        Ok(())
    }

    fn store_new_ids(&mut self, now: Timestamp, state: &mut State) {
        let time = match self.records.back() {
            Some(&latest) if latest >= now => latest + Duration::from_micros(1),
            _ => now,
        };
        let record = Finished {
            delivery_ids: mem::take(&mut self.unstored).into(),
        };
        state.put(keys::finished(time), record.to_stored());
        self.records.push_back(time);
    }
}

fn ids_in(record: &Finished) -> impl Iterator<Item = DeliveryId> {
    let (ids, _) = record.delivery_ids.as_chunks();
    ids.iter()
        .map(|id| DeliveryId::from_u128(u128::from_be_bytes(*id)))
}

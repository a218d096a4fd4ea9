//! Finds the rows of a page, from the indexes alone until it knows which they are.

use std::collections::HashMap;

use bytes::Bytes;

use super::{DeliveryFilter, Page, Paged};
use crate::lane::indexed;
use crate::place::ListPlace;
use crate::row::{DeliveryRow, Loading, Weighed, how_many_fit};
use crate::sql::{BulkStatement, Row, Transaction, values};
use crate::{Cursor, LedgerError};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    NewestFirst,
    OldestFirst,
}

pub struct PageSearch<'a> {
    filter: &'a DeliveryFilter,
    order: Order,
    size: usize,
    /// The page's places lie strictly between these.
    after: Bytes,
    before: Bytes,
}

/// A match, by its key in the index of the filter's scope.
struct IndexKey {
    lane: Bytes,
    place: Bytes,
}

impl IndexKey {
    fn read(row: Row, lane_column: &str) -> Result<Self, LedgerError> {
        Ok(Self {
            lane: row.blob(lane_column)?,
            place: row.blob("place")?,
        })
    }
}

impl<'a> PageSearch<'a> {
    pub fn new(filter: &'a DeliveryFilter, page: &Page, order: Order) -> Self {
        let mut after = filter.from.map(ListPlace::boundary).unwrap_or_default();
        let mut before = filter.until.map_or(ListPlace::END, ListPlace::boundary);
        match (order, &page.after) {
            (Order::NewestFirst, Some(Cursor(place))) => before = before.min(place.to_bytes()),
            (Order::OldestFirst, Some(Cursor(place))) => after = after.max(place.to_bytes()),
            (_, None) => {}
        }
        Self {
            filter,
            order,
            size: page.size(),
            after,
            before,
        }
    }

    pub async fn run(
        &self,
        transaction: &mut Transaction,
    ) -> Result<Paged<DeliveryRow>, LedgerError> {
        let keys = match &self.filter.event_id {
            Some(event_id) => self.of_event(transaction, event_id).await?,
            None => self.merge_lanes(transaction).await?,
        };
        let mut items = self.load_what_fits(transaction, &keys).await?;
        // A webhook has one client, so if the filter names both this keeps all of its rows or none.
        if let Some(client) = &self.filter.client {
            items.retain(|row| row.entry.client == client.as_str());
        }
        self.sort(&mut items, |row| row.place);
        let next = match items.last() {
            Some(last) if keys.len() > items.len() => Some(Cursor(last.place)),
            _ => None,
        };
        Ok(Paged { items, next })
    }

    /// The rows of the first keys, as many as the page's size and weight allow, in no stated order.
    async fn load_what_fits(
        &self,
        transaction: &mut Transaction,
        keys: &[IndexKey],
    ) -> Result<Vec<DeliveryRow>, LedgerError> {
        let column = self.filter.scope().column();
        let weigh = BulkStatement::select(|[lane, place]| {
            format!(
                "SELECT place, id, weight FROM deliveries WHERE {column} = {lane} AND place = {place}"
            )
        });
        let sets = keys
            .iter()
            .take(self.size)
            .map(|key| values![key.lane.clone(), key.place.clone()])
            .collect();
        let found = transaction.query_each(&weigh, sets).await?;
        let mut weighed = found.read(|row| Ok((row.blob("place")?, Weighed::read(row)?)))?;
        self.sort(&mut weighed, |(place, _)| place.clone());

        let count = how_many_fit(weighed.iter().map(|(_, row)| row.weight));
        let wanted = weighed[..count]
            .iter()
            .map(|(_, row)| (row.id, Loading::WithEnvelope))
            .collect();
        DeliveryRow::load(transaction, wanted).await
    }

    /// Reads a little of every lane that matches, and then more of those that supplied all that was
    /// asked of them. In all that is a few keys for each lane, and a few times the page.
    async fn merge_lanes(
        &self,
        transaction: &mut Transaction,
    ) -> Result<Vec<IndexKey>, LedgerError> {
        let scope = self.filter.scope();
        let matches = self.filter.lane_matcher();
        let mut lanes = Vec::new();
        for key in scope.keys(transaction).await? {
            if matches(scope.lane(&key)?) {
                lanes.push(key);
            }
        }
        let column = scope.column();
        let direction = match self.order {
            Order::NewestFirst => "DESC",
            Order::OldestFirst => "ASC",
        };
        let select = BulkStatement::select(|[lane, after, before, limit]| {
            format!(
                "SELECT {column}, place FROM deliveries
                 WHERE {column} = {lane} AND place > {after} AND place < {before}
                 ORDER BY place {direction} LIMIT {limit}"
            )
        });

        // At first each lane is asked for a little over twice its even share of the page.
        let twice_a_share = 2 * self.wanted() / lanes.len().max(1);
        let mut limit = self.wanted().min(2 + twice_a_share);
        let mut keys = Vec::new();
        while !lanes.is_empty() {
            let sets = lanes
                .into_iter()
                .map(|lane| values![lane, self.after.clone(), self.before.clone(), limit]);
            let found = transaction.query_each(&select, sets.collect()).await?;
            keys.extend(found.read(|row| IndexKey::read(row, column))?);
            self.keep_first(&mut keys);
            if limit == self.wanted() {
                break;
            }
            lanes = lanes_that_supplied(limit, &keys);
            limit = self.wanted().min(4 * limit);
        }
        Ok(keys)
    }

    /// An event has one delivery for each webhook that it reached, so they are all looked at.
    async fn of_event(
        &self,
        transaction: &mut Transaction,
        event_id: &str,
    ) -> Result<Vec<IndexKey>, LedgerError> {
        let scope = self.filter.scope();
        let column = scope.column();
        let sql = format!("SELECT {column}, place FROM deliveries WHERE event_id = $1");
        let found = transaction.query(&sql, values![indexed(event_id)]).await?;

        let prefix = scope.prefix();
        let matches = self.filter.lane_matcher();
        let mut keys = Vec::new();
        for row in found.iter() {
            let key = IndexKey::read(row, column)?;
            if key.lane.starts_with(&prefix)
                && matches(scope.lane(&key.lane)?)
                && self.after < key.place
                && key.place < self.before
            {
                keys.push(key);
            }
        }
        self.keep_first(&mut keys);
        Ok(keys)
    }

    /// One more than the page, to tell whether there is another.
    fn wanted(&self) -> usize {
        self.size + 1
    }

    fn keep_first(&self, keys: &mut Vec<IndexKey>) {
        self.sort(keys, |key| key.place.clone());
        keys.dedup_by(|a, b| a.place == b.place);
        keys.truncate(self.wanted());
    }

    fn sort<T, P: Ord>(&self, items: &mut [T], place: impl FnMut(&T) -> P) {
        items.sort_by_cached_key(place);
        if self.order == Order::NewestFirst {
            items.reverse();
        }
    }
}

/// The lanes that have `count` of these keys.
fn lanes_that_supplied(count: usize, keys: &[IndexKey]) -> Vec<Bytes> {
    let mut supplied = HashMap::<&Bytes, usize>::new();
    for key in keys {
        *supplied.entry(&key.lane).or_default() += 1;
    }
    supplied.retain(|_, supplied| *supplied == count);
    supplied.into_keys().cloned().collect()
}

//! Finds the rows of a page, from the indexes alone until it knows which they are.

use std::collections::HashMap;

use bytes::Bytes;
use hookline_model::DeliveryId;

use super::{DeliveryFilter, Page, Paged};
use crate::lane::indexed;
use crate::place::Place;
use crate::row::{Row, fitting};
use crate::sql::{Transaction, values};
use crate::{Cursor, LedgerError};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    NewestFirst,
    OldestFirst,
}

pub struct Search<'a> {
    filter: &'a DeliveryFilter,
    order: Order,
    size: usize,
    /// The page's places lie strictly between these.
    after: Bytes,
    before: Bytes,
}

/// A match, by its key in the index of the filter's scope.
struct Hit {
    lane: Bytes,
    place: Bytes,
}

impl<'a> Search<'a> {
    pub fn new(filter: &'a DeliveryFilter, page: &Page, order: Order) -> Self {
        let mut after = filter.from.map(Place::boundary).unwrap_or_default();
        let mut before = filter.until.map_or(Place::END, Place::boundary);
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

    pub async fn run(&self, transaction: &mut Transaction) -> Result<Paged<Row>, LedgerError> {
        let hits = match &self.filter.event_id {
            Some(event_id) => self.of_event(transaction, event_id).await?,
            None => self.merge_lanes(transaction).await?,
        };
        let column = self.filter.scope().column();
        let weigh =
            format!("SELECT place, id, weight FROM deliveries WHERE {column} = ?1 AND place = ?2");
        let keys = hits
            .iter()
            .take(self.size)
            .map(|hit| values![hit.lane.clone(), hit.place.clone()])
            .collect();
        let mut weighed = transaction.query_each(&weigh, keys).await?;
        self.sort(&mut weighed, |row| row.blob(0));
        weighed.truncate(fitting(weighed.iter().map(|row| row.int(2))));

        let ids = weighed
            .iter()
            .map(|row| DeliveryId::from_stored(&row.blob(1)).map(|id| (id, true)));
        let mut items = Row::load(transaction, ids.collect::<Result<_, _>>()?).await?;
        // A webhook has one client, so if the filter names both this keeps all of its rows or none.
        items.retain(|row| {
            self.filter
                .client
                .as_ref()
                .is_none_or(|client| client.as_str() == row.entry.client)
        });
        self.sort(&mut items, |row| row.place);
        let next = items
            .last()
            .filter(|_| hits.len() > items.len())
            .map(|last| Cursor(last.place));
        Ok(Paged { items, next })
    }

    /// Reads a little of every lane that matches, and then more of those that supplied all that was
    /// asked of them. In all that is a few keys for each lane, and a few times the page.
    async fn merge_lanes(&self, transaction: &mut Transaction) -> Result<Vec<Hit>, LedgerError> {
        let (scope, chosen) = (self.filter.scope(), self.filter.chooser());
        let mut lanes = Vec::new();
        for key in scope.keys(transaction).await? {
            if chosen(scope.lane(&key)?) {
                lanes.push(key);
            }
        }
        let (column, direction) = (
            scope.column(),
            if self.order == Order::NewestFirst {
                "DESC"
            } else {
                "ASC"
            },
        );
        let sql = format!(
            "SELECT {column}, place FROM deliveries WHERE {column} = ?1 AND place > ?2 AND place < ?3
             ORDER BY place {direction} LIMIT ?4"
        );
        let (mut hits, mut limit) = (
            Vec::new(),
            self.wanted()
                .min(2 + 2 * self.wanted() / lanes.len().max(1)),
        );
        while !lanes.is_empty() {
            let sets = lanes
                .into_iter()
                .map(|lane| values![lane, self.after.clone(), self.before.clone(), limit]);
            let found = transaction.query_each(&sql, sets.collect()).await?;
            hits.extend(found.iter().map(|row| Hit {
                lane: row.blob(0),
                place: row.blob(1),
            }));
            self.keep_first(&mut hits);
            let mut supplied = HashMap::<_, usize>::new();
            hits.iter()
                .for_each(|hit| *supplied.entry(&hit.lane).or_default() += 1);
            let may_have_more = supplied
                .into_iter()
                .filter(|(_, count)| *count == limit && limit < self.wanted());
            lanes = may_have_more.map(|(lane, _)| lane.clone()).collect();
            limit = self.wanted().min(4 * limit);
        }
        Ok(hits)
    }

    /// An event has one delivery for each webhook that it reached, so they are all looked at.
    async fn of_event(
        &self,
        transaction: &mut Transaction,
        event_id: &str,
    ) -> Result<Vec<Hit>, LedgerError> {
        let (scope, chosen) = (self.filter.scope(), self.filter.chooser());
        let sql = format!(
            "SELECT {}, place FROM deliveries WHERE event_id = ?1",
            scope.column()
        );
        let (prefix, mut hits) = (scope.prefix(), Vec::new());
        for row in transaction.query(&sql, values![indexed(event_id)]).await? {
            let (lane, place) = (row.blob(0), row.blob(1));
            if lane.starts_with(&prefix)
                && chosen(scope.lane(&lane)?)
                && self.after < place
                && place < self.before
            {
                hits.push(Hit { lane, place });
            }
        }
        self.keep_first(&mut hits);
        Ok(hits)
    }

    /// One more than the page, to tell whether there is another.
    fn wanted(&self) -> usize {
        self.size + 1
    }

    fn keep_first(&self, hits: &mut Vec<Hit>) {
        self.sort(hits, |hit| hit.place.clone());
        hits.dedup_by(|a, b| a.place == b.place);
        hits.truncate(self.wanted());
    }

    fn sort<T, P: Ord>(&self, items: &mut [T], place: impl FnMut(&T) -> P) {
        items.sort_by_cached_key(place);
        if self.order == Order::NewestFirst {
            items.reverse();
        }
    }
}

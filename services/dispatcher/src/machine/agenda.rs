//! Whose turn it is. Queues that are ready take turns, one request each.

use std::collections::{BTreeSet, HashMap};

use hookline_model::{Timestamp, WebhookId};

use super::slots::{Claim, Slots};

/// When a queue wants to be served again, unless something happens to it first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    Now,
    At(Timestamp),
    /// When the process has a slot for this claim, or at that time in any case.
    OnSlot(Claim, Timestamp),
}

#[derive(Default)]
pub struct Agenda {
    /// Each queue's turn, and its number in line.
    turns: HashMap<WebhookId, (Turn, u64)>,
    numbers_given: u64,
    ready: BTreeSet<(u64, WebhookId)>,
    timers: BTreeSet<(Timestamp, WebhookId)>,
    on_slot: [BTreeSet<(u64, WebhookId)>; Claim::ALL.len()],
}

impl Agenda {
    /// Replaces the queue's turn. A queue that is already ready keeps its place in line.
    pub fn schedule(&mut self, webhook: WebhookId, turn: Turn) {
        if self
            .turns
            .get(&webhook)
            .is_some_and(|(current, _)| *current == turn)
        {
            return;
        }
        self.cancel(webhook);
        self.numbers_given += 1;
        let number = self.numbers_given;
        self.turns.insert(webhook, (turn, number));
        match turn {
            Turn::Now => self.ready.insert((number, webhook)),
            Turn::At(time) => self.timers.insert((time, webhook)),
            Turn::OnSlot(claim, time) => {
                self.timers.insert((time, webhook))
                    & self.on_slot[claim as usize].insert((number, webhook))
            }
        };
    }

    fn cancel(&mut self, webhook: WebhookId) {
        let Some((turn, number)) = self.turns.remove(&webhook) else {
            return;
        };
        match turn {
            Turn::Now => self.ready.remove(&(number, webhook)),
            Turn::At(time) => self.timers.remove(&(time, webhook)),
            Turn::OnSlot(claim, time) => {
                self.timers.remove(&(time, webhook))
                    & self.on_slot[claim as usize].remove(&(number, webhook))
            }
        };
    }

    /// Takes the queue that has waited longest, of those that can be served.
    pub fn next(&mut self, now: Timestamp, slots: &Slots) -> Option<WebhookId> {
        while let Some(&(_, webhook)) = self.timers.first().filter(|(time, _)| *time <= now) {
            self.schedule(webhook, Turn::Now);
        }
        let webhook = self.first_in_line(slots)?;
        self.cancel(webhook);
        Some(webhook)
    }

    fn first_in_line(&self, slots: &Slots) -> Option<WebhookId> {
        let with_slot = Claim::ALL
            .into_iter()
            .filter(|claim| slots.has_room(*claim))
            .map(|claim| &self.on_slot[claim as usize]);
        with_slot
            .chain([&self.ready])
            .filter_map(BTreeSet::first)
            .min()
            .map(|(_, webhook)| *webhook)
    }

    pub fn next_deadline(&self, slots: &Slots) -> Option<Timestamp> {
        self.first_in_line(slots)
            .map(|_| Timestamp::EPOCH)
            .or_else(|| self.timers.first().map(|(time, _)| *time))
    }
}

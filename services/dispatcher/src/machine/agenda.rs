//! Whose turn it is. Queues that are ready take turns, one request each.

use std::collections::{BTreeSet, HashMap};

use hookline_model::{Timestamp, WebhookId};

use super::slots::{SlotClaim, Slots};

/// When a queue wants to be served again, unless something happens to it first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    Now,
    At(Timestamp),
    /// As soon as the process has a slot for this claim.
    OnFreeSlot {
        claim: SlotClaim,
        at_the_latest: Timestamp,
    },
}

impl Turn {
    pub fn no_later_than(self, deadline: Timestamp) -> Self {
        match self {
            Self::Now => Self::Now,
            Self::At(time) => Self::At(time.min(deadline)),
            Self::OnFreeSlot {
                claim,
                at_the_latest,
            } => Self::OnFreeSlot {
                claim,
                at_the_latest: at_the_latest.min(deadline),
            },
        }
    }
}

/// Each scheduled queue is in `turns` once, and in exactly those of the sets that its turn calls for.
#[derive(Default)]
pub struct Agenda {
    turns: HashMap<WebhookId, (Turn, NumberInLine)>,
    last_number: NumberInLine,
    ready: Line,
    timers: BTreeSet<(Timestamp, WebhookId)>,
    /// A line for each claim.
    awaiting_slot: [Line; SlotClaim::ALL.len()],
}

/// They are given out in order, so the lowest has waited longest.
type NumberInLine = u64;
type Line = BTreeSet<(NumberInLine, WebhookId)>;

impl Agenda {
    /// Replaces the queue's turn. If that is the same as before, the queue keeps its place in line.
    pub fn schedule(&mut self, webhook: WebhookId, turn: Turn) {
        if let Some((current, _)) = self.turns.get(&webhook)
            && *current == turn
        {
            return;
        }
        self.cancel(webhook);
        self.last_number += 1;
        let number = self.last_number;
        self.turns.insert(webhook, (turn, number));
        match turn {
            Turn::Now => {
                self.ready.insert((number, webhook));
            }
            Turn::At(time) => {
                self.timers.insert((time, webhook));
            }
            Turn::OnFreeSlot {
                claim,
                at_the_latest,
            } => {
                self.timers.insert((at_the_latest, webhook));
                self.awaiting_slot[claim as usize].insert((number, webhook));
            }
        }
    }

    fn cancel(&mut self, webhook: WebhookId) {
        let Some((turn, number)) = self.turns.remove(&webhook) else {
            return;
        };
        match turn {
            Turn::Now => {
                self.ready.remove(&(number, webhook));
            }
            Turn::At(time) => {
                self.timers.remove(&(time, webhook));
            }
            Turn::OnFreeSlot {
                claim,
                at_the_latest,
            } => {
                self.timers.remove(&(at_the_latest, webhook));
                self.awaiting_slot[claim as usize].remove(&(number, webhook));
            }
        }
    }

    /// Takes the queue that has waited longest, of those that can have their turn.
    pub fn next(&mut self, now: Timestamp, slots: &Slots) -> Option<WebhookId> {
        while let Some(&(time, webhook)) = self.timers.first()
            && time <= now
        {
            self.schedule(webhook, Turn::Now);
        }
        let webhook = self.first_in_line(slots)?;
        self.cancel(webhook);
        Some(webhook)
    }

    fn first_in_line(&self, slots: &Slots) -> Option<WebhookId> {
        let lines_with_a_slot = SlotClaim::ALL
            .into_iter()
            .filter(|claim| slots.has_room(*claim))
            .map(|claim| &self.awaiting_slot[claim as usize]);
        let open_lines = lines_with_a_slot.chain([&self.ready]);
        let (_, webhook) = open_lines.filter_map(Line::first).min()?;
        Some(*webhook)
    }

    /// A time in the past if some queue can have its turn already.
    pub fn next_deadline(&self, slots: &Slots) -> Option<Timestamp> {
        if self.first_in_line(slots).is_some() {
            return Some(Timestamp::EPOCH);
        }
        self.timers.first().map(|(time, _)| *time)
    }
}

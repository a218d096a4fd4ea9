//! A webhook's requests that have started and not ended, and how many of them it has earned.

use std::collections::BTreeMap;
use std::mem;

use hookline_model::Timestamp;
use hookline_proto::log::{Attempt, Delivery};
use hookline_stream::Offset;

use super::delivery::QueuedDelivery;
use super::health::Purpose;

/// The requests that a webhook may have in flight before it has shown that it answers.
const FIRST_ALLOWANCE: u32 = 2;

/// - A delivery has at most one open request.
/// - The allowance is never below [`FIRST_ALLOWANCE`].
///
/// None of this is saved. A new owner starts with no request and the first allowance.
pub struct InFlight {
    /// By their deliveries' sequence. A `BTreeMap` keeps one node with room for eleven values even
    /// when it has been emptied. With boxes, that costs an idle queue eleven pointers and not eleven
    /// whole requests, which counts when there are 100,000 queues.
    requests: BTreeMap<Offset, Box<OpenRequest>>,
    allowance: u32,
}

pub struct OpenRequest {
    pub delivery: QueuedDelivery,
    pub payload: Delivery,
    pub purpose: Purpose,
    pub started_at: Timestamp,
    /// By then it has ended, and its outcome has reached any new owner.
    pub held_until: Timestamp,
    /// A redelivery has succeeded meanwhile, so there is nothing left to decide.
    pub is_cancelled: bool,
}

impl Default for InFlight {
    fn default() -> Self {
        Self {
            requests: BTreeMap::new(),
            allowance: FIRST_ALLOWANCE,
        }
    }
}

impl InFlight {
    pub fn count(&self) -> u32 {
        self.requests.len() as u32
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn contains(&self, sequence: Offset) -> bool {
        self.requests.contains_key(&sequence)
    }

    /// How many requests the endpoint has earned, whatever its webhook's limit is.
    pub fn allowance(&self) -> u32 {
        self.allowance
    }

    pub fn has_earned_more(&self) -> bool {
        self.allowance > FIRST_ALLOWANCE
    }

    pub fn add(&mut self, request: OpenRequest) {
        self.requests
            .insert(request.delivery.sequence(), Box::new(request));
    }

    pub fn take(&mut self, sequence: Offset) -> Option<OpenRequest> {
        self.requests.remove(&sequence).map(|request| *request)
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = OpenRequest> + use<> {
        let requests = mem::take(&mut self.requests);
        requests.into_values().map(|request| *request)
    }

    /// If this delivery has an open request, that runs on, but its end will decide nothing.
    pub fn cancel(&mut self, sequence: Offset) {
        if let Some(request) = self.requests.get_mut(&sequence) {
            request.is_cancelled = true;
        }
    }

    /// Any HTTP answer earns one more request, and silence halves what was in use. Call it once the
    /// attempt's own request has been taken out.
    pub fn adjust_allowance(&mut self, attempt: &Attempt) {
        if attempt.response_status == 0 {
            let in_use = self.allowance.min(self.count() + 1);
            self.allowance = (in_use / 2).max(FIRST_ALLOWANCE);
        } else {
            self.allowance = self.allowance.saturating_add(1);
        }
    }
}
